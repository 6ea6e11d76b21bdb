import subprocess
import sys

import numpy as np
import torch

from hyperwalk_gpu import reference

STRATEGIES = ["rows", "table", "columns", "sparse", "fused"]
TOLERANCE = {torch.float32: 1e-5, torch.float64: 1e-10}
COMMAND = [sys.executable, "-m", "hyperwalk_gpu"]


def interpreted(engine):
    return engine == {"backend": "triton", "device": "cpu"}


def random_batch(n, count, largest=6, seed=0):
    rng = np.random.default_rng(seed)
    batch = np.stack([rng.choice(n, largest, replace=False) for _ in range(count)])
    batch[np.arange(largest) >= rng.integers(2, largest + 1, (count, 1))] = -1
    return torch.from_numpy(batch)


def expected(graph, batch, method, steps, sigma=-1.0):
    edges = graph.encode(graph.edges()).tolist()
    p = reference.transition(
        [[v for v in e if v >= 0] for e in edges], graph.num_vertices, graph.weights.tolist(), sigma
    )
    return reference.score(p, batch.tolist(), method, steps)


def assert_matches_reference(scorer, batch, sigma=-1.0, methods=tuple(reference.INDICES)):
    for method, scores in scorer.score_many(batch, methods).items():
        want = expected(scorer.graph, batch, method, scorer.steps, sigma)
        assert (scores.dtype, scores.device) == (scorer.dtype, scorer.device)
        np.testing.assert_allclose(scores.cpu(), want, rtol=0, atol=TOLERANCE[scorer.dtype], err_msg=method)
        np.testing.assert_array_equal(scores.cpu() == 0, np.abs(want) < 1e-14, err_msg=f"the zeros of {method}")


def edge_sets(graph):
    return {frozenset(edge) for edge in graph.edges()}


def sets_of(*edges):
    return {frozenset(edge) for edge in edges}


def python(code, **options):
    """Runs code in a fresh interpreter, and returns what it printed."""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=400, **options)
    assert result.returncode == 0, result.stderr[-3000:]
    return result.stdout
