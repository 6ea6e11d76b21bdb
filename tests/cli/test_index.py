import csv
import io
import json
import re

import pytest

import hyperwalk_gpu as hw

from ..helpers import random_batch

BATCH = random_batch(150, 600)


def records(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture
def files(cli, graph, write, tmp_path):
    """The graph, its index, and candidates."""
    hw.write_hif(graph, path := tmp_path / "graph.json")
    assert "sketch=64" in cli("index", path, "--steps", 3, "--sketch", 64, "-o", tmp_path / "index").err
    return path, tmp_path / "index", write("".join(" ".join(map(str, row)) + "\n" for row in graph.decode(BATCH)))


def test_results_say_that_they_are_approximate(cli, graph, files):
    path, index, candidates = files
    want = hw.Scorer(graph, 3, sketch=64).score(BATCH).tolist()
    for _, out, err in (cli("score", index, candidates), cli("score", path, candidates, "-k", 3, "--sketch", 64)):
        assert [float(row["lrw_js"]) for row in records(out)] == pytest.approx(want, abs=1e-5)
        assert {row["sketch"] for row in records(out)} == {"64"}
        assert re.search(r"lrw_js is approximate, with sketch=64: on 100 candidates the mean error is 0\.0", err)
    assert "built with --steps 3" in cli("score", index, candidates, "-k", 2).err
    assert "wrong order" in cli("score", path, index).err


def test_top_is_exact(cli, files, write):
    path, index, candidates = files
    flags = "--top", 9, "-m", "lrw_gjs,lrw_js,hcn"
    got, want = (records(cli("score", source, candidates, "-k", 3, *flags).out) for source in (index, path))
    assert [row["candidate"] for row in got] == [row["candidate"] for row in want] and list(got[0]) == list(want[0])
    for method in ("lrw_gjs", "lrw_js"):
        assert [float(row[method]) for row in got] == pytest.approx([float(row[method]) for row in want], abs=1e-5)
    assert len(records(cli("score", index, write("0\n0 1 stranger\n"), *flags).out)) == 1
    assert records(cli("score", index, write(""), *flags).out) == []


def test_it_stands_for_the_graph_in_every_command(cli, files):
    path, index, _ = files
    for command in (("complete", 0, 1, "--top", 3), ("suggest", "--top", 3, "--width", 500, "-m", "lrw_js")):
        got, want = (records(cli(command[0], source, *command[1:], "-k", 3).out) for source in (index, path))
        assert [float(row["lrw_js"]) for row in got] == pytest.approx([float(row["lrw_js"]) for row in want], abs=1e-5)
    assert cli("explain", index, 0, 1).out == cli("explain", path, 0, 1, "-k", 3).out
    assert json.loads(cli("info", index, "--json").out)["vertices"] == 150
    status, _, err = cli("evaluate", index, "-m", "lrw_js", "--trials", 1, "-k", 2, "--sketch", 64)
    assert status == 0 and "approximate" in err
