"""SLURM is simulated by its variables, and by a script in place of scontrol."""

import os
import shutil
import signal
import time
from pathlib import Path

import pandas as pd
import pytest

from confload.writing.checkpoint import load_checkpoint

FIT = ("fit", "--data.source=demo:400", "--model=GAE", "--calibration.passes=2")


@pytest.fixture
def job(monkeypatch):
    def start(number, restarts=0):
        given = {"NTASKS": 1, "JOB_NAME": "fit", "JOB_ID": number, "RESTART_COUNT": restarts}
        for name, value in (given | dict.fromkeys(("PROCID", "LOCALID", "NODEID"), 0)).items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))

    return start


def test_a_leftover_checkpoint_is_resumed_by_no_command(cli, job):
    cli(*FIT, "--trainer.max_steps=9", "--seed_everything=1", "--trainer.default_root_dir=other")
    cli(*FIT, "--trainer.max_steps=3")
    (own,) = Path("runs").glob("*/best.ckpt")
    cli("predict", "--ckpt_path", own, "--output=before.csv")
    for folder in (".", "runs"):
        shutil.copy(next(Path("other").glob("*/best.ckpt")), f"{folder}/hpc_ckpt_1.ckpt")
    job(7, restarts=1)
    cli(*FIT, "--trainer.max_steps=3")
    assert [load_checkpoint(p)["global_step"] for p in Path("runs").glob("*/best.ckpt")] == [3, 3]
    cli("predict", "--ckpt_path", own, "--output=after.csv")
    pd.testing.assert_frame_equal(pd.read_csv("after.csv"), pd.read_csv("before.csv"))
    cli("estimate", "demo:400", "--steps=2")
    assert load_checkpoint("results/best.ckpt")["global_step"] == 2


def test_only_the_requeued_job_resumes_its_own_fit(cli, job, spawn):
    Path("scontrol").write_text('#!/bin/sh\necho "$@" > asked\n')
    Path("scontrol").chmod(0o755)
    args = (*FIT, "--trainer.max_steps=1500", "--model.patience=null")
    job(7)
    process = spawn(*args, env=os.environ | {"PATH": f"{Path.cwd()}:{os.environ['PATH']}"})
    while not list(Path().glob("runs/*/last.ckpt")):
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)
    process.send_signal(signal.SIGUSR1)
    assert process.wait(60) == 128 + signal.SIGUSR1
    assert Path("asked").read_text() == "requeue 7\n"

    job(7, restarts=1)
    assert "resumes" not in cli(*FIT, "--trainer.max_steps=2").out
    assert "resumes" in cli(*args).out
    job(8, restarts=1)
    assert "resumes" not in cli(*args, "--print_config").out
