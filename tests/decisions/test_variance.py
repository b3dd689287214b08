from itertools import islice

import numpy as np
import pytest
import torch

from confload.decisions.variance import District, greedy_picks


def variance_left(covariance, counted):
    seen = covariance[:, counted]
    return np.trace(covariance - seen @ np.linalg.solve(seen[counted], seen.T))


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("districts", [1, 2])
def test_each_pick_is_the_best_by_the_dense_formula(paired, districts):
    rng, sites = np.random.default_rng(0), np.arange(24)
    parts = np.split(sites, districts)
    place, district = rng.random(24), sites // len(parts[0])
    size = rng.uniform(0.5, 2, 24)
    covariance = np.exp(-8 * np.abs(place - place[:, None])) + 0.2 * np.eye(24)
    covariance *= size * size[:, None] * (district == district[:, None])
    partner, allowed = sites ^ paired, sites // 2 % 3 > 0

    def build(part):
        block = torch.tensor(covariance[np.ix_(part, part)])
        return District(block, torch.tensor(partner[part] - part[0]), torch.tensor(allowed[part]))

    counted, before = [], np.trace(covariance)
    for site, gain in islice(greedy_picks(parts, build), 6):
        left = {
            other: variance_left(covariance, [*counted, *{other, partner[other]}])
            for other in np.setdiff1d(sites[allowed], counted)
        }
        assert left[site] == pytest.approx(min(left.values()))
        assert gain == pytest.approx(before - left[site])
        counted, before = [*counted, *{site, partner[site]}], left[site]
    assert len(list(greedy_picks(parts, build))) == allowed.sum() // (1 + paired)
