"""Gradients by the hyperedges' weights."""

import json
import math
import re
import runpy
from itertools import combinations

import numpy as np
import pytest
import torch

import hyperwalk_gpu as hw
from hyperwalk_gpu.nn import ops

from ..helpers import python, random_batch

EDGES = [[0, 1], [1, 2, 3], [0, 2, 3, 4, 5, 6], [6, 7], [4, 7, 8], [9, 10, 11], [1, 3, 5, 7, 8]]
GRAPH = hw.Hypergraph.from_edges(EDGES, num_vertices=14)  # 9 to 11 are twins apart from the rest; 12 and 13 isolated
BATCH = GRAPH.encode([[0, 7], [0, 2, 8], [1, 4, 6, 7], [9, 10], [0, 9], [12, 13], [3, 5, 12]])
NAMES = ["lrw", "lrw_js", "lrw_gjs", "lrw_min", "lrw_js_min", "lrw_min_pair", "lrw_js_min_pair"]


def weights_for(graph, dtype=torch.float64, device="cpu"):
    drawn = torch.rand(graph.num_edges, generator=torch.Generator().manual_seed(0), dtype=dtype)
    return (0.3 + 2 * drawn).to(device).requires_grad_()


def dense_reference(graph, batch, weights, steps, sigma=-1.0):
    """The definitions in NAMES' order, on the whole of S, for autograd."""
    h = graph.incidence.to_dense().double().cpu()
    w = ((h * (weights * (h.sum(0) - 1) ** sigma)) @ h.T) * (1 - torch.eye(len(h)))
    w = w + torch.diag(h.sum(1) == 0)
    p, rows = w / w.sum(1, keepdim=True), []
    s = sum(torch.linalg.matrix_power(p, k + 1) for k in range(steps)) / steps

    def overlap(part):
        f = [(x * torch.log2(x.clamp_min(1e-300))).sum() for x in (part.sum(0), part)]
        return f[0] - f[1]

    for members in batch.tolist():
        members = [v for v in members if v >= 0]
        own, size = s[members], len(members)
        pairs = list(combinations(range(size), 2))
        lrw = torch.stack([own[a, members[b]] + own[b, members[a]] for a, b in pairs])
        js = torch.stack([overlap(own[[a, b]]) / 2 for a, b in pairs])
        holds = torch.tensor([[k in pair for pair in pairs] for k in range(size)]).double() / (size - 1)
        weakest = [(holds @ values).amin() for values in (lrw, js)]
        rows.append(
            torch.stack([lrw.mean(), js.mean(), overlap(own) / size / math.log2(size), *weakest, lrw.amin(), js.amin()])
        )
    return torch.stack(rows)


def gradients(forward, weights):
    values = forward(weights)
    mix = torch.randn(values.shape, generator=torch.Generator().manual_seed(1), dtype=torch.float64)
    return values.cpu().double(), torch.autograd.grad((values * mix.to(values)).sum(), weights)[0].cpu().double()


@pytest.mark.parametrize(("steps", "sigma", "budget"), [(1, -1.0, None), (3, 1.0, None), (7, -1.0, 3000)])
def test_against_autograd_through_the_definitions(engine, steps, sigma, budget):
    module = hw.nn.WalkFeatures(GRAPH, steps, NAMES, sigma=sigma, backend=engine["backend"], memory_budget=budget)
    module.double().to(engine["device"])
    got = gradients(lambda w: module(BATCH, edge_weight=w), weights_for(GRAPH, device=engine["device"]))
    want = gradients(lambda w: dense_reference(GRAPH, BATCH, w, steps, sigma), weights_for(GRAPH))
    torch.testing.assert_close(got, want, rtol=0, atol=1e-9)


@pytest.mark.parametrize("backend", ["torch", "numba"])
def test_gradcheck_for_every_feature(backend):
    module = hw.nn.WalkFeatures(GRAPH, (2, 3), "all", backend=backend).double()
    assert torch.autograd.gradcheck(lambda w: module(BATCH, edge_weight=w), weights_for(GRAPH), fast_mode=True)


@pytest.mark.parametrize("backend", ["torch", "numba"])
@pytest.mark.parametrize("name", ["enron-email", "ndc-classes"])
def test_real_data_in_float32_and_in_chunks(data, name, backend):
    graph = hw.read_hypergraph(data / "paper" / f"{name}.txt")
    batch = random_batch(graph.num_vertices, 60)
    module = hw.nn.WalkFeatures(graph, 3, NAMES[:3], backend=backend, memory_budget="1MB")
    values, gradient = gradients(lambda w: module(batch, edge_weight=w), weights_for(graph).float())
    want, wanted = gradients(lambda w: dense_reference(graph, batch, w, 3)[:, :3], weights_for(graph))
    assert (values - want).abs().max() < 1e-5 and (gradient - wanted).abs().max() < 1e-4 * wanted.abs().max()


