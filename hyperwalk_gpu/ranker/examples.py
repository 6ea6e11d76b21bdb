"""What the ranker learns from: sets with targets, for a graph that lacks the true ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..baselines.matrices import clique_entries
from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets
from ..sampling.fakes import Sampler
from ..sampling.metrics import best_matches
from ..sampling.proposals import DEFAULT_WIDTH, nearest_vertices, propose

MAX_POSITIVES = 6000  # hidden hyperedges, over all folds
MAX_SIZE = 200  # larger hyperedges stay in the graph, but are no training examples

# sampler, alpha, fakes per positive, weight of each
_MIXTURE = (
    ("alpha", 0.8, 4, 1.0),
    ("alpha", 0.5, 2, 1.0),
    ("alpha", 0.2, 1, 1.0),
    ("degree", 0.8, 1, 0.5),
    ("degree", 0.5, 1, 0.25),
    ("mns", 0.0, 1, 0.1),
    ("cns", 0.0, 1, 0.1),
)
_NEIGHBOUR_ENTRIES = 20_000_000  # mns and cns need the clique expansion
_NEAR_MISS = 0.15  # the target of a proposal that all but matches a hidden hyperedge
_PROPOSALS = 5_000  # kept from each fold
_NEAR, _RIVALS, _STRANGERS = 60, 0.4, 3  # for a query: near vertices, the share of them that is used, and uniform ones


class Examples(NamedTuple):
    sets: Sets
    targets: np.ndarray
    weights: np.ndarray  # how often each is drawn in training


def _labelled(positives: Sets, negatives: Sets, weights: np.ndarray) -> Examples:
    targets = np.repeat([1.0, 0.0], [len(positives), len(negatives)])
    share = np.concatenate([np.full(len(positives), 0.5), weights * len(positives) / max(weights.sum(), 1e-9)])
    return Examples(Sets.concatenate([positives, negatives]), targets, share)


def with_fakes(graph: Hypergraph, observed: Hypergraph, positives: Sets, rng: np.random.Generator) -> Examples:
    sampler, local = Sampler(observed, rng), clique_entries(graph.edge_sets) <= _NEIGHBOUR_ENTRIES
    known = Sets.concatenate([graph.edge_sets, positives])
    mixture = [entry for entry in _MIXTURE if local or entry[0] not in ("mns", "cns")]
    fakes = [sampler.sample(kind, positives, each, alpha, known) for kind, alpha, each, _ in mixture]
    weights = np.repeat([entry[3] for entry in mixture], [len(part) for part in fakes])
    return _labelled(positives, Sets.concatenate(fakes), weights)


def with_given(positives: Sets, negatives: Sets) -> Examples:
    return _labelled(positives, negatives, np.ones(len(negatives)))


def with_proposals(observed: Hypergraph, hidden: Sets, rng: np.random.Generator) -> Examples:
    """What the search would propose on this fold. A proposal's target grows with its match to a hidden hyperedge."""
    proposals = propose(observed, DEFAULT_WIDTH, rng)
    match = best_matches(proposals, hidden, observed.num_vertices)
    # Exact matches are rare, so all are kept, and the rest are thinned.
    chance = np.where(match == 1, 1.0, min(1.0, _PROPOSALS / max(1, len(proposals))))
    kept = rng.random(len(proposals)) < chance
    targets = np.where(match == 1, 1.0, _NEAR_MISS * match**4)
    return Examples(proposals.take(kept), targets[kept], np.ones(kept.sum()))


def with_completions(observed: Hypergraph, positives: Sets, rng: np.random.Generator) -> Examples:
    """Each positive less one member, completed by the vertices near the rest, and by a few uniform ones.

    A member that is not near is as hard to find as any other far vertex, and would only teach that far is good.
    """
    dropped = positives.members[positives.offsets[:-1] + rng.integers(positives.sizes)]
    queries = positives.keep(positives.members != np.repeat(dropped, positives.sizes))
    query, vertex = nearest_vertices(observed, queries, _NEAR)
    found = query[vertex == dropped[query]]
    kept, strangers = np.isin(query, found) & (rng.random(len(query)) < _RIVALS), np.repeat(found, _STRANGERS)
    query = np.concatenate([query[kept], strangers])
    vertex = np.concatenate([vertex[kept], rng.integers(observed.num_vertices, size=len(strangers))])
    rivals = queries.take(query).with_members(vertex)
    wrong = (rivals.sizes > queries.sizes[query]) & ~np.isin(rivals.fingerprints(), positives.fingerprints())
    return with_given(positives.take(found), rivals.take(wrong))


def joined(examples: Examples, negatives: Sets) -> Examples:
    """With further negatives, each as heavy as an average example."""
    weights = np.full(len(negatives), examples.weights.sum() / max(1, len(examples.weights)))
    targets = np.concatenate([examples.targets, np.zeros(len(negatives))])
    return Examples(Sets.concatenate([examples.sets, negatives]), targets, np.concatenate([examples.weights, weights]))
