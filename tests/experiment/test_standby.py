"""Ranks that start early are the ranks that Lightning would start, and none is left behind."""

import os
import signal
import sys
from pathlib import Path

import psutil
import pytest
import torch

from confload import standby
from confload.cores import permitted_cores
from tests.experiment.test_faults import FIT, weights

SHORT = (*FIT, "--trainer.max_steps=15")
needs_two_cores = pytest.mark.skipif(permitted_cores() < 2, reason="no rank starts early on one")


@pytest.fixture
def four_cores(monkeypatch):
    monkeypatch.setattr(standby, "permitted_cores", lambda: 4)


@pytest.mark.usefixtures("four_cores")
@pytest.mark.parametrize(
    ("args", "env", "copies"),
    [
        (["--trainer.devices", "4"], {}, 3),
        (["--trainer.devices=4", "--seed_everything", "3", "--trainer.devices=2"], {}, 1),
        (["--trainer.devices=400"], {}, 0),
        (["--trainer.devices", "-1"], {}, 0),
        (["--trainer.devices=[0,1]"], {}, 0),
        (["--trainer.devices"], {}, 0),
        (["--trainer.devices=2"], {"LOCAL_RANK": "0"}, 0),
        (["--trainer.devices=2"], {"SLURM_JOB_ID": "7"}, 0),
    ],
)
def test_only_a_plain_number_outside_a_scheduler_starts_copies(monkeypatch, args, env, copies):
    monkeypatch.setattr(standby, "_command", lambda: [sys.executable, "-c", "input()"])
    monkeypatch.setattr(os, "environ", {"PATH": os.defpath} | env)
    waiting = standby.Standby(args)
    started = list(waiting.processes)
    waiting.dismiss()
    assert [process.returncode for process in started] == [-signal.SIGKILL] * copies


@needs_two_cores
def test_early_ranks_fit_what_lightnings_own_do(fork):
    Path("two.yaml").write_text("trainer: {devices: 2}")
    late = fork(*SHORT, "--config=two.yaml", "--trainer.default_root_dir=late")
    early = fork(*SHORT, "--trainer.devices=2", "--trainer.default_root_dir=early")
    early.wait_for("early/*/config.yaml")
    (second,) = psutil.Process(early.pid).children()
    assert "MASTER_PORT" not in second.environ()  # It started before there was a trainer.
    for process in (early, late):
        errors = process.communicate()[1]
        assert process.returncode == 0, errors
    torch.testing.assert_close(weights("early"), weights("late"), rtol=0, atol=0)


@needs_two_cores
def test_a_rank_that_a_config_does_not_want_is_dismissed(fork):
    Path("one.yaml").write_text("trainer: {devices: 1, max_steps: 9999}")
    process = fork(*FIT, "--model.patience=null", "--trainer.devices=2", "--config=one.yaml")
    process.wait_for("runs/*/config.yaml")
    assert psutil.Process(process.pid).children() == []


@needs_two_cores
def test_a_rank_that_stands_by_ends_quietly_when_the_first_dies(fork):
    os.mkfifo("never.yaml")  # The first rank waits for it.
    process = fork(*FIT, "--trainer.devices=2", "--config=never.yaml")
    while not psutil.Process(process.pid).children():
        assert process.returncode is None, process.communicate()
    process.kill()
    assert process.communicate(timeout=120) == ["", ""]  # The pipes close when both have ended.
