"""The LightningDataModule."""

import copy
import inspect
import logging
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lightning.pytorch import LightningDataModule, Trainer
from lightning.pytorch.utilities import rank_zero_only

from confload.data.batch import Batch, Loader
from confload.data.dataset import LoadData
from confload.data.features import link_features
from confload.data.fill import Delta
from confload.data.loads import count_groups, filter_loads
from confload.data.roads import Roads
from confload.data.scale import Scale, ScaleName
from confload.data.share import Batches, Cutter, Outline
from confload.data.source_check import PATH_OPTIONS, check_unchanged, read_again
from confload.data.splits import Area, Role, SplitPlan
from confload.datasets import is_named, open_source
from confload.declaring import advertise, check_names
from confload.errors import InputError, MissingFileError, require
from confload.network import Network
from confload.options import ReadOptions
from confload.progress import stage as long_stage
from confload.ranks import deal
from confload.reading.carried import find_carried, marked_links
from confload.reading.files import READER_VERSION
from confload.reading.review import review

log = logging.getLogger(__name__)


def check_seed(seed: int) -> None:
    require(0 <= seed < 2**32, f"the seed must be from 0 to 2³² − 1, got {seed}.")


def has_default_length(trainer: Trainer) -> bool:
    """Whether the trainer leaves the number of steps to the model."""
    return trainer.max_steps < 0 and (trainer.max_epochs or -1) < 0


