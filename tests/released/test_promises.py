"""What a release stored still opens, and what it offered is still there."""

import json
import pickle
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest
import torch

import hyperwalk_gpu as hw
from hyperwalk_gpu.evaluation.protocol import Experiment
from hyperwalk_gpu.evaluation.reproduction import Reproduction

from ..helpers import python
from .write_fixtures import interface

FOLDER = Path(__file__).parent / "7e19105"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
RELEASED = json.loads((FOLDER / "interface.json").read_text())
CANDIDATES = EXPECTED["candidates"]


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def assert_is_the_graph(graph):
    assert graph.edges() == EXPECTED["edges"]
    assert all(getattr(graph, name).tolist() == EXPECTED[name] for name in ("weights", "times", "degrees"))


def assert_gives_the_scores(scorer):
    assert_is_the_graph(scorer.graph)
    for method, want in EXPECTED["scores"].items():
        assert scorer.score(CANDIDATES, method).tolist() == pytest.approx(want, abs=1e-5)


def test_a_pickled_graph_and_scorer():
    assert_gives_the_scores(hw.Scorer(unpickled("graph"), steps=3))
    assert_gives_the_scores(unpickled("scorer"))
    assert unpickled("split").missing.tolist() == EXPECTED["missing"]


def test_a_pickle_opens_before_anything_is_imported():
    code = f"import pickle; print(pickle.load(open({str(FOLDER / 'scorer.pickle')!r}, 'rb')).graph.num_edges)"
    assert int(python(code)) == len(EXPECTED["edges"])


def test_written_hif():
    assert_gives_the_scores(hw.Scorer(hw.read_hypergraph(FOLDER / "graph.hif.json"), steps=3))


def test_a_fitted_model(tmp_path):
    hw.Ranker.load(FOLDER / "model.safetensors").save(tmp_path / "again")
    for ranker in (
        hw.Ranker.load(FOLDER / "model.safetensors"),
        unpickled("ranker"),
        hw.Ranker.load(tmp_path / "again"),
    ):
        assert_is_the_graph(ranker.graph)
        assert ranker.score(CANDIDATES).tolist() == pytest.approx(EXPECTED["ranker"], abs=2e-3)


def test_a_state_dict_and_a_whole_module():
    features = hw.nn.WalkFeatures(hw.Hypergraph.from_edges([[0, 1]]), (1, 3), "all")
    loaded = torch.nn.Sequential(features, torch.nn.Linear(len(features.feature_names), 1))
    loaded.load_state_dict(torch.load(FOLDER / "state_dict.pt", weights_only=True))
    batch = unpickled("graph").encode(CANDIDATES)
    for module in (loaded, torch.load(FOLDER / "module.pt", weights_only=False)):
        assert module(batch)[:, 0].tolist() == pytest.approx(EXPECTED["module"], abs=1e-4)


def test_parquet_results_read_back_as_candidates(cli, tmp_path):
    stored, methods = pq.read_table(FOLDER / "results.parquet"), list(EXPECTED["scores"])
    files = FOLDER / "graph.hif.json", FOLDER / "results.parquet", "-o", tmp_path / "again.parquet"
    assert cli("score", *files, "-k", 3, "-m", ",".join(methods)).status == 0
    again = pq.read_table(tmp_path / "again.parquet")
    assert again.schema.equals(stored.schema, check_metadata=True) and again["candidate"] == stored["candidate"]
    assert all(again[m].to_pylist() == pytest.approx(stored[m].to_pylist(), abs=1e-5) for m in methods)


def test_a_reproduction_resumes(tmp_path, monkeypatch):
    folder, computed, real = shutil.copytree(FOLDER / "reproduction", tmp_path / "run"), [], Experiment.trial
    monkeypatch.setattr(Experiment, "trial", lambda self, graph, k: computed.append(k) or real(self, graph, k))
    job = Reproduction(["tables"], ["enron-email"], ["lrw_js", "hcn"], [0.5], [3], trials=3)
    records = job.run({"enron-email": unpickled("graph")}, str(folder))["tables"]
    assert [record["auroc"] for record in records[:4]] == EXPECTED["auroc"] and (len(records), computed) == (6, [2])


def test_every_name_and_argument_is_still_there():
    now = interface()["names"]
    assert len(RELEASED["names"]) > 50 and set(RELEASED["names"]) <= set(now)
    for name, before in RELEASED["names"].items():
        before, after = before or [], now[name] or []
        positional = [argument for argument in before if argument[1] == "POSITIONAL_OR_KEYWORD"]
        assert after[: len(positional)] == positional, name
        assert [argument for argument in before if argument not in after] == [], name
        assert all(default or "VAR" in kind for _, kind, default in (a for a in after if a not in before)), name


def test_every_command_and_flag_is_still_there():
    now = interface()["commands"]
    assert len(RELEASED["commands"]) == 10
    for command, flags in RELEASED["commands"].items():
        assert {flag: now[command].get(flag) for flag in flags} == flags, command
