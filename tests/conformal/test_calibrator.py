import pytest
import torch

from confload import InputError
from confload.conformal import Band, Calibrator, Predictions, get_method


def constant(n, models=1):
    zeros = torch.zeros(models, n)
    return Predictions(zeros, zeros - 1, zeros + 1, zeros + 1)


def draws(resplits, n, calibration, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return torch.rand(resplits, n, generator=generator).argsort(1) < calibration


def normal(n, seed=0):
    return torch.randn(n, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("cp", (5, 15)),
        ("cp-erc", (0, 20)),
        ("cqr", (3, 15)),
        ("cqr-erc", (-1, 19)),
        ("qr", (7, 11)),
    ],
)
def test_each_method_matches_a_hand_calculation(method, expected):
    # One calibration link with y = 5, then a test link whose quantiles are crossed.
    rows = [[0.0, 10.0], [-1.0, 11.0], [1.0, 7.0], [1.0, 2.0]]
    predictions = Predictions(*torch.tensor(rows)[:, None])
    calibrator = Calibrator(get_method(method), predictions, torch.tensor([5.0, torch.nan]))
    lower, upper = calibrator.split(torch.tensor([[True, False]]), alpha=0.5)
    assert (lower[0, 1], upper[0, 1]) == expected


def test_an_emptied_interval_becomes_its_midpoint():
    band = Band(torch.tensor([0.0]), torch.tensor([2.0]), torch.tensor([1.0]))
    assert band.widen(torch.tensor(-3.0)) == (1, 1)


@pytest.mark.parametrize("shape", [(5, 1), (4,)])
def test_targets_of_another_shape_are_refused(shape):
    with pytest.raises(InputError, match="shape"):
        Calibrator(get_method("cp"), constant(5), torch.zeros(shape))


def test_a_nan_calibration_load_is_refused():
    calibrator = Calibrator(get_method("cp"), constant(3), torch.tensor([1, torch.nan, 2]))
    with pytest.raises(InputError, match="NaN"):
        calibrator.split(torch.ones(1, 3, dtype=torch.bool), 0.5)


def test_a_method_can_be_named_by_class_path():
    assert type(get_method("confload.conformal.methods.CQR")) is type(get_method("cqr"))
    with pytest.raises(InputError, match="unknown method"):
        get_method("pathlib.Path")


def test_split_coverage_is_the_rank_over_n_plus_one():
    y, calib = normal(200), draws(3000, 200, 24)
    lower, upper = Calibrator(get_method("cqr"), constant(200), y).split(calib, 0.1)
    assert ((lower <= y) & (y <= upper))[~calib].float().mean() == pytest.approx(23 / 25, abs=0.005)


def test_all_links_of_a_new_group_are_covered_together():
    y, groups = normal(600), torch.arange(600) // 3
    calib = draws(1000, 200, 49)

    def whole_groups_covered(labels):
        calibrator = Calibrator(get_method("cp"), constant(600), y, labels)
        upper = calibrator.split(calib[:, groups], 0.1)[1]
        return (y.abs() <= upper).view(1000, 200, 3).all(-1)[~calib].float().mean()

    assert whole_groups_covered(groups) == pytest.approx(0.9, abs=0.01)
    assert whole_groups_covered(None) < 0.8


def test_each_class_is_covered_on_its_own():
    classes = (torch.arange(1000) < 150).long()
    y, calib = normal(1000) * (1 + 4 * classes), draws(400, 1000, 500)

    def noisy_class_covered(labels):
        upper = Calibrator(get_method("cp"), constant(1000), y, classes=labels).split(calib, 0.1)[1]
        return (y.abs() <= upper)[~calib & (classes == 1)].float().mean()

    assert 0.9 <= noisy_class_covered(classes) < 0.92
    assert noisy_class_covered(None) < 0.6


def test_a_small_class_is_named_and_takes_the_overall_quantile():
    y, classes = torch.arange(1.0, 101), (torch.arange(100) < 3).long()
    calibrator = Calibrator(get_method("cp"), constant(100), y, classes=classes)
    calib = torch.ones(1, 100, dtype=torch.bool)
    assert calibrator.small_classes(calib, 0.05) == {1: 3}
    assert calibrator.quantile(calib, 0.05)[0, [0, 99]].tolist() == [96, 97]


def cross_validated_means(y, n, folds):
    calib = (torch.arange(len(y)) % folds == torch.arange(folds)[:, None]) & (
        torch.arange(len(y)) < n
    )
    means = torch.stack([y[:n][~held[:n]].mean() for held in calib])
    mean = means[:, None].expand(folds, len(y))
    return Calibrator(get_method("cp"), Predictions(mean, mean, mean, mean), y), calib, means


def test_cross_conformal_matches_the_cv_plus_formula():
    y = normal(41)
    calibrator, calib, means = cross_validated_means(y, 40, 4)
    own = means[torch.arange(40) % 4]
    residual = (y[:40] - own).abs()
    lower, upper = calibrator.cross(calib, 0.1)
    assert lower[40] == pytest.approx((own - residual).sort().values[4 - 1].item(), abs=1e-6)
    assert upper[40] == pytest.approx((own + residual).sort().values[37 - 1].item(), abs=1e-6)


def test_cross_conformal_covers_about_one_minus_alpha():
    shares = []
    for seed in range(200):
        y = normal(130, seed).exp()
        calibrator, calib, _ = cross_validated_means(y, 30, 5)
        lower, upper = calibrator.cross(calib, 0.1)
        shares.append(((lower <= y) & (y <= upper))[30:].float().mean())
    assert 0.89 < torch.stack(shares).mean() < 0.93
