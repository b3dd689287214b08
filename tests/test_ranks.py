"""What the first rank may take of the others' cores, and how they wait for it."""

import threading

import pytest
import torch
from lightning.fabric.plugins.environments.lightning import find_free_network_port
from lightning.pytorch import Trainer
from lightning.pytorch.utilities import rank_zero_only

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


@pytest.mark.parametrize("started_by_first", [True, False])
def test_only_a_rank_that_ends_with_the_first_waits_for_its_port(
    monkeypatch, capfd, started_by_first
):
    port = find_free_network_port()
    monkeypatch.setenv("MASTER_PORT", str(port))
    monkeypatch.setenv("LOCAL_RANK", "1")
    monkeypatch.setenv(ranks._FIRST, "1")
    if not started_by_first:
        monkeypatch.delenv(ranks._FIRST)
    monkeypatch.setattr(rank_zero_only, "rank", 0)  # The trainer sets it for the whole process.
    trainer = Trainer(accelerator="cpu", devices=2, logger=False)
    capfd.readouterr()
    second = threading.Thread(target=ranks.await_first, args=(trainer,), daemon=True)
    second.start()
    second.join(0.3 if started_by_first else 60)
    assert second.is_alive() == started_by_first

    store = torch.distributed.TCPStore("127.0.0.1", port, is_master=True)
    second.join(60)
    assert not second.is_alive()
    assert store.add("unharmed", 1) == 1
    assert capfd.readouterr().err == ""
