"""RoadField: a Gaussian field along roads, corrected by a forest. Made for few, noisy counts."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from scipy.special import stdtrit
from torch import Tensor, nn

from confload.data import LoadDataModule, Role
from confload.data.batch import Batch
from confload.data.roads import KINDS, Roads
from confload.data.tiles import cut_tiles, nearest
from confload.errors import DivergedError, require
from confload.models.base import LoadModel, check_network_options
from confload.models.forest import Opinion, directional_excess, refine
from confload.nn.field import Evidence, FieldNet, Sites, left_out
from confload.nn.precision import full_precision
from confload.nn.sparse import incidence
from confload.progress import in_stage
from confload.ranks import once

_ENTRIES = 1_000_000  # Covariances that are held at once in prediction. More miss the cache.
_WORK = 400_000_000  # Sites × splits × context. Beyond it, the context shrinks.
_SKEW = 1.1  # Counts stray further below an estimate than above it.


class SiteLoads(NamedTuple):
    """Each split's training loads by site, standardised, and 0 where not ``known``."""

    known: np.ndarray
    load: np.ndarray


def _site_view(datamodule: LoadDataModule) -> tuple[Roads, np.ndarray, np.ndarray, np.ndarray]:
    """Return the roads, their counted sites, and each split's training links with their loads."""
    data, roads = datamodule.data, datamodule.roads
    known, (mean, sd) = data.has(Role.TRAIN), data.moments
    load = np.where(known, (data.target - mean) / sd, np.float32(0))
    return roads, np.unique(roads.site[data.network.counted]), known, load


