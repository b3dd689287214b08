import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import networkx as nx
import numpy as np
import pytest

from confload import InputError
from confload.datasets import generate_city, named, open_source

FILES = {
    "Toy_net.tntp": b"<NUMBER OF LINKS> 1\n~ header\n1.00000 2 9 1 1 0.15 4 0 0 1 ;\n",
    "Toy_flow.tntp": b"From To Volume Cost\n1 2 42.5 1\n",
}


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Offer a network called Toy from a loopback server, and return the folder it comes from."""
    folder = tmp_path / "remote/Toy"
    folder.mkdir(parents=True)
    for name, content in FILES.items():
        (folder / name).write_bytes(content)
    server = HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder.parent)
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}
    monkeypatch.setitem(named.NETWORKS, "Toy", digests)
    monkeypatch.setattr(named, "BASE_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("CONFLOAD_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield folder
    server.shutdown()
    server.server_close()


def test_a_named_network_is_downloaded_once(served):
    assert open_source("toy").load.tolist() == [42.5]
    (served / "Toy_flow.tntp").unlink()
    assert open_source("Toy").load.tolist() == [42.5]


def test_a_wrong_checksum_leaves_no_file(served, tmp_path):
    (served / "Toy_flow.tntp").write_text("tampered")
    with pytest.raises(InputError, match="checksum"):
        open_source("toy")
    assert not (tmp_path / "cache/Toy/Toy_flow.tntp").exists()


def test_a_failed_download_says_which_files_to_put_where(served):
    (served / "Toy_net.tntp").unlink()
    with pytest.raises(InputError, match=r"Put Toy_net.tntp, Toy_flow.tntp from .* into .*cache"):
        open_source("toy")


def test_the_checksums_are_those_of_the_real_files(real):
    for folder, files in named.NETWORKS.items():
        for name, digest in files.items():
            assert hashlib.sha256((real / folder / name).read_bytes()).hexdigest() == digest


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match="demo, Anaheim"):
        open_source("atlantis")


@pytest.mark.parametrize("links", [200, 1000, 12_000])
def test_a_city_is_connected_conserves_flow_and_has_about_its_size(links):
    city = generate_city(links, seed=3)
    assert len(city.links) == pytest.approx(links, rel=0.25)
    assert nx.is_strongly_connected(nx.DiGraph(zip(city.source, city.target, strict=True)))
    imbalance = np.bincount(city.target, city.load) - np.bincount(city.source, city.load)
    assert np.abs(imbalance[~city.zones]).max() <= 8  # Loads are rounded.
    by_class = city.links["load"].groupby(city.attributes["road_class"]).median()
    assert by_class["arterial"] > by_class["local"]


def test_a_city_depends_on_its_seed_alone(city):
    assert generate_city(500, seed=1).fingerprint == city.fingerprint
    assert generate_city(500, seed=2).fingerprint != city.fingerprint
