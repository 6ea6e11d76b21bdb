"""The Katz index on A = H H^T - D_v."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh

from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets
from ..runtime.limits import check_choice
from .matrices import check_limit, mean_over_pairs, off_diagonal, projection

MAX_DENSE_SIDE = 6_000  # past this many vertices and hyperedges, the series is summed instead of inverted
_MAX_TERMS = 2_000


def spectral_radius(graph: Hypergraph) -> float:
    n = graph.num_vertices
    if graph.num_edges == 0:
        return 0.0
    adjacency = projection(graph.edge_sets.matrix(n).T.tocsr())
    if n < 16:
        return float(np.linalg.eigvalsh(adjacency(np.eye(n)))[-1])
    operator = LinearOperator((n, n), lambda x: adjacency(x.reshape(n, 1)), dtype=np.float64)
    return float(eigsh(operator, k=1, which="LA", v0=np.ones(n), tol=1e-8, return_eigenvectors=False)[0])


class HKatz:
    """The mean over pairs of sum_l beta^l A^l = (I - beta A)^-1 - I.

    The series converges only below 1 / spectral radius; the default beta is half of that. A larger one is an error,
    unless `divergent="inverse"` asks for the inverse anyway, which then counts no walks and may be negative.
    """

    _incidence: sp.csr_array
    _columns: Callable[[np.ndarray], np.ndarray]

    def __init__(self, graph: Hypergraph, beta: float | None = None, divergent: str = "error") -> None:
        check_choice("divergent option", divergent, ("error", "inverse"))
        radius = spectral_radius(graph)
        beta = 0.5 / max(radius, 1) if beta is None else beta
        if not isinstance(beta, Real) or not 0 < beta < math.inf:
            raise ValueError(f"beta must be a positive number, not {beta!r}")
        converges = beta * radius < 1 - 1e-7
        if not converges and divergent == "error":
            raise ValueError(
                f"the Katz series diverges: beta={beta:g} is not below 1 / spectral radius = {1 / radius:.4g}; "
                "lower it, or set divergent=inverse to take the matrix inverse anyway"
            )
        self._incidence = graph.edge_sets.matrix(graph.num_vertices).T.tocsr()
        if min(self._incidence.shape) <= MAX_DENSE_SIDE or not converges:
            check_limit("hkatz past convergence", "vertices or hyperedges", min(self._incidence.shape), MAX_DENSE_SIDE)
            self._columns = self._by_inverse(float(beta))
        else:
            terms = math.ceil(math.log(1e-13 * (1 - beta * radius)) / math.log(beta * radius))
            check_limit(f"hkatz with beta={beta:g} on a large graph", "terms of the series", terms, _MAX_TERMS)
            self._columns = self._by_series(float(beta), terms)

    def _by_inverse(self, beta: float) -> Callable[[np.ndarray], np.ndarray]:
        """Columns that are right off the diagonal, from an inverse on the smaller side of H."""
        h, (n, m) = self._incidence, self._incidence.shape
        scaled = sp.diags_array(1 / (1 + beta * np.diff(h.indptr))) @ h
        # Woodbury, with E = I + beta D_v: (E - beta H H^T)^-1 = E^-1 + beta E^-1 H (I - beta H^T E^-1 H)^-1 H^T E^-1
        inner = off_diagonal(h @ h.T) if n <= m else h.T @ scaled
        try:
            inverse = np.linalg.inv(np.eye(min(n, m)) - beta * inner.toarray())
        except np.linalg.LinAlgError as error:
            raise ValueError(f"I - beta A has no inverse at beta={beta:g}") from error
        if n <= m:
            return lambda vertices: inverse[:, vertices]
        return lambda vertices: scaled @ (beta * (scaled[vertices] @ inverse)).T

    def _by_series(self, beta: float, terms: int) -> Callable[[np.ndarray], np.ndarray]:
        adjacency = projection(self._incidence)

        def columns(vertices: np.ndarray) -> np.ndarray:
            x = np.zeros((self._incidence.shape[0], len(vertices)))
            for _ in range(terms):
                x[vertices, np.arange(len(vertices))] += 1
                x = beta * adjacency(x)
            return x

        return columns

    def _similarity(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        vertices, column = np.unique(high, return_inverse=True)
        values, each = np.empty(len(low)), max(1, 2**21 // max(self._incidence.shape))
        for start in range(0, len(vertices), each):
            span = slice(*np.searchsorted(column, [start, start + each]))
            values[span] = self._columns(vertices[start : start + each])[low[span], column[span] - start]
        return values

    def __call__(self, sets: Sets) -> np.ndarray:
        return mean_over_pairs(sets, self._incidence.shape[0], self._similarity)
