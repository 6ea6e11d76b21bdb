"""A quick comparison of one backend with another, before it is trusted with a device."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import torch

from ..graph.candidates import Groups
from ..graph.hypergraph import Hypergraph
from ..graph.incidence import Incidence
from ..graph.sets import Sets
from ..runtime.devices import computing_on
from .base import Backend, Job

_VERTICES = 11
_CANDIDATES = [[0, 1], [0, 9], [5, 6], [0, 9, 10], [1, 2, 3, 8, 10]]


def _results(backend: Backend, job: Job, groups: Groups) -> Iterator[tuple[str, torch.Tensor]]:
    vertices = torch.arange(_VERTICES, device=job.walk.device)
    (block,), (rows,) = backend.rows(job, vertices), backend.sparse_rows(job, vertices)
    dense, sparse = vertices.new_zeros((2, len(groups)), dtype=torch.float64)
    table = dense.new_zeros(math.comb(_VERTICES + 1, 2))
    backend.overlap(block, groups, dense)
    yield "overlap", dense
    backend.sparse_overlap(rows, groups, sparse, job.budget, _VERTICES)
    yield "sparse_overlap", sparse
    backend.pair_table(block, table)
    yield "pair_table", table
    yield "reduce_pairs", backend.reduce_pairs(table, None, groups)
    yield "reduce_pairs", backend.reduce_pairs(table, torch.arange(groups.num_pairs, device=table.device), groups)


def disagreement(backend: Backend, trusted: Backend, device: torch.device) -> str | None:
    """Run every kernel on a tiny graph, in both dtypes. Returns what differs, or None; errors pass through."""
    edges = [[v, v + 1] for v in range(9)] + [[0, 1, 2, 3]]
    incidence = Incidence.of(Hypergraph.from_edges(edges, num_vertices=_VERTICES), -1.0)
    groups = Groups.from_sets(Sets.from_lists(_CANDIDATES)).to(device)
    with computing_on(device):
        for dtype, tolerance in ((torch.float32, 2e-5), (torch.float64, 1e-10)):
            results = (
                _results(each, Job(each.walk(incidence, device, dtype, False), (2,), dtype, 2**24), groups)
                for each in (backend, trusted)
            )
            for (kernel, got), (_, want) in zip(*results, strict=True):
                ours, theirs = got.cpu().numpy(), want.cpu().numpy()
                if not np.allclose(ours, theirs, rtol=0, atol=tolerance) or ((ours == 0) != (theirs == 0)).any():
                    return f"its {kernel} kernel differs from torch by {np.abs(ours - theirs).max():.2g} in {dtype}"
    return None
