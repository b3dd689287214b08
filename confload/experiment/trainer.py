"""Build a Trainer that runs where it can, and resumes only what it is told to."""

from typing import Any

from lightning.fabric.plugins.environments import ClusterEnvironment
from lightning.pytorch import Trainer
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from confload.errors import require
from confload.experiment.cluster import check_ranks, own_environment
from confload.experiment.devices import check_processes, choose_accelerator
from confload.experiment.training import TRAINER_DEFAULTS, refused_options
from confload.nn.precision import check_precision
from confload.ranks import follow_first


def make_trainer(ranks: ClusterEnvironment | None = None, /, **given: Any) -> Trainer:
    """Return a trainer for the ``ranks`` that were started, or one that starts its own."""
    options = TRAINER_DEFAULTS | given
    plugins = listed(options.get("plugins"))
    if not any(isinstance(plugin, ClusterEnvironment) for plugin in plugins):
        strategys_own = getattr(options.get("strategy"), "cluster_environment", None)
        options["plugins"] = (
            plugins if strategys_own else plugins + listed(ranks or own_environment())
        )
    check_precision(options.get("precision"))
    accelerator = options.get("accelerator", "auto")
    options["accelerator"] = choose_accelerator(accelerator, options["devices"])
    if accelerator == "auto" and options["accelerator"] == "cpu":
        options["devices"] = _cpu_processes(options["devices"])
    try:
        trainer = Trainer(**options)
    except (MisconfigurationException, ValueError, ImportError, RuntimeError) as error:
        raise refused_options(error) from error
    check_ranks(trainer)
    check_processes(trainer.world_size)
    require(
        not getattr(trainer.strategy.launcher, "_start_method", None)
        and (trainer.world_size == 1 or isinstance(trainer.strategy, DDPStrategy)),
        "this --trainer.strategy cannot hand back a calibrated model. Use ddp.",
    )
    follow_first(trainer)
    # Otherwise, under SLURM, Lightning resumes any hpc_ckpt_N.ckpt that it finds.
    trainer._checkpoint_connector._user_managed = True
    return trainer


def listed(option: Any) -> list[Any]:
    """Trainer options take one object, a list of them, or nothing."""
    return option if isinstance(option, list) else [option] if option else []


def _cpu_processes(devices: Any) -> Any:
    """Numbers of particular GPUs, or all of them, mean one CPU process."""
    return devices if str(devices).isdigit() else 1
