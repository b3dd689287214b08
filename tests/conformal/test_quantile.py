import math

import numpy as np
import pytest
import torch
from crepes import ConformalRegressor

from confload import InputError
from confload.conformal import TooFewCountsWarning, conformal_quantile


@pytest.mark.parametrize(
    ("n", "alpha", "d"),
    [(100, 0.05, 96), (19, 0.05, 19), (9, 0.1, 9), (149, 0.18, 123), (6, 0.2, 6)],
)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.int64])
def test_the_rank_is_exact(n, alpha, d, dtype):
    scores = (torch.randperm(n, generator=torch.Generator().manual_seed(0)) + 1).to(dtype)
    before = scores.clone()
    assert conformal_quantile(scores, alpha) == d
    assert scores.equal(before)


@pytest.mark.parametrize("n", [0, 1, 18])
def test_too_few_scores_give_infinity_and_say_how_many_are_needed(n):
    with pytest.warns(TooFewCountsWarning, match="at least 19"):
        assert conformal_quantile(torch.arange(float(n)), 0.05) == math.inf


@pytest.mark.parametrize("alpha", [0, 1, -0.1, 5, math.nan])
def test_alpha_outside_the_open_interval_is_refused(alpha):
    with pytest.raises(InputError, match="alpha"):
        conformal_quantile(torch.arange(100.0), alpha)


def test_nan_scores_are_refused():
    with pytest.raises(InputError, match="NaN"):
        conformal_quantile([1.0] * 50 + [math.nan], 0.1)


def test_a_column_of_scores_is_refused():
    with pytest.raises(InputError, match=r"\(50, 1\)"):
        conformal_quantile(torch.ones(50, 1), 0.1)


@pytest.mark.parametrize(("n", "alpha"), [(57, 0.1), (200, 0.05), (333, 0.2)])
def test_batches_agree_with_crepes(n, alpha):
    residuals = np.random.default_rng(n).normal(size=(3, n))
    peers = [ConformalRegressor().fit(row) for row in residuals]
    expected = [peer.predict_int(np.zeros(1), confidence=1 - alpha)[0, 1] for peer in peers]
    assert conformal_quantile(torch.tensor(residuals).abs(), alpha).tolist() == pytest.approx(
        expected
    )