class LoadDataModule(LightningDataModule):
    """Reads a network, splits its counted links, and serves it whole or in patches.

    Args:
        source: ``demo`` or ``demo:LINKS`` (synthetic), a named network (for academic research
            only; cite Transportation Networks for Research), or a file or folder.
        drop_zones: Drop the links that touch a zone.
        noise: Multiply every load by log-normal noise of this sd, to test robustness.
        twins: Group reverse links with identical counts, or all if they are counted in pairs. By
            default on for tables, and off for the assigned flows of TNTP and generated networks.
        scale: ``auto`` is ``log1p``, or ``none`` if there are negative loads.
        routes: Use route features.
        delta: The weight of links outside the training set, on the model's scale.
        train: The share of counts for training.
        val: The share for validation.
        calib: The share for calibration; by default half of the rest. What remains is for testing.
        train_area: Train and validate on the links in (x_min, y_min, x_max, y_max) instead.
        folds: Above 1, cross-conformal over the training and calibration shares together.
        seed: Seeds the split and the model. By default the one given to ``seed_everything``.
        runs: How many independent runs to stack, with consecutive seeds.
        patch_links: A network with more links is cut into patches. A step trains on at most this
            many links, halos aside, shared between the devices; but see ``step_growth``.
        halo: How many links deep a patch's context is.
        steps_per_epoch: Steps between validations.
    """

    def __init__(
        self,
        source: str | None = "demo",
        *,
        drop_zones: bool = False,
        noise: float = 0.0,
        twins: bool | None = None,
        scale: ScaleName = "auto",
        routes: bool = True,
        delta: Delta = "mean",
        train: float = 0.5,
        val: float = 0.1,
        calib: float | None = None,
        train_area: Area | None = None,
        folds: int = 1,
        seed: int | None = None,
        runs: int = 1,
        patch_links: int = 12_000,
        halo: int = 4,
        steps_per_epoch: int = 25,
        **reading: Any,
    ) -> None:
        # Not save_hyperparameters, which looks for each advertised option among the locals.
        own = {name: value for name, value in locals().items() if name in _OWN_OPTIONS}
        super().__init__()
        check_names(ReadOptions, reading)
        for name, value in {**own, **ReadOptions(**reading).values()}.items():
            self.options[name] = list(value) if name in _LISTS else value
        for name in ("runs", "patch_links", "steps_per_epoch"):
            require(
                self.options[name] >= 1, f"{name} must be at least 1, got {self.options[name]}."
            )
        for name in PATH_OPTIONS:
            # Absolute, so that a checkpoint finds its files from any folder.
            given = self.options[name]
            require(
                given is None or isinstance(given, str | os.PathLike),
                f"{name} must be a path, got {type(given).__name__}. For tables in memory, use "
                "confload.estimate.",
            )
            if given is not None and not is_named(given):
                path = Path(given).expanduser()
                self.options[name] = str(path.resolve() if path.exists() else given)
        if seed is None:
            self.options.seed = int(os.environ.get("PL_GLOBAL_SEED", 0))
        check_seed(self.options.seed)
        self._hparams_initial = copy.deepcopy(self.options)
        self.plan = SplitPlan(train, val, calib, folds, train_area)
        self._network: Network | None = None
        self._data: LoadData | None = None
        self._state: dict[str, Any] | None = None
        self._cutter = Cutter(self.options)
        self._batches: dict[tuple[int, int], Batches] = {}
        self._outline: Outline | None = None

    @property
    def options(self) -> Any:
        """The arguments, with paths made absolute and the seed settled."""
        return self.hparams

    @classmethod
    def from_network(cls, network: Network, **options: Any) -> "LoadDataModule":
        """Use a network that is already in memory. Checkpoints then rely on their own copy."""
        module = cls(options.pop("source", None), **options)
        module._network = network
        return module

    @cached_property
    def network(self) -> Network:
        """The links that the options keep, read on first use."""
        return self._read()

    @cached_property
    def groups(self) -> np.ndarray:
        """Labels from 0 that are equal on links which share a count."""
        twins = self.options.twins
        return count_groups(self.network, not self.network.assigned if twins is None else twins)

    @property
    def independent_counts(self) -> int:
        return len(np.unique(self.groups[self.network.counted]))

    @cached_property
    def _chosen(self) -> np.ndarray:
        """The groups with a count that was placed on advice, and so is unlike a new link."""
        name, network = self.options.chosen, self.network
        marked = marked_links(network, name, "--chosen") if name else False
        return np.unique(self.groups[network.counted & marked])

    @property
    def calibrating_counts(self) -> int:
        return self.independent_counts - len(self._chosen)

    def draw(self, seed: int) -> np.ndarray:
        """Return each link's role in the run with this seed; (folds, links)."""
        return self.plan.draw(self.network, self.groups, seed, self._chosen)

    def with_columns(self, names: Sequence[str]) -> Network:
        """Return the network with further columns, from its files if it does not carry them."""
        network = self.data.network
        missing = [name for name in names if find_carried(network, name) is None]
        if missing:
            with suppress(InputError):
                again = read_again(partial(self._read, False, missing), self.options)
                if again.fingerprint == network.fingerprint:
                    return replace(
                        network,
                        extras=network.extras.join(
                            again.extras[again.extras.columns.difference(network.extras.columns)]
                        ),
                    )
        return network

    @property
    def data(self) -> LoadData:
        """The network with its features and splits, made on first use."""
        if self._data is None:
            self._data = self._prepare()
        return self._data

    def _read(self, download: bool = True, extras: Sequence[str] = ()) -> Network:
        o = self.options
        network = self._network
        if network is None:
            if o.source is None:
                raise MissingFileError("there is no source. Give --data.source.")
            reading = {name: o[name] for name in ReadOptions.names()}
            network = open_source(o.source, ReadOptions(**reading), download, extras)
        return filter_loads(network, o.zeros, o.drop_zones, o.noise)

    def _prepare(self) -> LoadData:
        o, network, groups = self.options, self.network, self.groups
        scale = Scale.choose(o.scale, network)
        review(network)
        log.info("There are %s independent counts.", f"{self.independent_counts:,}")
        runs = range(o.seed, o.seed + o.runs)
        roles = np.stack([self.draw(seed) for seed in runs])
        seeds = np.array([np.random.SeedSequence(seed).generate_state(o.folds) for seed in runs])
        with long_stage("Computing features"):
            features = link_features(self._visible(network), o.routes)
        return LoadData(network, scale, features, groups, roles, seeds.astype(np.int64))

    @cached_property
    def roads(self) -> Roads:
        """The network as :class:`~confload.models.RoadField` sees it, made on first use."""
        data, routes = self.data, self.options.routes
        with long_stage("Tracing roads"):
            return Roads.of(self._visible(data.network), data.features, data.groups, routes)

    def _visible(self, network: Network) -> Network:
        if self.options.attributes:
            return network
        nodes = network.nodes.drop(columns="zone", errors="ignore")
        return replace(network, nodes=nodes, attributes=pd.DataFrame())

    @property
    def outline(self) -> Outline:
        """What every rank knows of the whole. Only the first needs :attr:`data`."""
        if self._outline is None:
            self._outline = Outline.of(self.data)
        return self._outline

    @property
    def train_counts(self) -> int:
        """How many independent counts a split trains on, which is the same for every seed."""
        return self.outline.train_counts

    @property
    def _rank(self) -> tuple[int, int]:
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

    def setup(self, stage: str) -> None:
        """With several ranks, let the first read the network and deal out its patches."""
        ranks = self._rank[1]
        if self.trainer and ranks > 1 and self._rank not in self._batches:
            if stage == "fit" and has_default_length(self.trainer):
                self._cutter.allow(getattr(self.trainer.lightning_module, "most_step_growth", 1.0))
            cut = self._shares(ranks)
            share = deal(self.trainer, lambda rank: (self.outline, cut(rank)))
            self._outline, self._batches[self._rank] = share

    @property
    def step_growth(self) -> float:
        """How many times more links a step holds, over all ranks, than it would on one.

        It exceeds 1 only if the model allows it, and the number of steps is left to the model.
        """
        return 1.0 if self._rank[1] == 1 else self._cutter.step_growth(self.outline.links)

    def batches(self, role: Role | None) -> list[Batch]:
        """Return this rank's patches, with the loads of training, of validation or of no role."""
        if self._rank not in self._batches:
            rank, ranks = self._rank
            self._batches[rank, ranks] = self._shares(ranks)(rank)
        return self._batches[self._rank][role]

    def _shares(self, ranks: int) -> Callable[[int], Batches]:
        return self._cutter.shares(lambda: (self.data, self._visible(self.data.network)), ranks)

    def train_dataloader(self) -> Loader:
        batches = self.batches(Role.TRAIN)
        # Whole rounds of the patches, so that a resumed fit meets them in the same order.
        return Loader(batches, len(batches) * -(-self.options.steps_per_epoch // len(batches)))

    def val_dataloader(self) -> Loader:
        return Loader(batches := self.batches(Role.VAL), len(batches))

    def predict_dataloader(self) -> Loader:
        return Loader(batches := self.batches(None), len(batches))

    def test_dataloader(self) -> Loader:
        return self.predict_dataloader()

    def transfer_batch_to_device(self, batch: Batch, device: Any, dataloader_idx: int) -> Batch:
        """Leave the batch where it is. The model moves its prepared form once, not every step."""
        return batch

    def state_dict(self) -> dict[str, Any]:
        if self._data is None and self._rank[0] > 0:
            return {}  # Only the first rank's is written.
        if self._state is None:
            origin = {"fingerprint": self.data.network.fingerprint, "reader": READER_VERSION}
            self._state = {**self.data.state_dict(), **origin}
        return self._state | self._cutter.state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Adopt a checkpoint's split and features, if its network is still the same."""
        self._cutter.load_state_dict(state_dict)
        if self._state is None or self._state["fingerprint"] != state_dict["fingerprint"]:
            rank_zero_only(check_unchanged)(state_dict, partial(self._read, False), self.options)
        elif self._state["roles"].equal(state_dict["roles"]):
            return
        self._data, self._state = LoadData.from_state_dict(state_dict), state_dict
        self._batches, self._outline = {}, None


_OWN_OPTIONS = list(inspect.signature(LoadDataModule.__init__).parameters)[1:-1]
_LISTS = {declared.name for declared in fields(ReadOptions) if declared.default == ()}
# A config file holds paths and lists, where Python also takes DataFrames and any sequence.
advertise(
    LoadDataModule.__init__,
    ReadOptions,
    LoadDataModule,
    {Any: str | None, Sequence[str]: list[str] | None},
)
