"""HPLS-style prediction from loops, after Pan et al. 2021. No code is public, and the formulas are reconstructed.

With A = off(H H^T) and B = off(H^T H), a set's features are how much its presence changes log tr(A^tau) and
log tr(B^tau), for tau = 2..cutoff. Logistic regression on those features, scaled by |e|^-gamma, tells observed
hyperedges from all the candidates.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit

from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets
from ..runtime.limits import check_count
from .matrices import check_limit, clique_entries, projection

MAX_SIDE, MAX_CANDIDATES, MAX_ENTRIES, MAX_SIZE = 10_000, 100_000, 5_000_000, 500
_GAMMAS = np.linspace(0, 2, 21)
_RIDGE = 1e-6  # the features are nearly collinear
_COLUMNS = 64


def _trace_changes(terms: Sequence[np.ndarray]) -> np.ndarray:
    """tr(changed^tau) - tr(observed^tau) = sum_j j tr(N_j R_tau-j), with R_0 = I and R_k = sum_j N_j R_k-j.

    terms[j - 1] is N_j, [sets, t, t]. Returns [sets, len(terms) - 1], for tau from 2.
    """
    series = [np.broadcast_to(np.eye(terms[0].shape[1]), terms[0].shape)]
    changes = []
    for tau in range(1, len(terms) + 1):
        products = [terms[j - 1] @ series[tau - j] for j in range(1, tau + 1)]
        series.append(np.sum(products, axis=0))
        changes.append(sum(j * np.einsum("gii->g", product) for j, product in enumerate(products, 1)))
    return np.stack(changes[1:], axis=1)


def _power_entries(
    apply: Callable[[np.ndarray], np.ndarray], side: int, rows: np.ndarray, columns: np.ndarray, most: int
) -> np.ndarray:
    """(M^k)[rows, columns] for k = 0..most, from blocks of columns."""
    entries, order = np.empty((most + 1, len(rows))), np.argsort(columns, kind="stable")
    bounds = np.searchsorted(columns[order], np.arange(0, side + _COLUMNS, _COLUMNS))
    for block, start in enumerate(range(0, side, _COLUMNS)):
        chosen, x = order[bounds[block] : bounds[block + 1]], np.eye(side, min(_COLUMNS, side - start), -start)
        for power in range(most + 1):
            x = apply(x) if power else x
            entries[power, chosen] = x[rows[chosen], columns[chosen] - start]
    return entries


def loop_features(graph: Hypergraph, candidates: Sets, cutoff: int) -> np.ndarray:
    """[observed hyperedges + candidates, cutoff - 1, 2]. A candidate that is observed gets that hyperedge's."""
    m, everything = graph.num_edges, Sets.concatenate([graph.edge_sets, candidates])
    used, members = np.unique(everything.members, return_inverse=True)
    n, everything = len(used), Sets(everything.offsets, members)
    sets = everything.matrix(n)
    by_vertices, by_edges = projection(sets[:m].T.tocsr()), projection(sets[:m])
    sign = np.where(np.arange(len(everything)) < m, -1.0, 1.0)  # remove an observed set, add a candidate
    changes = np.empty((len(everything), cutoff - 1, 2))

    groups = list(everything.by_size())
    rows = np.concatenate([np.repeat(part, part.shape[1], axis=1).ravel() for _, part in groups] + [np.arange(n)])
    columns = np.concatenate([np.tile(part, part.shape[1]).ravel() for _, part in groups] + [np.arange(n)])
    entries, start = _power_entries(by_vertices, n, rows, columns, cutoff), 0
    for chosen, part in groups:
        count, size = part.shape
        blocks = entries[:cutoff, start : start + count * size**2].reshape(cutoff, count, size, size)
        changes[chosen, :, 0] = _trace_changes(list(sign[chosen, None, None] * ((1 - np.eye(size)) @ blocks)))
        start += count * size**2

    diagonals = _power_entries(by_edges, m, np.arange(m), np.arange(m), cutoff)
    scalars = np.zeros((cutoff, len(everything)))
    scalars[:, :m] = -diagonals[1:]
    for start in range(m, len(everything), _COLUMNS):
        shared = x = (sets[:m] @ sets[start : start + _COLUMNS].T).toarray()
        for k in range(2, cutoff + 1):
            x = by_edges(x) if k > 2 else x
            scalars[k - 1, start : start + _COLUMNS] = np.einsum("ij,ij->j", shared, x)
    changes[:, :, 1] = _trace_changes(list(scalars[:, :, None, None]))

    # Traces count walks, so one that is not 0 is at least 1; a trace of 0 is read as 1 too.
    traces = np.maximum(np.stack([entries[2:, -n:].sum(axis=1), diagonals[2:].sum(axis=1)], axis=1), 1)
    features = sign[:, None, None] * np.log1p(np.maximum(changes / traces, np.maximum(1 / traces, 1e-15) - 1))
    return np.asarray(features[everything.first_occurrences()])


