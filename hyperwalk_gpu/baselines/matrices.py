"""What the baselines share: projections of the hypergraph, size limits, and means over pairs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..engine.engine import check_pairwise
from ..engine.pairs import Pairs
from ..graph.candidates import Groups
from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets

MAX_CLIQUE_ENTRIES = 200_000_000
_PAIRS_AT_ONCE = 2**22


def check_limit(method: str, what: str, value: float, most: int) -> None:
    if value > most:
        raise ValueError(f"{method} is limited to {most:,} {what}, and this job has {int(value):,}")


def clique_entries(sets: Sets) -> int:
    return int((sets.sizes**2).sum())


def off_diagonal(matrix: sp.sparray) -> sp.csr_array:
    result = (matrix - sp.diags_array(matrix.diagonal())).tocsr()
    result.eliminate_zeros()
    return result


def neighbours(graph: Hypergraph, method: str) -> sp.csr_array:
    """The 0/1 clique expansion [n, n], without its diagonal."""
    check_limit(method, "pairs within hyperedges", clique_entries(graph.edge_sets), MAX_CLIQUE_ENTRIES)
    edges = graph.edge_sets.matrix(graph.num_vertices)
    return off_diagonal(edges.T @ edges).sign()


def projection(factor: sp.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    """x -> off(F F^T) x for a 0/1 matrix F and a dense x [rows, columns], without forming the product."""
    transposed, diagonal = factor.T.tocsr(), np.diff(factor.indptr)[:, None]
    return lambda x: factor @ (transposed @ x) - diagonal * x


def mean_over_pairs(sets: Sets, n: int, similarity: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
    """`similarity(low, high)` gets each distinct pair of a chunk once, ordered by `high`."""
    groups, scores = Groups.from_sets(sets), np.empty(len(sets))
    check_pairwise(groups)
    for chunk in groups.split(_PAIRS_AT_ONCE, _PAIRS_AT_ONCE):
        low, high, index = (part.numpy() for part in Pairs.distinct(chunk, n))
        sizes = np.diff(chunk.offsets)
        counts = sizes * (sizes - 1) // 2
        scores[chunk.rows.numpy()] = np.add.reduceat(similarity(low, high)[index], np.cumsum(counts) - counts) / counts
    return scores
