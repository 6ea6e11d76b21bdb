"""The real download code, against a server of the test's own on loopback."""

import shutil
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import hyperwalk_gpu as hw
from hyperwalk_gpu.evaluation.report import TABLE_1, table_1_row

from .helpers import edge_sets


@pytest.fixture
def server(data, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("HYPERWALK_CACHE", str(tmp_path / "cache"))
    root = shutil.copytree(data / "upstream", tmp_path / "served", copy_function=shutil.copyfile)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=root)) as http:
        monkeypatch.setenv("HYPERWALK_MIRROR", f"http://127.0.0.1:{http.server_port}")
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield root
        http.shutdown()


@pytest.mark.parametrize("name", hw.datasets.NAMES)
def test_download_gives_table_1(server, data, name, capsys):
    graph = hw.datasets.load(name)
    assert table_1_row(graph) == TABLE_1[name]
    assert "Terms:" in capsys.readouterr().err
    if name != "iaf1260b":  # which keeps its metabolites' names
        assert edge_sets(graph) == edge_sets(hw.read_hypergraph(data / "paper" / f"{name}.txt"))
    assert hw.datasets.load(name, quiet=True).num_edges == graph.num_edges
    assert capsys.readouterr().err == ""  # the server logs requests there: the cache served this one


def test_a_truncated_file_is_refused_and_not_kept(server, tmp_path):
    (path,) = server.rglob("dblp.mat")
    path.write_bytes(path.read_bytes()[:999])
    for mirror in (None, server):
        with pytest.raises(ValueError, match=r"SHA-?256"):
            hw.datasets.load("dblp", mirror=mirror)
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_an_unreachable_host(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(ValueError, match=r"(?s)could not download .*HYPERWALK_MIRROR"):
            hw.datasets.load("dblp", mirror=f"http://127.0.0.1:{reserved.getsockname()[1]}", cache=tmp_path)
    with pytest.raises(ValueError, match="the mirror has no file"):
        hw.datasets.load("dblp", mirror=tmp_path)
    with pytest.raises(ValueError, match="choose from enron-email"):
        hw.datasets.load("enron")