def _fit(design: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Damped Newton steps from `weights`. Returns the penalised negative log-likelihood and the weights."""

    def loss(w: np.ndarray) -> float:
        logits = design @ w
        return float(np.logaddexp(0, logits).sum() - labels @ logits + _RIDGE / 2 * w @ w)

    weights = min(weights, np.zeros_like(weights), key=loss)
    current = loss(weights)
    for _ in range(50):
        p = expit(design @ weights)
        hessian = (design.T * (p * (1 - p))) @ design + _RIDGE * np.eye(len(weights))
        step = np.linalg.solve(hessian, design.T @ (p - labels) + _RIDGE * weights)
        while (better := loss(weights - step)) > current and np.abs(step).max() > 1e-9:
            step /= 2
        weights, current, gain = weights - step, better, current - better
        if gain < 1e-4:
            break
    return current, weights


def regress(features: np.ndarray, sizes: np.ndarray, observed: int) -> np.ndarray:
    """The candidates' probabilities, at the gamma of greatest likelihood. The first `observed` rows are the ones."""
    flat, labels = features.reshape(len(features), -1), (np.arange(len(features)) < observed).astype(np.float64)
    best, logits, weights = np.inf, np.empty(0), np.zeros(flat.shape[1] + 1)
    for gamma in _GAMMAS:
        scaled = flat * sizes[:, None] ** -gamma
        spread = scaled.std(axis=0)
        design = np.column_stack([np.ones(len(flat)), (scaled - scaled.mean(axis=0)) / np.where(spread, spread, 1)])
        loss, weights = _fit(design, labels, weights)
        if loss < best:
            best, logits = loss, design[observed:] @ weights
    return np.asarray(expit(logits))


class Hpls:
    """Scores depend on the whole candidate set, which must come in one call."""

    def __init__(self, graph: Hypergraph, cutoff: int = 8) -> None:
        self._graph, self._cutoff = graph, check_count("cutoff", cutoff, 2, 20)
        check_limit("hpls", "vertices", int((graph.host_degrees > 0).sum()), MAX_SIDE)
        check_limit("hpls", "hyperedges", graph.num_edges, MAX_SIDE)

    def at_cutoffs(self, sets: Sets, cutoffs: Sequence[int]) -> list[np.ndarray]:
        """Scores for several cutoffs, which share their features."""
        everything = Sets.concatenate([self._graph.edge_sets, sets])
        check_limit("hpls", "candidates", len(sets), MAX_CANDIDATES)
        check_limit("hpls", "vertices in a hyperedge or candidate", everything.sizes.max(initial=0), MAX_SIZE)
        check_limit("hpls", "pairs within hyperedges and candidates", clique_entries(everything), MAX_ENTRIES)
        if len(sets) == 0 or self._graph.num_edges == 0:
            return [np.zeros(len(sets)) for _ in cutoffs]
        features = loop_features(self._graph, sets, max(cutoffs))
        return [regress(features[:, : cutoff - 1], everything.sizes, self._graph.num_edges) for cutoff in cutoffs]

    def __call__(self, sets: Sets) -> np.ndarray:
        return self.at_cutoffs(sets, [self._cutoff])[0]
