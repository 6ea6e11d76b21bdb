"""The paper's equations as written, in float64: slow, obvious, and the yardstick for tests and benchmarks.

Nothing here is shared with the engine. Hyperedges and candidates are collections of indices from 0 to n - 1.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np
import scipy.sparse as sp

Rows = np.ndarray | Mapping[int, np.ndarray]  # S, or the rows of it that are needed


def transition(
    edges: Iterable[Iterable[int]], n: int, weights: Sequence[float] | None = None, sigma: float = -1.0
) -> sp.csr_array:
    """P = D_v^-1 W (equation 1). A walker at an isolated vertex stays there."""
    rows, columns, values = [], [], []
    for index, edge in enumerate(edges):
        members = set(edge)
        for i, j in combinations(members, 2):
            rows += [i, j]
            columns += [j, i]
            values += [(1.0 if weights is None else weights[index]) * (len(members) - 1.0) ** sigma] * 2
    adjacency = sp.csr_array((values, (rows, columns)), shape=(n, n), dtype=np.float64)
    adjacency = adjacency + sp.diags_array((adjacency.sum(axis=1) == 0).astype(np.float64))
    return (sp.diags_array(1 / adjacency.sum(axis=1)) @ adjacency).tocsr()


def distributions(p: sp.csr_array, steps: int, vertices: Sequence[int]) -> np.ndarray:
    """The given rows of S = (P + ... + P^K) / K (equation 2)."""
    power = np.zeros((len(vertices), p.shape[0]))
    power[np.arange(len(vertices)), vertices] = 1
    total = np.zeros_like(power)
    for _ in range(steps):
        power = power @ p
        total += power
    return total / steps


def generalised_js(rows: Sequence[np.ndarray]) -> float:
    """sum_i 1/t sum_x p_i(x) log2(p_i(x) / r(x)), where r is the mean of the p_i (equations 4 and 6)."""
    r = np.mean(rows, axis=0)
    return float(np.mean([np.sum(p[p > 0] * np.log2(p[p > 0] / r[p > 0])) for p in rows]))


def lrw(s: Rows, e: Sequence[int]) -> float:
    """Equation 3."""
    return float(np.mean([s[i][j] + s[j][i] for i, j in combinations(e, 2)]))


def lrw_js(s: Rows, e: Sequence[int]) -> float:
    """Equation 5."""
    return 1 - float(np.mean([generalised_js([s[i], s[j]]) for i, j in combinations(e, 2)]))


def lrw_gjs(s: Rows, e: Sequence[int]) -> float:
    """Equation 7."""
    return 1 - generalised_js([s[i] for i in e]) / float(np.log2(len(e)))


def lrw_js_min(s: Rows, e: Sequence[int]) -> float:
    """Not in the paper: the least, over the members, of the mean JS similarity to the other members."""
    return min(float(np.mean([lrw_js(s, [i, j]) for j in e if j != i])) for i in e)


INDICES: dict[str, Callable[[Rows, Sequence[int]], float]] = {
    index.__name__: index for index in (lrw, lrw_js, lrw_gjs, lrw_js_min)
}


def score(p: sp.csr_array, candidates: Iterable[Iterable[int]], method: str, steps: int) -> np.ndarray:
    """One index for each candidate. Negative members are padding."""
    sets = [sorted({int(v) for v in candidate if v >= 0}) for candidate in candidates]
    needed = sorted({v for e in sets for v in e})
    s = dict(zip(needed, distributions(p, steps, needed), strict=True))
    return np.array([INDICES[method](s, e) for e in sets])
