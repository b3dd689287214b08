import pytest
import torch

from confload import InputError
from confload.metrics import Coverage, IntervalScore, Width, WorstSlabCoverage
from confload.metrics.slab import worst_window


@pytest.mark.parametrize(
    ("metric", "expected"), [(Coverage(), 1 / 3), (Width(), 2), (IntervalScore(0.1), 2 + 20)]
)
def test_uneven_batches_give_the_mean_over_links(metric, expected):
    metric.update(torch.tensor([0.0, 0.0]), torch.tensor([1.0, 2.0]), torch.tensor([1.0, 4.0]))
    metric.update(torch.tensor([0.0]), torch.tensor([3.0]), torch.tensor([-1.0]))
    assert metric.compute() == pytest.approx(expected)


@pytest.mark.parametrize("metric", [Coverage, Width, IntervalScore])
@pytest.mark.parametrize("target", [torch.zeros(3, 1), torch.full((3,), torch.nan)])
def test_bad_targets_are_refused(metric, target):
    with pytest.raises(InputError):
        metric().update(torch.zeros(3), torch.ones(3), target)


@pytest.mark.parametrize("rate", [0.0, 0.05, 0.3, 0.9])
def test_the_worst_window_is_the_one_that_brute_force_finds(rate):
    generator = torch.Generator().manual_seed(0)
    missed = torch.rand(2, 6, 30, generator=generator) < rate
    order = torch.rand(6, 8, 30, generator=generator).argsort()
    direction, first, last = worst_window(missed, order, least=5)
    for m in range(2):
        for r in range(6):
            rows = missed[m, r][order[r]].float()
            worst = max(rows[:, a:b].mean(1).max() for a in range(26) for b in range(a + 5, 31))
            found = rows[direction[m, r], first[m, r] : last[m, r] + 1]
            assert len(found) >= 5
            assert found.mean() == pytest.approx(worst)


def test_worst_slab_coverage_finds_a_bad_region_and_invents_none():
    generator = torch.Generator().manual_seed(0)
    x, chance = torch.rand(6000, 2, generator=generator), torch.rand(6000, generator=generator)

    def wsc(missed):
        return WorstSlabCoverage(200)(torch.zeros(6000), torch.ones(6000), missed * 2.0, x)

    assert wsc((x[:, 0] < 0.2) & (chance < 0.5)) == pytest.approx(0.5, abs=0.07)
    assert wsc(chance < 0.1) == pytest.approx(0.9, abs=0.04)
