"""Work in forked processes gives what it gives in this one."""

import multiprocessing
import os
import signal
import sys
import time

import numpy as np
import pytest

from confload import background
from confload.background import Background
from confload.datasets import generate_city
from confload.errors import InputError
from confload.features import description
from confload.features.description import Description
from confload.features.links import describe_links
from confload.writing import layers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(background, "available_cores", lambda: 2)


def test_work_runs_elsewhere_only_if_it_is_worthwhile():
    assert Background(os.getpid).result != os.getpid()
    assert Background(os.getpid, worthwhile=False).result == os.getpid()


def test_an_error_is_raised_here_and_a_lost_process_is_made_up_for():
    def refuse():
        raise InputError("no such column")

    with pytest.raises(InputError, match="no such column"):
        _ = Background(refuse).result
    here = os.getpid()
    assert Background(lambda: "done" if os.getpid() == here else os._exit(1)).result == "done"


def test_cancelled_work_leaves_no_process_and_can_still_be_had():
    here = os.getpid()
    sleeping = Background(lambda: "done" if os.getpid() == here else time.sleep(60))
    process = sleeping._running[0]
    sleeping.cancel()
    assert not process.is_alive()
    assert sleeping.result == "done"


def test_the_other_process_does_not_answer_the_first_ones_signals():
    """Or a scheduler's signal to the whole job would have it requeued once for each."""
    before = signal.signal(signal.SIGUSR1, lambda *_: None)
    try:
        assert Background(lambda: signal.getsignal(signal.SIGUSR1)).result == signal.SIG_DFL
    finally:
        signal.signal(signal.SIGUSR1, before)


@pytest.mark.parametrize(
    ("large", "largest_sent", "elsewhere"), [(1000, 2000, False), (0, 2000, True), (0, 100, False)]
)
def test_only_a_large_networks_features_go_elsewhere_unasked(
    monkeypatch, large, largest_sent, elsewhere
):
    monkeypatch.setattr(description, "_LARGE", large)
    monkeypatch.setattr(description, "_LARGEST_SENT", largest_sent)
    town, forked, fork = generate_city(300), [], background._fork
    monkeypatch.setattr(background, "_fork", lambda work: forked.append(work) or fork(work))
    found, expected = Description(town, routes=True).links, describe_links(town, routes=True)
    assert bool(forked) == elsewhere
    assert found.names == expected.names
    np.testing.assert_array_equal(found.values, expected.values)


def test_an_interruption_ends_the_features_processes(monkeypatch):
    def interrupted_here(town):
        raise KeyboardInterrupt if os.getpid() == here else MemoryError

    here = os.getpid()
    monkeypatch.setattr(description, "_LARGE", 0)
    monkeypatch.setattr(description, "flows_under_noise", lambda *_: time.sleep(60))
    monkeypatch.setattr(description, "layout", interrupted_here)
    others = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt):
        _ = Description(generate_city(300), routes=True).links
    assert set(multiprocessing.active_children()) <= others


def test_features_and_layers_are_the_same_from_other_processes(monkeypatch, tmp_path, caplog):
    town = generate_city(300)
    table = town.links[["link_id"]]
    layers.write_layers(table, town, tmp_path / "here.geojson", None)
    monkeypatch.setattr(description, "_LARGE", 0)
    monkeypatch.setattr(layers, "_LARGE", 0)

    alone, shared = Description(town, routes=True), Description(town, routes=True)
    shared.start(sketch=True)
    links = describe_links(town, routes=True)
    assert shared.links.names == links.names
    np.testing.assert_array_equal(shared.links.values, links.values)
    np.testing.assert_array_equal(shared.sketch.values, alone.sketch.values)

    layers.write_layers(table, town, tmp_path / "there.geojson", tmp_path / "here.geojson/a.gpkg")
    assert (tmp_path / "there.geojson").read_bytes() == (tmp_path / "here.geojson").read_bytes()
    assert "There is no a.gpkg, because cannot write" in caplog.text
    with pytest.raises(InputError, match="cannot write"):
        layers.write_layers(table, town, tmp_path / "here.geojson/a.geojson", None)


def test_the_largest_layers_are_written_one_at_a_time(monkeypatch, tmp_path):
    monkeypatch.setattr(layers, "_LARGE", 0)
    monkeypatch.setattr(layers, "_LARGEST_FORKED", 100)
    monkeypatch.setattr(background, "_fork", lambda _: pytest.fail("it forked"))
    town = generate_city(300)
    layers.write_layers(town.links[["link_id"]], town, tmp_path / "a.geojson", None)
    assert (tmp_path / "a.geojson").exists()
