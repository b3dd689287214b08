"""NCCL is simulated: it logs to standard output, and its teardown waits for every rank."""

import os
import sys
import threading
from pathlib import Path

import psutil
import pytest
import torch

import confload
from confload import ranks
from confload.errors import LostProcessError
from confload.experiment import launcher, other_ranks
from confload.experiment.other_ranks import OtherRanks

OPTIONS = {"steps": 2, "folds": 2, "devices": 2, "device": "cpu", "progress": False, "suggest": 0}
NOISY_RANK = """
import os, runpy, torch
from pathlib import Path

def destroy(real=torch.distributed.destroy_process_group):
    os.write(1, b"NCCL INFO " * 20_000)
    Path("left").touch()
    real()

os.write(1, b"a banner")
torch.distributed.destroy_process_group = destroy
runpy.run_module("confload.experiment.launcher", run_name="__main__")
"""


def test_all_ranks_part_together_and_a_teardown_that_hangs_holds_no_result_back(
    monkeypatch, tmp_path
):
    def destroy():
        written_before.append(Path("out/best.ckpt").exists())
        released.wait()

    written_before, released = [], threading.Event()
    Path("noisy_rank.py").write_text(NOISY_RANK)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(launcher, "OtherRanks", lambda _: OtherRanks("noisy_rank"))
    monkeypatch.setattr(ranks, "PARTING", 3)
    children = set(psutil.Process().children())
    with monkeypatch.context() as patch:
        patch.setattr(torch.distributed, "destroy_process_group", destroy)
        confload.estimate("demo:400", "out", **OPTIONS)
    released.set()
    torch.distributed.destroy_process_group()
    assert written_before == [True]
    assert Path("left").exists()
    assert set(psutil.Process().children()) == children


@pytest.fixture
def started(monkeypatch, tmp_path):
    """Start a second rank that runs some lines, with ``first`` as its connection."""
    others = OtherRanks("own_rank")

    def start(lines):
        head = "import sys, multiprocessing.connection as c; first = c.Connection(int(sys.argv[1]))"
        Path("own_rank.py").write_text(f"{head}\nfirst.recv_bytes()\n{lines}")
        monkeypatch.setattr(sys, "path", [os.fspath(tmp_path), *sys.path])
        others.start(2)
        return others

    yield start
    others.dismiss()


def test_a_rank_that_cannot_begin_says_why_or_is_missed(started):
    others = started("first.send_bytes(b'its card is too old')")
    with pytest.raises(confload.InputError, match="rank 1, its card"), others.working_on(None):
        pass
    with pytest.raises(LostProcessError), others.working_on(None):
        pass


def test_an_exchange_that_waits_for_a_dead_rank_is_aborted(started, monkeypatch):
    aborted = threading.Event()
    monkeypatch.setattr(ranks, "PARTING", 0.1)
    with started("first.send_bytes(b'')").working_on(None), monkeypatch.context() as patch:
        patch.setattr(torch.distributed, "is_initialized", lambda: True)
        patch.setattr(other_ranks.distributed_c10d, "_abort_process_group", aborted.set)
        assert aborted.wait(60)
