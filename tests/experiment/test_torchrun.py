import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from lightning.fabric.plugins.environments.lightning import find_free_network_port

FIT = ("fit", "--model=GAE", "--data.source=links.csv", "--trainer.max_steps=4")
FIT += ("--calibration.passes=2", "--trainer.accelerator=cpu")


def test_two_nodes_with_no_common_folder_give_one_nodes_result(cli, tables):
    for node in ("0", "1"):
        Path(node).mkdir()
    for folder in (".", "0"):
        tables[0].to_csv(f"{folder}/links.csv", index=False)
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nnodes=2"]
    torchrun += ["--master-addr=127.0.0.1", f"--master-port={find_free_network_port()}"]
    job = os.environ | {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    command = ["-m", "confload", *FIT, "--trainer.num_nodes=2"]
    agents = [
        subprocess.Popen([*torchrun, f"--node-rank={node}", *command], cwd=node, env=job, **pipes)
        for node in ("0", "1")
    ]
    try:
        said = [agent.communicate(timeout=300)[0] for agent in agents]
    finally:
        for agent in agents:
            agent.terminate()
    assert [agent.returncode for agent in agents] == [0, 0], said
    assert [text.count("95% intervals") for text in said] == [1, 0]
    assert not list(Path("1").iterdir())
    cli(*FIT)
    two, one = (next(Path(root).glob("runs/*/metrics.json")) for root in ("0", "."))
    assert json.loads(two.read_text()) == pytest.approx(json.loads(one.read_text()), rel=0.01)


def test_a_trainer_for_more_processes_than_torchrun_started_is_refused(cli, monkeypatch):
    given = {"TORCHELASTIC_RUN_ID": "x", "WORLD_SIZE": "1", "RANK": "0", "LOCAL_RANK": "0"}
    for name, value in given.items():
        monkeypatch.setenv(name, value)
    assert "--trainer.devices 1" in cli(*FIT, "--trainer.devices=2", status=2).err


def test_an_estimate_under_torchrun_starts_ranks_of_its_own(fork):
    given = {"TORCHELASTIC_RUN_ID": "x", "TORCHELASTIC_USE_AGENT_STORE": "True", "RANK": "0"}
    given |= {"WORLD_SIZE": "1", "LOCAL_RANK": "0", "MASTER_ADDR": "127.0.0.1"}
    given |= {"MASTER_PORT": str(find_free_network_port())}
    estimate = ("estimate", "demo:400", "--steps=2", "--folds=2", "--files", "intervals.csv")
    process = fork(*estimate, "--devices=2", "--device=cpu", env=given)
    assert process.wait() == 0, process.communicate()
    assert Path("results/intervals.csv").exists()


@pytest.mark.parametrize("devices", ["--trainer.num_n=2", '--trainer={"devices": 2}'])
def test_devices_that_torchrun_did_not_start_are_refused_however_they_are_given(
    cli, monkeypatch, devices
):
    cli("fit", "--model=GAE", "--data.source=demo:300", *FIT[3:])
    given = {"TORCHELASTIC_RUN_ID": "x", "WORLD_SIZE": "1", "RANK": "0", "LOCAL_RANK": "0"}
    for name, value in given.items():
        monkeypatch.setenv(name, value)
    checkpoint = next(Path("runs").glob("*/best.ckpt"))
    assert "--trainer.devices 1" in cli("test", "--ckpt_path", checkpoint, devices, status=2).err
