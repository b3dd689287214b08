"""What the first rank may take of the others' cores."""

import pytest
import torch

from confload import ranks
from confload.cores import available_cores


@pytest.mark.parametrize(
    ("local_ranks", "permitted", "expected"), [(4, 16, 8), (4, 3, 3), (4, 1, 2), (1, 16, 2)]
)
def test_borrowed_cores_stay_within_the_allocation_and_are_given_back(
    monkeypatch, request, local_ranks, permitted, expected
):
    before = torch.get_num_threads()
    request.addfinalizer(lambda: torch.set_num_threads(before))
    torch.set_num_threads(2)
    monkeypatch.setattr(ranks, "permitted_cores", lambda: permitted)
    with ranks.borrowed_cores(local_ranks):
        assert available_cores() == expected
    assert available_cores() == 2
