"""A large FlowGAE run leaves the dropout passes for whoever asks for cp-erc."""

import weakref

import pandas as pd
import pytest

import confload
from confload.data.dataset import LoadData
from confload.experiment import launcher
from confload.models import LoadModel

OPTIONS = {"model": "FlowGAE", "steps": 2, "folds": 3, "suggest": 0, "progress": False}


def test_deferred_passes_cost_nothing_and_give_the_same_intervals_later(tables, monkeypatch):
    monkeypatch.setattr("confload.experiment.default_fit._PATCH_LINKS", 300)
    small = confload.estimate(tables[0], **OPTIONS)
    monkeypatch.setattr(launcher, "_COMPARED_LINKS", 100)
    with monkeypatch.context() as patch:
        patch.setattr(LoadModel, "spread", lambda *_: pytest.fail("the passes were run"))
        large = confload.estimate(tables[0], "large", **OPTIONS)
        confload.load("large/best.ckpt", "again", suggest=0)
    pd.testing.assert_frame_equal(large.intervals, small.intervals)
    assert set(small.metrics) - set(large.metrics) == {
        f"test/cp-erc/{name}" for name in ("coverage", "width", "interval_score", "wsc")
    }
    expected = small.estimates.using("cp-erc").table
    assert not expected.equals(small.estimates.using("cp").table)
    pd.testing.assert_frame_equal(large.estimates.using("cp-erc").table, expected)
    later = confload.load("large/best.ckpt", method="cp-erc", suggest=0)
    pd.testing.assert_frame_equal(later.intervals, expected)


def test_a_result_keeps_no_patch_alive(tables, monkeypatch):
    """On ten million links they take a third of the memory."""
    monkeypatch.setattr("confload.experiment.default_fit._PATCH_LINKS", 300)
    graphs, cut = weakref.WeakSet(), LoadData.graphs

    def watched(*args):
        graphs.update(found := cut(*args))
        assert len(found) > 1
        return found

    monkeypatch.setattr(LoadData, "graphs", watched)
    result = confload.estimate(tables[0], **OPTIONS)
    assert len(graphs) == 0 < len(result.intervals)
