"""The transition matrix P, in the factored form that every backend multiplies by.

P = D^-1 W, where W_ij sums c_e = w_e (|e| - 1)^sigma over the hyperedges that hold both i and j, and D holds W's
row sums (the strengths). Small hyperedges are expanded into `cliques`. Larger ones go through the incidence matrix,
so that a hyperedge costs its size and never its size squared:

    (P x)_i = sum_j cliques_ij x_j + sum_e incident_ie (T_e - x_i),    T_e = sum_j large_ej x_j

Column i of K S is x_K, where x_0 = 0 and x_k = P (x_k-1 + unit_i): every K on the way comes free. Row i follows
from column i, because d_i s_ix = d_x s_xi.

Vertices are renumbered so that those around one hub are together. Their walks reach the same places, so the non-zeros
of S gather into fewer panels of columns, and the kernels skip the rest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import torch

from .hypergraph import Hypergraph

_LARGEST_CLIQUE = 3  # t (t - 1) entries against 2 t through the incidence matrix
_SAMPLES = 4


class Csr(NamedTuple):
    offsets: torch.Tensor  # int64 [rows + 1]
    columns: torch.Tensor  # int64
    values: torch.Tensor  # float64

    @classmethod
    def from_scipy(cls, matrix: sp.csr_array, device: torch.device) -> Csr:
        matrix.sort_indices()
        return cls(
            torch.as_tensor(matrix.indptr, dtype=torch.int64, device=device),
            torch.as_tensor(matrix.indices, dtype=torch.int64, device=device),
            torch.as_tensor(matrix.data, dtype=torch.float64, device=device),
        )


class Reach(NamedTuple):
    """Estimates for one row of S."""

    nonzeros: float
    work: float  # entries of P that building it sparsely touches
    last_work: float  # the last step's part of that


@dataclass(frozen=True, eq=False)
class Walk:
    cliques: Csr  # [n, n]; an isolated vertex has a 1 on the diagonal
    incident: Csr  # [n, large]: c_e / d_i
    large: Csr  # [large, n]: ones
    coupling: torch.Tensor  # [large]: c_e
    strength: torch.Tensor  # [n]: d_i
    position: torch.Tensor  # int32 [n]: the number that each of the graph's vertices has here
    spread: float  # the greatest strength over the least c_e

    @classmethod
    def build(cls, graph: Hypergraph, sigma: float, device: torch.device) -> Walk:
        position, n = _positions(graph), graph.num_vertices
        sets = graph.edge_sets.relabel(position)
        log_coupling = np.log(graph.host_weights) + sigma * np.log(sets.sizes - 1.0)
        if len(sets) and np.ptp(log_coupling) > math.log(1e200):
            raise ValueError(f"the hyperedge weights, with sigma={sigma}, span over 200 orders of magnitude")
        coupling = np.exp(log_coupling - log_coupling.max(initial=-np.inf))
        strength = np.bincount(sets.members, np.repeat(coupling * (sets.sizes - 1), sets.sizes), n).astype(float)
        isolated = strength == 0
        strength[isolated] = 1
        inverse = sp.diags_array(1 / strength)

        is_small = sets.sizes <= _LARGEST_CLIQUE
        small, large = sets.take(is_small).matrix(n), sets.take(~is_small).matrix(n)
        upper = sp.triu(small.T @ sp.diags_array(coupling[is_small]) @ small, k=1)
        cliques = (inverse @ (upper + upper.T + sp.diags_array(isolated.astype(float)))).tocsr()
        incident = (inverse @ large.T @ sp.diags_array(coupling[~is_small])).tocsr()
        return cls(
            Csr.from_scipy(cliques, device),
            Csr.from_scipy(incident, device),
            Csr.from_scipy(large, device),
            torch.as_tensor(coupling[~is_small], device=device),
            torch.as_tensor(strength, device=device),
            torch.as_tensor(position, dtype=torch.int32, device=device),
            float(strength.max(initial=1) / coupling.min(initial=1)),
        )

    @property
    def num_vertices(self) -> int:
        return len(self.strength)

    @property
    def num_large(self) -> int:
        return len(self.coupling)

    @property
    def step_work(self) -> int:
        """The rows read or written by one product P x."""
        return len(self.cliques.columns) + 2 * len(self.large.columns) + self.num_vertices + self.num_large

    @property
    def device(self) -> torch.device:
        return self.strength.device


def _positions(graph: Hypergraph) -> np.ndarray:
    """Order by the best-connected neighbour, and then by a vertex's own number of links."""
    sets, n = graph.edge_sets, graph.num_vertices
    by_links = np.argsort(np.bincount(sets.members, np.repeat(sets.sizes - 1, sets.sizes), n), kind="stable")
    hub, position = np.empty((2, n), np.int64)
    hub[by_links] = np.arange(n)
    if len(sets):
        np.maximum.at(
            hub, sets.members, np.repeat(np.maximum.reduceat(hub[sets.members], sets.offsets[:-1]), sets.sizes)
        )
    position[by_links[np.argsort(hub[by_links], kind="stable")]] = np.arange(n)
    return position


def check_sigma(sigma: float) -> float:
    if not isinstance(sigma, Real) or not math.isfinite(sigma):
        raise ValueError(f"sigma must be a finite number, not {sigma!r}")
    return float(sigma)


def estimate_reach(graph: Hypergraph, steps: int) -> Reach:
    """Search outwards from a few fixed vertices: half evenly spread over the degrees, half over the incidences."""
    n, members = graph.num_vertices, graph.edge_sets.members
    if len(members) == 0:
        return Reach(1, 1, 1)
    quantiles = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    by_degree = np.argsort(graph.host_degrees, kind="stable")
    weighted = np.searchsorted(np.cumsum(graph.host_degrees[by_degree]), quantiles * len(members))
    sources = by_degree[np.concatenate([(quantiles * n).astype(np.int64), weighted])]

    to_vertices = graph.edge_sets.matrix(n).astype(bool)
    to_edges = to_vertices.T.tocsr()
    count = len(sources)
    reached = sp.csr_array((np.ones(count, dtype=bool), (np.arange(count), sources)), shape=(count, n))
    work = last = 0.0
    for step in range(steps):
        if reached.nnz > 0.2 * count * n:  # dense whatever follows
            last = 2.0 * len(members)
            return Reach(n, work + (steps - step) * last, last)
        edges = reached @ to_edges
        last = float(graph.host_degrees[reached.indices].sum() + graph.edge_sets.sizes[edges.indices].sum()) / count
        work += last
        reached = edges @ to_vertices
    return Reach(max(1.0, reached.nnz / count), work, last)
