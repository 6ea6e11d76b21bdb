"""Each baseline against its definition, computed by brute force."""

from itertools import combinations

import numpy as np
import pytest
import torch
from scipy.optimize import lsq_linear

import hyperwalk_gpu as hw
from hyperwalk_gpu.baselines import cmm, hkatz, hpls
from hyperwalk_gpu.baselines.hpra_generator import generate
from hyperwalk_gpu.graph.sets import Sets

from ..helpers import random_batch

SMALL = hw.Hypergraph.from_edges([[0, 1, 2], [2, 3]])


def off(matrix):
    return matrix - np.diag(np.diag(matrix))


def score(graph, candidates, method, **parameters):
    return hw.Scorer(graph, dtype=torch.float64).score(candidates, method, **parameters).numpy()


def test_hpra_by_hand():
    assert score(SMALL, [[0, 1], [0, 2], [0, 3], [2, 3]], "hpra").tolist() == pytest.approx([5 / 8, 3 / 4, 1 / 4, 1])


@pytest.mark.parametrize("edges", [14, 60])  # Katz inverts on the smaller side
def test_pair_indices(edges, monkeypatch):
    graph = hw.datasets.communities(30, edges)
    candidates, h = graph.decode(random_batch(30, 40)), graph.incidence.to_dense().double().numpy()
    a, w = off(h @ h.T), off(h / (h.sum(axis=0) - 1) @ h.T)
    radius = np.linalg.eigvalsh(a)[-1]

    def check(matrix, method, **parameters):
        want = [np.mean([matrix[i, j] for i, j in combinations(candidate, 2)]) for candidate in candidates]
        np.testing.assert_allclose(score(graph, candidates, method, **parameters), want, rtol=1e-6, atol=1e-12)

    check(np.sign(a) @ np.sign(a), "hcn")
    check(w + w / np.maximum(h.sum(axis=1), 1) @ w, "hpra")
    series = sum(np.linalg.matrix_power(a * 0.5 / radius, power) for power in range(1, 60))
    check(series, "hkatz")
    check(np.linalg.inv(np.eye(30) - 1.5 / radius * a), "hkatz", beta=1.5 / radius, divergent="inverse")
    with pytest.raises(ValueError, match=f"diverges.*{1 / radius:.4g}"):
        score(graph, candidates, "hkatz", beta=1.5 / radius)
    monkeypatch.setattr(hkatz, "MAX_DENSE_SIDE", 5)
    check(series, "hkatz")


def test_loop_features():
    graph = hw.datasets.communities(14, 16)
    edges, candidates = graph.edges(), [[0, 13], [1, 5, 9], graph.edges()[3]]

    def log_traces(sets):
        h = Sets.from_lists(sets).matrix(14).toarray()
        return np.log(
            [[np.trace(np.linalg.matrix_power(off(m), tau)) for m in (h.T @ h, h @ h.T)] for tau in range(2, 8)]
        )

    others = [[edge for edge in edges if edge != e] for e in edges + candidates]
    want = [log_traces([*rest, e]) - log_traces(rest) for e, rest in zip(edges + candidates, others, strict=True)]
    np.testing.assert_allclose(hpls.loop_features(graph, Sets.from_lists(candidates), 7), want, atol=1e-9)


def test_cmms_least_squares_step():
    rng = np.random.default_rng(0)
    u, residual = (rng.random((6, 9)) < 0.4).astype(float), rng.normal(0.4, 0.8, (9, 9))
    design = np.stack([np.outer(row, row).ravel() for row in u], axis=1)
    gains = np.einsum("ai,ij,aj->a", u, residual, u)
    found = cmm.minimise(lambda x: cmm._choice_objective((u @ u.T) ** 2, gains, x), np.zeros(6), 1, 1e-10)[0]
    np.testing.assert_allclose(found, lsq_linear(design, residual.ravel(), (0, 1), tol=1e-12).x, atol=1e-5)


def test_cmm_fills_the_gap_in_a_block():
    blocks = [edge for start in (0, 6) for edge in combinations(range(start, start + 6), 3)]
    inside, across = score(hw.Hypergraph.from_edges(blocks[1:]), [blocks[0], [0, 7, 8]], "cmm", rank=2)
    assert 1 >= inside > across >= 0


def test_hpls_separates_real_from_fake(graph):
    assert hw.evaluate(graph, "hpls", alpha=0.2, trials=1, parameters={"hpls": {"cutoff": 6}})[0]["auroc"] > 0.7


@pytest.mark.parametrize("method", ["cmm", "hpls"])
def test_size_limits(method):
    with pytest.raises(ValueError, match=f"{method} is limited to 10,000 vertices"):
        score(hw.Hypergraph.from_edges(np.arange(10_002).reshape(-1, 2)), [[0, 2]], method)
    with pytest.raises(ValueError, match=f"{method} is limited to .* candidates"):
        score(SMALL, torch.tensor([[0, 3]] * 100_001), method)


@pytest.mark.parametrize("method", ["hcn", "hkatz", "hpra", "cmm", "hpls"])
def test_empty_batches_and_isolated_vertices(method):
    graph = hw.Hypergraph.from_edges([[0, 1]], num_vertices=4)
    assert score(graph, [], method).shape == (0,)
    assert np.isfinite(score(graph, [[2, 3], [0, 1], [0, 2]], method)).all()
    with pytest.raises(ValueError, match="no parameter 'gamma'"):
        score(graph, [[0, 1]], method, gamma=1)


def test_the_hpra_generator_samples_by_resource():
    pairs = [tuple(edge) for edge in generate(SMALL, 20_000, np.random.default_rng(0)).tolist() if len(edge) == 2]
    # Start at 2 (2/5) and take 3 (1 of 5/2), or start at 3 (1/5) and take 2 (1 of 3/2).
    assert pairs.count((2, 3)) / len(pairs) == pytest.approx(2 / 5 * 2 / 5 + 1 / 5 * 2 / 3, abs=0.015)
    assert len(pairs) == pytest.approx(10_000, abs=300)
    apart = generate(hw.Hypergraph.from_edges([[0, 1], [2, 3, 4]]), 50, np.random.default_rng(0))
    assert all(max(edge) < 2 or min(edge) >= 2 for edge in apart.tolist())
