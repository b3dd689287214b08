"""Find out which processes were started for a command, and refuse a trainer that needs others."""

import os
from functools import partial

from lightning.fabric.plugins.environments import ClusterEnvironment
from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import (
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.pytorch.strategies.launchers import _SubprocessScriptLauncher

from confload import slurm
from confload.errors import require
from confload.standby import Standby


def started_together() -> ClusterEnvironment | None:
    """Return the ranks that torchrun or srun has started, if either has."""
    if TorchElasticEnvironment.detect():
        return TorchElasticEnvironment()
    return slurm.StepEnvironment() if slurm.started_tasks() > 1 else None


def own_environment() -> ClusterEnvironment | None:
    """Return the ranks of a command that starts its own, where Lightning would guess otherwise."""
    if not (slurm.in_job() or TorchElasticEnvironment.detect()):
        return None
    environment = LightningEnvironment()
    environment.set_global_rank(0)  # Lightning has taken it from the scheduler's variables.
    return environment


def adopt(standby: Standby, trainer: Trainer) -> None:
    """Make the processes that stand by this trainer's ranks, or dismiss them if they do not fit."""
    launcher = trainer.strategy.launcher
    if (
        type(launcher) is _SubprocessScriptLauncher
        and not launcher.cluster_environment.creates_processes_externally
        and len(standby.processes) == launcher.num_processes - 1 > 0
    ):
        launcher._call_children_scripts = partial(_release, standby, launcher)  # type: ignore[method-assign]
    else:
        standby.dismiss()


def _release(standby: Standby, launcher: _SubprocessScriptLauncher) -> None:
    """Do as Lightning's launcher does, but with processes that are already there."""
    environment = launcher.cluster_environment
    os.environ.update(
        MASTER_ADDR=environment.main_address,
        MASTER_PORT=str(environment.main_port),
        NODE_RANK=str(environment.node_rank()),
        LOCAL_RANK=str(environment.local_rank()),
        WORLD_SIZE=str(launcher.num_processes * launcher.num_nodes),
    )
    launcher.procs = standby.release(os.environ)


def check_ranks(trainer: Trainer) -> None:
    """Refuse a trainer that would wait for ranks that never come, or leave some idle."""
    environment = trainer._accelerator_connector.cluster_environment
    asked = trainer.num_nodes, trainer.num_devices
    if isinstance(environment, TorchElasticEnvironment):
        ranks = environment.world_size()
        on_each = int(os.environ.get("LOCAL_WORLD_SIZE", ranks))
        _check_shape("torchrun", [on_each] * (ranks // on_each), ranks, asked)
    elif isinstance(environment, SLURMEnvironment) and slurm.started_tasks() > 1:
        _check_shape("srun", slurm.tasks_by_node(), slurm.started_tasks(), asked)
    elif isinstance(environment, SLURMEnvironment):
        require(
            asked == (1, 1) and trainer.world_size == 1,
            "a SLURMEnvironment waits for tasks that only srun starts. Put srun before the "
            "command, or drop --trainer.plugins.",
        )
    elif isinstance(environment, LightningEnvironment):
        told = {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"}
        require(
            trainer.num_nodes == 1 or told <= set(os.environ),
            f"--trainer.num_nodes is {trainer.num_nodes}, but this command runs on one machine "
            "only. Start it with torchrun, or with srun in a batch script, or drop that option.",
        )


def _check_shape(starter: str, by_node: list[int], ranks: int, asked: tuple[int, int]) -> None:
    require(
        len(set(by_node)) == 1 and sum(by_node) == ranks,
        f"{starter} has spread {ranks} processes unevenly over the machines. Start equally many on "
        "each, with srun --ntasks-per-node or torchrun --nproc-per-node.",
    )
    nodes, devices = len(by_node), by_node[0]
    require(
        asked == (nodes, devices),
        f"{starter} has started {devices} process(es) on each of {nodes} machine(s), and the "
        f"trainer is set for {asked[1]} on each of {asked[0]}. Give --trainer.devices {devices} "
        f"--trainer.num_nodes {nodes}, or run the command without {starter}.",
    )
