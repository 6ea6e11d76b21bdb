"""HPRA without candidates (Kumar et al. 2020): hyperedges sampled by resource allocation."""

from __future__ import annotations

import numpy as np
import torch

from ..graph.hypergraph import Hypergraph
from ..graph.sets import PAD, Sets
from .local import two_step_engine


def generate(graph: Hypergraph, count: int, rng: np.random.Generator) -> Sets:
    """Draw a size and a first vertex by degree, then members in proportion to sum_x R_xv over those so far.

    As in the original, results may repeat, may be observed, and end short if nothing is left to draw.
    """
    engine, n, parts = two_step_engine(graph, torch.float32), graph.num_vertices, []
    each = max(1, 2**22 // n)
    for start in range(0, count, each):
        sizes = rng.choice(graph.edge_sets.sizes, min(each, count - start))
        members = np.full((len(sizes), sizes.max()), PAD)
        members[:, 0] = rng.choice(graph.edge_sets.members, len(sizes))
        resource, growing = np.zeros((len(sizes), n)), np.arange(len(sizes))
        for place in range(1, sizes.max()):
            growing = growing[sizes[growing] > place]
            last = members[growing, place - 1]
            rows = engine.distributions(torch.from_numpy(last))[0].cpu().numpy()
            resource[growing] += graph.host_degrees[last, None] * rows  # R = 2 D S
            resource[growing[:, None], members[growing, :place]] = 0
            totals = np.cumsum(resource[growing], axis=1)
            growing, totals = growing[totals[:, -1] > 0], totals[totals[:, -1] > 0]
            members[growing, place] = (totals <= rng.random((len(growing), 1)) * totals[:, -1:]).sum(axis=1)
        parts.append(Sets.from_padded(members))
    return Sets.concatenate(parts)
