import pytest
import torch

import hyperwalk_gpu as hw

from ..helpers import edge_sets, sets_of

GRAPH = hw.Hypergraph.from_edges([["a", "b", "c"], ["c", "d"]], weights=[2, 0.5])


@pytest.mark.parametrize("target", ["scipy", "torch", "hyperedge_index", "torch_sparse"])
def test_matrices_round_trip_by_index(target):
    if target == "torch_sparse":
        pytest.importorskip(target, reason="torch-sparse is not installed; run make test-sparse")
    assert hw.as_hypergraph(hw.export(GRAPH, target)).edges() == [[0, 1, 2], [2, 3]]


@pytest.mark.parametrize("target", ["pandas", "arrow", "xgi", "hypernetx"])
def test_labels_and_weights_round_trip(target):
    pytest.importorskip(target.replace("arrow", "pyarrow"))
    again = hw.as_hypergraph(hw.export(GRAPH, target))
    assert (edge_sets(again), again.weights.tolist()) == (sets_of("abc", "cd"), [2, 0.5])


def test_a_sparse_tensor_from_torch_sparse():
    library = pytest.importorskip("torch_sparse", reason="torch-sparse is not installed; run make test-sparse")
    theirs = library.SparseTensor(
        row=torch.tensor([0, 1, 2, 2, 3]), col=torch.tensor([0, 0, 0, 1, 1]), sparse_sizes=(5, 2)
    )
    graph = hw.as_hypergraph(theirs)
    assert graph.num_vertices == 5
    assert torch.equal(hw.export(graph, "torch_sparse").to_dense(), theirs.to_dense())


@pytest.mark.filterwarnings("ignore:Sparse")
def test_any_non_zero_is_a_membership():
    dense = torch.tensor([[-1.0, 0], [2, 1], [0, 1], [0, 0]])
    for matrix in (dense.to_sparse(), dense.to_sparse_csr(), dense.to_sparse_csc()):
        graph = hw.as_hypergraph(matrix, weights=[1, 3])
        assert (graph.num_vertices, graph.edges(), graph.weights.tolist()) == (4, [[0, 1], [1, 2]], [1, 3])


def test_pytorch_geometric():
    geometric = pytest.importorskip("torch_geometric")
    index = hw.export(GRAPH, "hyperedge_index")
    assert geometric.nn.HypergraphConv(3, 2)(torch.ones(4, 3), index).shape == (4, 2)
    graph = hw.as_hypergraph(geometric.data.Data(hyperedge_index=index, num_nodes=6))
    assert (graph.num_vertices, graph.edges()) == (6, [[0, 1, 2], [2, 3]])


def test_xgi_reads_our_hif(tmp_path):
    xgi = pytest.importorskip("xgi")
    hw.write_hif(GRAPH, tmp_path / "graph.json")
    assert sets_of(*xgi.read_hif(tmp_path / "graph.json").edges.members()) == sets_of("abc", "cd")


def test_pandas_columns():
    pandas = pytest.importorskip("pandas")
    long = pandas.DataFrame({"film": ["x", "x", "y", "y"], "star": pandas.Categorical([1, 2, 2, 3])})
    assert hw.as_hypergraph(long, columns={"edge": "film", "vertex": "star"}).edges() == [[1, 2], [2, 3]]
    assert hw.as_hypergraph(pandas.DataFrame({"v1": [5, 6], "v2": [6, 7], "v3": [7, None]})).edges() == [
        [5, 6, 7],
        [6, 7],
    ]
    with pytest.raises(ValueError, match="columns"):
        hw.as_hypergraph(long)


@pytest.mark.parametrize(
    ("data", "message"),
    [(torch.ones(3, 2), "shape"), (torch.tensor([[0, -1], [0, 0]]), "column 1"), ([[0, 1]], "from_edges")],
)
def test_bad_input(data, message):
    with pytest.raises(ValueError, match=message):
        hw.as_hypergraph(data)
