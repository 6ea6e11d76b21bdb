"""Checking the sets that a user brings to `fit`."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import torch

from ..graph.candidates import Batch, as_sets
from ..graph.hypergraph import Hypergraph
from ..graph.labels import UNKNOWN, intern
from ..graph.sets import Sets
from ..runtime.limits import MAX_PAIRWISE_SIZE
from .lessons import KINDS, Material
from .pool import are_hyperedges
from .recency import is_timed


def _indices(name: str, batch: Batch, graph: Hypergraph, strangers: dict[Hashable, int]) -> Sets:
    """A label that the graph lacks gets the next free index, which `strangers` remembers."""
    try:
        if isinstance(batch, Sets | torch.Tensor | np.ndarray):
            return as_sets(batch, graph.label_index)
        sets, labels = intern(batch, "row")
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    indices = graph.label_index.find(labels)
    for code in np.flatnonzero(indices == UNKNOWN):
        indices[code] = strangers.setdefault(labels[code], graph.num_vertices + len(strangers))
    return sets.relabel(indices).canonical()


def _scorable(name: str, sets: Sets) -> Sets:
    usable = sets.take((sets.sizes >= 2) & (sets.sizes <= MAX_PAIRWISE_SIZE))
    if len(usable) == 0:
        raise ValueError(f"no {name} given" + " of two or more vertices" * bool(len(sets)))
    return usable


def gather(
    graph: Hypergraph, negatives: Batch | str, positives: Batch | None, candidates: Batch | None
) -> tuple[Material, tuple[Hashable, ...]]:
    """The material, on the graph with the unknown labels as further isolated vertices; and those labels."""
    if isinstance(negatives, str) and negatives not in KINDS:
        raise ValueError(f'negatives must be "mixed", "search", "completion" or a batch, not {negatives!r}')
    given = {"positives": positives, "negatives": None if isinstance(negatives, str) else negatives}
    strangers: dict[Hashable, int] = {}
    raw = {
        name: _indices(name, batch, graph, strangers)
        for name, batch in (given | {"candidates": candidates}).items()
        if batch is not None
    }
    yes, no, pool = (_scorable(name, raw[name]) if name in raw else None for name in (*given, "candidates"))
    if pool is not None:
        pool = pool.take(np.unique(pool.first_occurrences()))
        if are_hyperedges(pool, graph).all():
            raise ValueError("every candidate is a hyperedge of the graph already")
    kind = negatives if isinstance(negatives, str) else "mixed"
    return Material(graph.with_labels(tuple(strangers)), kind, yes, no, pool, is_timed(graph)), tuple(strangers)