def test_it_gives_the_features_of_the_reweighted_graph_and_changes_nothing_else():
    module, weights = hw.nn.WalkFeatures(GRAPH, features="all"), weights_for(GRAPH, torch.float32)
    before, other = module(BATCH), hw.Hypergraph.from_edges(EDGES, weights.detach(), 14)
    assert torch.equal(module(BATCH, edge_weight=weights), hw.nn.WalkFeatures(other, features="all")(BATCH))
    assert torch.equal(module(BATCH), before) and not before.requires_grad
    for batch in (BATCH[3:6], BATCH[:0]):  # equal rows, disjoint rows and isolated vertices
        assert torch.autograd.grad(module(batch, edge_weight=weights).sum(), weights)[0].abs().max() < 1e-5


def test_bad_weights():
    module, ones = hw.nn.WalkFeatures(GRAPH), torch.ones(7)
    for weights, message in (
        (ones[:3], "each of the graph's 7 hyperedges, not the shape .3."),
        (ones[:, None], "not the shape .7, 1."),
        (ones.long(), "floating-point tensor"),
        ([1.0] * 7, "not list"),
        *(
            (ones.index_fill(0, torch.tensor([2]), bad), r"edge_weight\[2\].*finite and positive")
            for bad in (0, -1, np.nan, np.inf)
        ),
    ):
        with pytest.raises(ValueError, match=message):
            module(BATCH, edge_weight=weights)
    with pytest.raises(ValueError, match="leave out sketch"):
        hw.nn.WalkFeatures(GRAPH, sketch=8)(BATCH, edge_weight=ones)


def test_autocast_keeps_full_precision():
    module, weights = hw.nn.WalkFeatures(GRAPH), weights_for(GRAPH, torch.float32)
    want = gradients(lambda w: module(BATCH, edge_weight=w), weights)
    with torch.autocast("cpu"):
        torch.testing.assert_close(gradients(lambda w: module(BATCH, edge_weight=w), weights), want, rtol=0, atol=0)
        half = weights.detach().bfloat16().requires_grad_()
        assert torch.autograd.grad(module(BATCH, edge_weight=half).sum(), half)[0].dtype == torch.bfloat16


@pytest.mark.slow
def test_opcheck_and_compile():
    module, weights = hw.nn.WalkFeatures(GRAPH, features="all"), weights_for(GRAPH, torch.float32)
    torch.library.opcheck(ops.weighted_features, (weights, BATCH, module._graph(), module.like, module._specification))

    def forward(w):
        return module(BATCH, edge_weight=w.exp()).tanh()

    torch.testing.assert_close(
        gradients(torch.compile(forward, fullgraph=True), weights), gradients(forward, weights), rtol=0, atol=1e-5
    )


@pytest.mark.slow
def test_distributed_data_parallel_averages_the_gradients(tmp_path):
    code = f"""
import os, torch, torch.distributed as dist, hyperwalk_gpu as hw
os.environ["GLOO_SOCKET_IFNAME"] = "lo"
torch.set_num_threads(1)
class Model(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.features = hw.nn.WalkFeatures(hw.Hypergraph.from_edges({EDGES}))
        self.logs = torch.nn.Parameter(torch.zeros(7))
    def forward(self, batch):
        return self.features(batch, edge_weight=self.logs.exp()).sum()
batches, rank = torch.tensor([[[0, 7]], [[2, 8]]]), int(os.fork() == 0)
dist.init_process_group("gloo", init_method="file://{tmp_path}/store", rank=rank, world_size=2)
shared, alone = torch.nn.parallel.DistributedDataParallel(Model()), Model()
for _ in range(2):
    shared(batches[rank]).backward()
alone(batches[:, 0]).backward()
if rank == 0:
    got, want = shared.module.logs.grad, alone.logs.grad
    print(torch.allclose(got, want, atol=1e-5), want.abs().max().item() > 0.01)
dist.destroy_process_group()
"""
    assert python(code).split() == ["True", "True"]


def test_explain_names_the_hyperedges_that_a_score_rests_on(cli):
    graph = hw.Hypergraph.from_edges(EDGES, weights := weights_for(GRAPH).detach().requires_grad_(), 14)
    result = hw.explain(graph, [0, 2, 8], steps=3)
    (gradient,) = torch.autograd.grad(dense_reference(graph, BATCH[1:2], weights, 3)[0, 1], weights)
    want = dict(zip(map(tuple, EDGES), (gradient * weights).tolist(), strict=True))
    assert result.reliance["lrw_js"].tolist() == pytest.approx([want[tuple(edge)] for edge in result.hyperedges])
    assert (np.diff(result.reliance["lrw_js"]) <= 0).all() and len(result.hyperedges) == 6
    arguments = "explain", "examples/coauthors.txt", "ash", "cedar", "oak"
    assert " ".join(json.loads(cli(*arguments, "--json").out)["hyperedges"][0]) in cli(*arguments).out


def test_the_example_wins_back_half_of_what_the_noise_cost(capsys):
    with torch.random.fork_rng():
        runpy.run_path("examples/learn_weights.py")
    clean, noisy, learned = map(float, re.findall(r"0\.\d+", capsys.readouterr().out))
    assert clean - noisy > 0.02 and learned - noisy > (clean - noisy) / 2
