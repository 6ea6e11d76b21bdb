"""Coordinated matrix minimisation (Zhang, Cui, Jiang and Chen 2018).

Minimise || H H^T + U diag(lambda) U^T - F F^T ||^2 over lambda in [0, 1] and F >= 0, in turns; a candidate's score
is its lambda. Both turns use projected gradient steps here, where the authors use projected Newton and interior-point
solvers, which need dense n x n and n^2 x c matrices.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets
from ..runtime.limits import check_count
from .matrices import check_limit, clique_entries

MAX_VERTICES, MAX_CANDIDATES, MAX_ENTRIES = 10_000, 10_000, 20_000_000
_ROUNDS = _STEPS = 100
_TOLERANCE = 1e-4
_BARRIER = 1e-9
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


def _slope(x: np.ndarray, gradient: np.ndarray, upper: float) -> float:
    """The norm of the projected gradient."""
    return float(np.linalg.norm(np.clip(x - gradient, 0, upper) - x))


def minimise(objective: Objective, x: np.ndarray, upper: float, enough: float) -> tuple[np.ndarray, float, np.ndarray]:
    """Spectral projected gradient on the box [0, upper]. Returns the point, its value and its gradient."""
    value, gradient = objective(x)
    recent, length = [value], 1 / max(1.0, float(np.abs(gradient).max()))
    for _ in range(_STEPS):
        if _slope(x, gradient, upper) <= enough:
            break
        step = np.clip(x - length * gradient, 0, upper) - x
        for _halving in range(40):
            new_value, new_gradient = objective(x + step)
            if new_value <= max(recent[-5:]) + 1e-4 * np.vdot(gradient, step):
                break
            step /= 2
        else:
            break
        curvature = np.vdot(step, new_gradient - gradient)
        length = float(np.vdot(step, step) / curvature) if curvature > 0 else 2 * length
        x, value, gradient = x + step, new_value, new_gradient
        recent.append(value)
    return x, value, gradient


def _factor_objective(target: sp.csr_array, factors: np.ndarray) -> tuple[float, np.ndarray]:
    """|| G - F F^T ||^2, less the constant || G ||^2."""
    gram, product = factors.T @ factors, target @ factors
    return float(np.vdot(gram, gram) - 2 * np.vdot(factors, product)), 4 * (factors @ gram - product)


def _choice_objective(overlaps: sp.csr_array, gains: np.ndarray, chosen: np.ndarray) -> tuple[float, np.ndarray]:
    """lambda^T Q lambda - 2 r^T lambda, with Q_ab = |a & b|^2 and r_a = |F^T u_a|^2 - |H^T u_a|^2."""
    product = overlaps @ chosen
    return float(chosen @ (product - 2 * gains)), 2 * (product - gains)


class Cmm:
    """Scores depend on the whole candidate set, which must come in one call."""

    def __init__(self, graph: Hypergraph, rank: int = 30, seed: int = 0) -> None:
        self._rank, self._seed = check_count("rank", rank, 1, 1000), check_count("seed", seed, 0)
        check_limit("cmm", "vertices", int((graph.host_degrees > 0).sum()), MAX_VERTICES)
        check_limit("cmm", "pairs within hyperedges", clique_entries(graph.edge_sets), MAX_ENTRIES)
        self._graph = graph

    def __call__(self, sets: Sets) -> np.ndarray:
        check_limit("cmm", "candidates", len(sets), MAX_CANDIDATES)
        check_limit("cmm", "pairs within candidates", clique_entries(sets), MAX_ENTRIES)
        if len(sets) == 0:
            return np.empty(0)
        used = np.union1d(self._graph.edge_sets.members, sets.members)
        edges, members = (s.matrix(self._graph.num_vertices)[:, used] for s in (self._graph.edge_sets, sets))
        observed, overlaps = (edges.T @ edges).tocsr(), (members @ members.T).power(2)
        covered = (members @ edges.T).power(2).sum(axis=1)
        scale = 2 * np.sqrt(observed.sum() / len(used) ** 2 / self._rank)
        factors = np.random.default_rng(self._seed).uniform(0, scale, (len(used), self._rank))
        chosen, last = np.zeros(len(sets)), np.inf
        enough = _TOLERANCE * _slope(factors, _factor_objective(observed, factors)[1], np.inf)
        for _ in range(_ROUNDS):
            target = (observed + members.T @ sp.diags_array(chosen) @ members).tocsr()
            factors = minimise(partial(_factor_objective, target), factors, np.inf, enough)[0]
            gains = ((members @ factors) ** 2).sum(axis=1) - covered
            chosen, value, gradient = minimise(partial(_choice_objective, overlaps, gains), chosen, 1, 1e-8)
            residual = value + _factor_objective(observed, factors)[0]
            if abs(last - residual) < _TOLERANCE:
                break
            last = residual
        # An interior-point solver stops at barrier / |gradient| from a bound, which orders the many ties there.
        gap = _BARRIER / np.maximum(np.abs(gradient), 1e-3)
        return np.where(chosen < 1e-6, gap, np.where(chosen > 1 - 1e-6, 1 - gap, chosen))
