from dataclasses import replace

import numpy as np
import pytest
import torch

from confload.conformal import Predictions
from confload.data import LoadDataModule
from confload.datasets import generate_city
from confload.results import Estimates


@pytest.fixture(scope="package")
def town():
    return generate_city(2500, seed=2)


@pytest.fixture(scope="package")
def guess(town):
    """Estimates from a made-up model, whose logs are off by a bias and by noise of known sd."""

    def estimates(load, seed=0, bias=0.0, folds=2, sd=0.3, truth=town.load):
        rng = np.random.default_rng(seed)
        network = replace(town, links=town.links.assign(load=load), counts=None)
        shares = {"train": 0.5, "val": 0, "calib": 0.5, "folds": folds}
        data = LoadDataModule.from_network(network, routes=False, scale="log1p", **shares).data
        spread = sd * rng.uniform(0.5, 1.5, len(load))
        mean = np.log1p(truth) + bias + spread * rng.standard_normal(len(load))
        outputs = (mean, mean - 2 * spread, mean + 2 * spread, spread)
        predictions = Predictions(*(torch.tensor(o).float().expand(folds, -1) for o in outputs))
        return Estimates(data, 0, predictions, 0.05, "cp-erc")

    return estimates


@pytest.fixture(scope="package")
def sample(town):
    """The town's loads on a random share of its links."""

    def loads(share, seed=0):
        counted = np.random.default_rng(100 + seed).random(len(town.links)) < share
        return np.where(counted, town.load, np.nan)

    return loads