class RoadField(LoadModel):
    """A Gaussian process that carries counts along roads, and trees that correct it.

    Training fits the process's covariance by marginal likelihood. The trees are grown once, at the
    end. The network is fixed, so the model keeps its outputs for every link, and not the trees.

    Args:
        trees: The size of each split's forest. Large networks get fewer, down to a third.
        block: A step learns from at most this many counts that lie together.
        context: A link's estimate draws on at most this many counts around it.
        alpha: The quantiles are set at α/2 and 1 − α/2.
        lr: Adam's first learning rate.
    """

    default_method = "cqr-erc"
    group_score = "random"
    outputs: Tensor

    def __init__(
        self,
        trees: int = 120,
        block: int = 400,
        context: int = 1000,
        alpha: float = 0.05,
        lr: float = 0.15,
    ) -> None:
        super().__init__(alpha)
        check_network_options(0, lr, trees=trees, block=block, context=context - 1)
        self.save_hyperparameters()
        self.options: Any = self.hparams

    def build(self, link_features: int) -> nn.Module:
        return FieldNet(link_features, KINDS)

    def materialise(self, link_features: int, seeds: list[int], links: int = 0) -> None:
        if self._shape != {"link_features": link_features, "seeds": seeds, "links": links}:
            super().materialise(link_features, seeds)
            del self.best  # The last weights are kept: the likelihood needs no validation.
            self._shape["links"] = links
            self.register_buffer("outputs", torch.zeros(len(seeds), links, 3))

    def fit_to_data(self) -> None:
        view = once(self.trainer, lambda: _site_view(self.datamodule))
        self.roads, self._counted, self._known, self._load = view
        outline, self._finished = self.datamodule.outline, False
        self.materialise(self.roads.features.shape[1], outline.seeds, outline.links)
        member = incidence(self.roads.site, len(self.roads))
        links = self._known @ member
        load = (self._load @ member / np.maximum(links, 1)).astype(np.float32)
        self._sites = SiteLoads(links > 0, load)

    def knows(self, roads: Roads) -> bool:
        """Whether the field takes these features. A stored one may have been fitted on others."""
        return self._shape["link_features"] == roads.features.shape[1]

    def on_fit_start(self) -> None:
        require(
            self.knows(self.roads),
            "this checkpoint's field was fitted on other features than confload makes now. It "
            "still predicts, but cannot be resumed. Fit again without --ckpt_path.",
        )

    def default_steps(self, train_counts: int, patches: int) -> int:
        return int(np.clip(20 + 2 * len(self._counted) // self.options.block, 20, 60))

    def configure_optimizers(self) -> OptimizerLRScheduler:
        steps = self.trainer.estimated_stepping_batches
        optimizer = torch.optim.Adam(
            self.net.parameters(), self.options.lr, (0.8, 0.95), fused=True
        )
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: min(1, max(0, 2.2 - 2 * step / steps))
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self.device)

    def describe(self, roads: Roads, sites: np.ndarray) -> Sites:
        return Sites(self._tensor(roads.features[sites]), self._tensor(roads.place[sites]))

    def _evidence(self, sites: np.ndarray) -> Evidence:
        known, load = (self._tensor(values[:, sites]) for values in self._sites)
        kinship = self._tensor(self.roads.kinship(sites, sites))
        return Evidence(self.describe(self.roads, sites), kinship, known, load)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        """Learn from the counts around a random one. Each rank draws its own."""
        centre = np.random.default_rng([self.global_step, self.global_rank]).choice(
            self._counted, 1
        )
        sites = nearest(self.roads.place, self._counted, centre, self.options.block)
        with full_precision(self.device):
            loss = self.net(self._evidence(sites)) + self.net.penalty()
        if not loss.isfinite().all():
            raise DivergedError(f"the likelihood is not finite at step {self.global_step}")
        self._train_loss = loss.detach() / len(sites)
        return loss.sum()

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        """There is nothing to select."""

    def on_validation_epoch_end(self) -> None:
        if self._train_loss is not None:
            self.log("train/loss", self._train_loss.mean(), prog_bar=True, sync_dist=True)

    def on_train_end(self) -> None:
        self.finish()

    @torch.no_grad()
    def finish(self) -> None:
        """Condition the field on all training counts, and grow the forests. Ranks share both."""
        if self._finished:
            return
        self._finished = True
        with full_precision(self.device):
            opinions = self.sum_over_ranks(self._opinions()).cpu().numpy()
        mean, sd = self.datamodule.outline.moments
        trees = math.ceil(self.options.trees * np.clip(100_000 / len(self.roads), 1 / 3, 1))
        self.outputs.zero_()
        splits = range(self.global_rank, len(self.seeds), self._ranks)
        for split in in_stage("Growing trees", splits):
            known, load = (values[split] for values in self._sites)
            field = Opinion(*opinions[:, split])
            sites = refine(self.roads.features, field, known, load, trees, self.seeds[split])
            self.outputs[split] = self._tensor(
                mean[split] + sd[split] * self._by_link(sites, split)
            )
        self.outputs.copy_(self.sum_over_ranks(self.outputs))

    def _opinions(self) -> Tensor:
        """Return the field's mean and sd on this rank's tiles, of shape (2, splits, sites)."""
        roads, splits = self.roads, len(self.seeds)
        folds = self.datamodule.plan.folds
        most = min(self.options.context, max(150, _WORK // (len(roads) * folds)))
        found = torch.zeros(2, splits, len(roads), device=self.device)
        tiles = cut_tiles(roads.place, self._counted, most)[self.global_rank :: self._ranks]
        for tile in in_stage("Carrying counts along roads", tiles):
            evidence = self._evidence(tile.context)
            posterior = self.net.condition(evidence)
            chunks = -(-len(tile.sites) * len(tile.context) * splits // _ENTRIES)
            for sites in np.array_split(tile.sites, min(chunks, -(-len(tile.sites) // 128))):
                kinship = self._tensor(roads.kinship(sites, tile.context))
                new = self.net.predict(self.describe(roads, sites), kinship, evidence, posterior)
                found[..., sites] = torch.stack(new)
            own = np.flatnonzero(np.isin(tile.context, tile.sites))
            apart, known = torch.stack(left_out(evidence, posterior))[..., own], evidence.known
            sites = tile.context[own]
            found[..., sites] = torch.where(known[:, own] > 0, apart, found[..., sites])
        return found

    def _by_link(self, sites: np.ndarray, split: int) -> np.ndarray:
        """Turn each site's centre and errors into each link's centre, lower and upper quantile."""
        roads, known = self.roads, self._known[split]
        centre, below, above = sites[roads.site].T
        excess = (self._load[split] - self._sites.load[split, roads.site]) * known
        if excess.any():
            paired = np.bincount(roads.site)[roads.site] > 1
            shift = directional_excess(roads, excess, known & paired) * paired
            centre = centre + shift
            below, above = np.hypot([below, above], (excess - shift)[known].std())
        below = _SKEW * below
        reach = stdtrit(8, 1 - self.alpha / 2)
        return np.column_stack([centre, centre - reach * below, centre + reach * above])

    def predict_step(self, batch: Batch, batch_idx: int) -> Tensor:
        return self.outputs[:, batch.links]

    def spread(self, batch: Batch, passes: int) -> Tensor:
        _, lower, upper = self.outputs[:, batch.links].unbind(-1)
        return (upper - lower) / 4
