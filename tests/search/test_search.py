import json
from collections import Counter

import numpy as np
import pytest
import torch

import hyperwalk_gpu as hw
from hyperwalk_gpu.sampling.proposals import propose

from ..helpers import edge_sets, expected, sets_of


def test_complete_is_exact(graph):
    queries = [[3], [0, 1, 40]]
    for query, found in zip(queries, hw.complete(graph, queries, top=5, method="lrw_gjs", steps=3), strict=True):
        others = [v for v in range(150) if v not in query]
        want = dict(
            zip(others, expected(graph, torch.tensor([[*query, v] for v in others]), "lrw_gjs", 3), strict=True)
        )
        assert [score for _, score in found] == pytest.approx(sorted(want.values())[:-6:-1], abs=1e-5)
        assert all(want[vertex] == pytest.approx(score, abs=1e-5) for vertex, score in found)


def test_complete_options():
    graph = hw.Hypergraph.from_edges([["a", "b", "c"], ["c", "d"], ["x", "y"]])

    def vertices(**options):
        return [vertex for vertex, _ in hw.complete(graph, [["a", "b"]], **options)[0]]

    assert (vertices(method="lrw"), vertices(new=True), vertices(width=1)) == (list("cdxy"), list("dxy"), ["c"])
    assert hw.complete(graph, [graph.labels]) == [[]] and hw.complete(graph, []) == []
    for queries, options, message in (([["a"], []], {}, "row 1"), ([["a"]], {"method": "cmm"}, "cannot guide")):
        with pytest.raises(ValueError, match=message):
            hw.complete(graph, queries, **options)


@pytest.mark.parametrize("options", [{}, {"size": 4}, {"containing": [5]}, {"size": 3, "containing": [5, 9]}])
def test_suggestions_are_new_distinct_and_repeatable(graph, options):
    found = hw.suggest(graph, 15, "lrw_js", width=3000, **options)
    sets, scores = zip(*found, strict=True)
    assert len(sets_of(*sets) - edge_sets(graph)) == 15 and found == hw.suggest(
        graph, 15, "lrw_js", width=3000, **options
    )
    assert (
        list(scores) == sorted(scores, reverse=True) == pytest.approx(hw.Scorer(graph).score(sets).tolist(), abs=1e-5)
    )
    assert all(len(s) == options.get("size", len(s)) and set(options.get("containing", [])) <= set(s) for s in sets)


def test_an_index_suggests_sizes_as_the_graph_has_them(graph):
    sizes, observed = Counter(len(s) for s, _ in hw.suggest(graph, 100, "lrw")), Counter(map(len, graph.edges()))
    assert all(abs(sizes[size] - 100 * count / graph.num_edges) < 8 for size, count in observed.items())


@pytest.mark.parametrize("width", [10, 500])
def test_the_width_bounds_the_search(graph, width):
    assert width / 4 <= len(propose(graph, width, np.random.default_rng(0))) <= width


def test_tiny_graphs_and_bad_options(graph, ranker):
    assert hw.suggest(hw.Hypergraph.from_edges([[0, 1]])) == hw.suggest(hw.Hypergraph.from_edges([])) == []
    for options, message in (({"size": 1}, "size"), ({"containing": ["z"]}, "no vertex 'z'"), ({"top": 0}, "top")):
        with pytest.raises(ValueError, match=message):
            hw.suggest(graph, **options)
    with pytest.raises(ValueError, match="other vertices"):
        hw.suggest(hw.Hypergraph.from_edges([[0, 1]]), method=ranker)


def test_the_fitted_search_beats_hpra(data, cli):
    arguments = ("evaluate", data / "paper" / "cora-cocitation.txt", "--task", "suggest", "--trials", 1, "--json")
    ours, theirs = json.loads(cli(*arguments).out)
    assert ours["recall"] > 2 * theirs["recall"] and ours["average_f1"] > theirs["average_f1"]


def test_shares_add_up_to_the_scores(graph):
    result = hw.explain(graph, [0, 1, 2, 90], steps=3)
    batch = torch.tensor([[0, 1, 2, 90]])
    for method, shares in result.shares.items():
        assert shares.sum() == pytest.approx(expected(graph, batch, method, 3)[0], abs=1e-10) and shares.min() > 0
    assert result.pair_similarity[1, 3] == pytest.approx(expected(graph, batch[:, 1::2], "lrw_js", 3)[0])
    assert (result.weakest_member, result.member_similarity.min()) == (90, pytest.approx(result.scores["lrw_js_min"]))
    apart = hw.explain(hw.Hypergraph.from_edges([[0, 1], [2, 3]]), [0, 2])
    assert (apart.shared_vertices, apart.weakest_member, apart.scores["lrw_js"]) == ([], None, 0)
