"""The two local indices: common neighbours, and resource allocation."""

from __future__ import annotations

import numpy as np
import torch

from ..engine.engine import Engine
from ..engine.settings import Settings
from ..graph.candidates import Groups
from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets
from .matrices import mean_over_pairs, neighbours


class Hcn:
    """The mean over pairs of |N(i) & N(j)|, where a vertex is not its own neighbour."""

    def __init__(self, graph: Hypergraph) -> None:
        self._neighbours = neighbours(graph, "hcn")

    def __call__(self, sets: Sets) -> np.ndarray:
        # A vertex next to c members is a common neighbour of c (c - 1) / 2 pairs.
        members, totals = sets.matrix(self._neighbours.shape[0]), np.empty(len(sets))
        for span in sets.spans(np.diff(self._neighbours.indptr)[sets.members], 2**23):
            counts = members[span] @ self._neighbours
            counts.data *= counts.data - 1
            totals[span] = counts.sum(axis=1)
        return totals / (sets.sizes * (sets.sizes - 1))


class Hpra:
    """HPRA-CHS (Kumar et al. 2020): the mean over pairs of R = W + W D^-1 W.

    R is 2 D S at K = 2, so it comes from the engine: R_ij = 2 (s_ij + s_ji) d_i d_j / (d_i + d_j).
    """

    def __init__(self, graph: Hypergraph) -> None:
        self._engine = two_step_engine(graph, torch.float64)
        self._degrees = np.maximum(graph.host_degrees, 1).astype(np.float64)

    def _similarity(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        lrw = (
            self._engine.run(Groups.from_pairs(torch.from_numpy(low), torch.from_numpy(high)), ["lrw"])[0, 0]
            .cpu()
            .numpy()
        )
        return np.asarray(2 * lrw / (1 / self._degrees[low] + 1 / self._degrees[high]))

    def __call__(self, sets: Sets) -> np.ndarray:
        return mean_over_pairs(sets, len(self._degrees), self._similarity)


def two_step_engine(graph: Hypergraph, dtype: torch.dtype) -> Engine:
    """K = 2, without the hyperedges' weights."""
    unweighted = Hypergraph(graph.edge_sets, graph.label_index, np.ones(graph.num_edges), None, graph.dropped)
    return Settings.check(unweighted, [2], graph.device, dtype=dtype).engine(unweighted)
