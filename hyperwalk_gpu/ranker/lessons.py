"""Lessons: a graph with something hidden, and examples to describe on it. They follow from what the user has."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets
from . import examples, recency
from .examples import Examples
from .pool import ENOUGH_CANDIDATES, Pool, are_hyperedges, have_unseen, is_open

KINDS = ("mixed", "search", "completion")  # of negatives that are made here
_FOLDS, _POOL_FOLDS = 10, 5  # larger folds stand out more among a pool's own missing hyperedges
_OWN_A_FOLD, _OWN_A_POSITIVE = 4000, 10  # a lesson takes so many of a user's own sets, by whichever is more
_MOST_LABELLED = 30_000  # positives


class Material(NamedTuple):
    """What `fit` was given, checked."""

    graph: Hypergraph
    kind: str  # of the negatives to make, where neither `negatives` nor `candidates` stand in for them
    positives: Sets | None
    negatives: Sets | None
    candidates: Sets | None  # distinct, and of two or more vertices
    timed: bool


class Lesson(NamedTuple):
    observed: Hypergraph
    pool: Pool | None
    examples: Examples


def _folds(
    graph: Hypergraph, eligible: np.ndarray, count: int, rng: np.random.Generator
) -> list[tuple[Hypergraph, np.ndarray]]:
    """The graph less each of `count` parts of the eligible hyperedges, with their mask, until there are enough."""
    fold = np.where(eligible, rng.permutation(graph.num_edges) % count, -1)
    turns = min(count, -(-examples.MAX_POSITIVES * count // max(1, int(eligible.sum()))))
    return [(graph.subgraph(fold != turn), fold == turn) for turn in range(turns)]


def _examples(material: Material, observed: Hypergraph, hidden: Sets, rng: np.random.Generator) -> Examples:
    graph, own = material.graph, material.candidates if material.negatives is None else material.negatives
    if observed is not graph and (own is None or not is_open(own, graph)):
        # Hiding hyperedges makes unseen vertices. If the sets to be scored have none, no example may.
        hidden = hidden.take(~have_unseen(hidden, observed))
        own = None if own is None else own.take(~have_unseen(own, observed))
    usable = np.flatnonzero(hidden.sizes <= examples.MAX_SIZE)
    positives = hidden.take(rng.permutation(usable)[: _MOST_LABELLED if observed is graph else examples.MAX_POSITIVES])
    if own is not None:
        own = own.take((own.sizes <= examples.MAX_SIZE) & ~np.isin(own.fingerprints(), hidden.fingerprints()))
        count = max(_OWN_A_POSITIVE * len(positives), _OWN_A_FOLD)
        given = examples.with_given(positives, own.take(rng.permutation(len(own))[:count]))
        too_few = material.negatives is None and len(material.candidates or ()) < ENOUGH_CANDIDATES
        return examples.joined(examples.with_fakes(graph, observed, positives, rng), own) if too_few else given
    if material.kind == "search":
        return examples.with_proposals(recency.by_recency(observed) if material.timed else observed, hidden, rng)
    if material.kind == "completion":
        return examples.with_completions(observed, positives, rng)
    return examples.with_fakes(graph, observed, positives, rng)


def lessons(material: Material, pool: Pool | None, rng: np.random.Generator) -> list[Lesson]:
    """Labelled positives are described on the whole graph, unless they are its own hyperedges, which must be hidden."""
    graph, positives, made = material.graph, material.positives, []
    eligible = np.ones(graph.num_edges, bool)
    if positives is not None:
        known = are_hyperedges(positives, graph)
        own = 2 * known.sum() > len(known)  # a few may well occur again, as some candidates will
        eligible = np.isin(graph.edge_sets.fingerprints(), positives.fingerprints()) & own
        if len(outside := positives.take(~known) if own else positives):
            made.append(Lesson(graph, pool, _examples(material, graph, outside, rng)))
    folds = (
        list(recency.futures(graph))
        if material.timed and positives is None
        else _folds(graph, eligible, _FOLDS if material.candidates is None else _POOL_FOLDS, rng)
    )
    for observed, mask in folds:
        hidden = graph.edge_sets.take(mask)
        if len(hidden) and observed.num_edges:
            told = _examples(material, observed, hidden, rng)
            made.append(Lesson(observed, pool and pool.with_hidden(hidden, rng), told))
    return [lesson for lesson in made if len(lesson.examples.sets) and lesson.examples.targets.max() > 0]
