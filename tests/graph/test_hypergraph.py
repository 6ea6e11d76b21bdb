import pickle

import numpy as np
import pytest
import torch

from hyperwalk_gpu import Hypergraph
from hyperwalk_gpu.graph import sets

from ..helpers import edge_sets, sets_of


def test_incidence_is_sparse_coo():
    incidence = Hypergraph.from_edges([[0, 1, 2], [2, 3]]).incidence
    assert incidence.layout == torch.sparse_coo and incidence.is_coalesced()
    assert incidence.to_dense().tolist() == [[1, 0], [1, 0], [1, 1], [0, 1]]


@pytest.mark.parametrize(
    ("edges", "labels"),
    [
        ([[700, 12, 10**12], [10**12, 5]], [700, 12, 10**12, 5]),
        ([[2, 1], [0, 1]], [0, 1, 2]),
        ([[1, 2], [2, 3]], [1, 2, 3]),
        ([[("a", 1), 2.5], {10**30}], [("a", 1), 2.5, 10**30]),
        ([np.array([1, 0]), torch.tensor([2, 1])], [0, 1, 2]),
        ([], []),
    ],
)
def test_labels(edges, labels):
    assert Hypergraph.from_edges(edges).labels == labels


def test_preprocessing_is_counted():
    graph = Hypergraph.from_edges([[0, 1, 1, 2], [2, 1, 0], [3], [4, 4], []])
    assert graph.edges() == [[0, 1, 2]]
    assert graph.degrees.tolist() == [1, 1, 1, 0, 0]
    assert graph.dropped == (3, 1, 2)


def test_repeats_become_weights_and_keep_the_earliest_time():
    edges, options = [[0, 1], [1, 2], [1, 0]], {"weights": [1, 5, 2], "times": [9, 4, 3]}
    graph = Hypergraph.from_edges(edges, duplicates="sum", **options)
    assert (graph.weights.tolist(), graph.times.tolist()) == ([3, 5], [3, 4])
    assert Hypergraph.from_edges(edges, **options).weights.tolist() == [1, 5]


def test_a_hash_collision_merges_nothing(monkeypatch):
    real = sets.mix
    monkeypatch.setattr(sets, "mix", lambda values, salt=0: real(values, salt) * np.uint64(salt > 0))
    assert Hypergraph.from_edges([[0, 1], [2, 3], [0, 1]]).edges() == [[0, 1], [2, 3]]


def test_largest_component():
    graph = Hypergraph.from_edges([["x", "y"], ["a", "b"], ["b", "c"], ["z"]], weights=[1, 2, 3, 4])
    assert graph.components().unique().numel() == 3
    part = graph.largest_component()
    assert (part.labels, edge_sets(part), part.weights.tolist()) == (list("abc"), sets_of("ab", "bc"), [2, 3])
    assert Hypergraph.from_edges([[2, 0], [0, 1], [7, 8]]).largest_component().labels == [0, 1, 2]


def test_tensors_hold_indices():
    graph = Hypergraph.from_edges(torch.tensor([[5, -1, 2]]))
    assert (graph.num_vertices, graph.edges(), graph.decode(torch.tensor([[-1, 5]]))) == (6, [[2, 5]], [[5]])


def test_an_integer_and_its_plain_spelling_match():
    assert Hypergraph.from_edges([[7, "8", "007"]]).encode([["7", 8, "007"]]).tolist() == [[0, 1, 2]]
    assert Hypergraph.from_edges([[7, "7"]]).encode([["7", 7]]).tolist() == [[1, 0]]


def test_pickle():
    graph = Hypergraph.from_edges([["a", "b"]])
    assert torch.equal(graph.incidence.to_dense(), pickle.loads(pickle.dumps(graph)).incidence.to_dense())


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        ([[0, 1], [1, 2]], {"weights": [1, 0]}, "hyperedge 1: the weight is 0"),
        ([[0, 1]], {"weights": [float("nan")]}, "finite and positive"),
        ([[0, 1]], {"weights": [1, 2]}, "one weight for each"),
        ([[0, 1]], {"weights": ["heavy"]}, "must be numbers"),
        ([[0, 1], [1, 3]], {"num_vertices": 3}, "hyperedge 1.*not 3"),
        ([["a", "b"]], {"num_vertices": 3}, "hyperedge 0"),
        ([[0, 1]], {"num_vertices": 10**12}, "num_vertices"),
        ([[0, 1], "ab"], {}, "hyperedge 1 is 'ab'"),
        ([0, 1], {}, "hyperedge 0 is 0"),
        ({"e": [0, 1]}, {}, "not a dict"),
        ([[0, 1], [[2], 3]], {}, "hyperedge 1.*not hashable"),
        ([[0, torch.tensor(1)]], {}, "cannot be a label"),
        ([[0, 1]], {"device": "cuda:99"}, "not available"),
        ([[0, 1]], {"duplicates": "keep"}, "drop, sum"),
    ],
)
def test_bad_input(edges, options, message):
    with pytest.raises(ValueError, match=message):
        Hypergraph.from_edges(edges, **options)
