"""One run's outputs, with all that is needed to turn them into intervals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from confload.conformal import Calibrator, Predictions, counts_needed, get_method
from confload.data import Role
from confload.data.dataset import LoadData
from confload.results.classes import link_classes
from confload.results.extrapolation import unlike_counted

CHECK_PARTS = 5  # Without folds or test links, calibration links check each other in parts.


class HeldOut(NamedTuple):
    """Intervals for counted links that neither trained their model nor calibrated themselves."""

    links: Tensor
    prediction: Tensor
    lower: Tensor
    upper: Tensor
    target: Tensor


@dataclass(frozen=True, eq=False)
class Estimates:
    """Gives intervals for any method and α, with no further training.

    Attributes:
        data: The network and its splits.
        run: Which of the data's runs this is.
        predictions: Outputs on the model's scale, of shape (folds, links).
        alpha: The share of misses that is allowed.
        method: The calibration method.
        by: What defines classes that are calibrated separately, if anything.
    """

    data: LoadData
    run: int
    predictions: Predictions
    alpha: float
    method: str
    by: str | None = None

    def using(self, method: str | None = None, alpha: float | None = None) -> "Estimates":
        """Return the same outputs under another method or α. The classes stay as they are."""
        other = replace(
            self, method=method or self.method, alpha=self.alpha if alpha is None else alpha
        )
        other.__dict__["classes"] = self.classes
        return other

    def without_model(self) -> "Estimates":
        """Return what the quantiles of the training loads give, calibrated in the same way."""
        levels = [0.5, self.alpha / 2, 1 - self.alpha / 2]
        loads = (self.data.target[roles == Role.TRAIN] for roles in self.data.roles[self.run])
        quantiles = self.tensor(np.array([np.quantile(y, levels) for y in loads], np.float32))
        mean, lower, upper = quantiles.T[..., None].expand(-1, -1, len(self.target))
        constant = Predictions(mean, lower, upper, torch.ones_like(mean))
        return replace(self, predictions=constant, method="cqr", by=None)

    def tensor(self, values: np.ndarray) -> Tensor:
        return torch.tensor(values, device=self.predictions.mean.device)

    def has(self, role: Role) -> Tensor:
        """Return which links have ``role``, of shape (folds, links)."""
        return self.tensor(self.data.roles[self.run] == role)

    @property
    def folds(self) -> int:
        return len(self.predictions.mean)

    @cached_property
    def target(self) -> Tensor:
        return self.tensor(self.data.target)

    @cached_property
    def calibration_counts(self) -> int:
        """The number of scores: one per group of calibration links."""
        return len(np.unique(self.data.groups[self.has(Role.CALIB).any(0).cpu().numpy()]))

    @cached_property
    def pooled(self) -> Predictions:
        """One row of outputs: from the fold that held a link out, or else the mean of all folds."""
        calib = self.has(Role.CALIB)
        weight = torch.where(calib.any(0), calib.float(), 1 / self.folds)
        return Predictions(*((output * weight).sum(0, keepdim=True) for output in self.predictions))

    @cached_property
    def classes(self) -> pd.Categorical | None:
        if self.by is None:
            return None
        predicted = self.data.scale.inverse(self.pooled.mean[0].cpu().numpy())
        held = (self.data.roles[self.run] >= Role.CALIB).any(0)
        most = self.calibration_counts // (3 * counts_needed(self.alpha))
        return link_classes(self.by, self.data.network, predicted, held, most)

    def calibrator(self, pooled: bool = False, links: Tensor | slice = slice(None)) -> Calibrator:
        classes = None if self.classes is None else self.tensor(self.classes.codes).long()[links]
        return Calibrator(
            get_method(self.method),
            (self.pooled if pooled else self.predictions).at(slice(None), links),
            self.target[links],
            self.tensor(self.data.groups)[links],
            classes,
        )

    @property
    def small_classes(self) -> dict[str, int]:
        """Each class with too few counts to be calibrated alone, and how many it has."""
        if self.classes is None:
            return {}
        small = self.calibrator().small_classes(self.has(Role.CALIB), self.alpha)
        return {self.classes.categories[label]: size for label, size in small.items()}

    @cached_property
    def bounds(self) -> tuple[Tensor, Tensor]:
        """Every link's lower and upper bound, on the model's scale."""
        calib, calibrator = self.has(Role.CALIB), self.calibrator(pooled=True)
        if self.folds == 1:
            lower, upper = (side[0] for side in calibrator.split(calib, self.alpha))
        else:
            pairs = zip(
                self._cross_checked(), self.calibrator().cross(calib, self.alpha), strict=True
            )
            lower, upper = (torch.where(calib.any(0), *pair) for pair in pairs)
        # Calibration never narrows an interval past a prediction that the model's band held.
        mean, band = self.pooled.mean[0], calibrator.band
        held = (band.lower[0] <= mean) & (mean <= band.upper[0])
        return lower.minimum(mean).where(held, lower), upper.maximum(mean).where(held, upper)

    def _cross_checked(self) -> tuple[Tensor, Tensor]:
        """Calibrate each part of the calibration links on the other parts."""
        parts = self.has(Role.CALIB)
        if self.folds == 1:
            groups = self.tensor(self.data.groups)
            part = torch.searchsorted(groups[parts[0]].unique(), groups) % CHECK_PARTS
            parts = parts & (part == self.tensor(np.arange(CHECK_PARTS))[:, None])
        lower, upper = self.calibrator(pooled=True).split(parts.any(0) & ~parts, self.alpha)
        own = parts.int().argmax(0, keepdim=True)
        return lower.gather(0, own)[0], upper.gather(0, own)[0]

    @property
    def has_test_set(self) -> bool:
        return bool((self.data.roles[self.run] == Role.TEST).any())

    @cached_property
    def held_out(self) -> HeldOut:
        """The test links or, without any, the calibration links checked against each other."""
        links = self.has(Role.TEST if self.has_test_set else Role.CALIB).any(0).nonzero()[:, 0]
        lower, upper = self.bounds if self.has_test_set else self._cross_checked()
        return HeldOut(links, *(v[links] for v in (self.pooled.mean[0], lower, upper, self.target)))

    @cached_property
    def extrapolation(self) -> dict[str, np.ndarray]:
        return unlike_counted(self.data.network, self.data.groups)

    def in_units(self, values: Tensor) -> np.ndarray:
        """Convert from the model's scale, keeping the six digits that single precision has."""
        load = self.data.scale.inverse(values.cpu().double().numpy())
        ordinary = np.where(np.isfinite(load) & (load != 0), np.abs(load), 1)
        power = 10.0 ** np.clip(5 - np.floor(np.log10(ordinary)), 0, 22)
        return np.round(load * power) / power

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per link, in the user's units and with the user's ids."""
        network = self.data.network
        nodes, (lower, upper) = network.nodes["node_id"].array, self.bounds
        names = np.array([role.name.lower() for role in Role])
        table = pd.DataFrame(
            {
                "link_id": network.links["link_id"],
                "source": nodes[network.source],
                "target": nodes[network.target],
                "split": names[self.data.roles[self.run].max(0)],
                "observed": network.load,
                "prediction": self.in_units(self.pooled.mean[0]),
                "lower": self.in_units(lower),
                "upper": self.in_units(upper),
                "extrapolated": np.any(
                    [np.zeros(len(lower), bool), *self.extrapolation.values()], 0
                ),
            }
        )
        if self.classes is not None:
            table["class"] = self.classes.astype("str")
        return table.join(network.links.filter(["name", "group"]))
