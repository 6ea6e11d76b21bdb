"""What the ranker learns from: hidden folds of the observed graph, and fakes or search proposals beside them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..baselines.matrices import clique_entries
from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets
from ..sampling.fakes import Sampler
from ..sampling.metrics import best_matches
from ..sampling.proposals import DEFAULT_WIDTH, propose
from ..sampling.splits import Split

FOLDS = 10
MAX_POSITIVES = 3000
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
_PROPOSALS = 5_000  # kept from each fold


class Examples(NamedTuple):
    sets: Sets
    targets: np.ndarray
    weights: np.ndarray  # how often each is drawn in training


def _labelled(positives: Sets, negatives: Sets, weights: np.ndarray) -> Examples:
    targets = np.repeat([1.0, 0.0], [len(positives), len(negatives)])
    share = np.concatenate([np.full(len(positives), 0.5), weights * len(positives) / max(weights.sum(), 1e-9)])
    return Examples(Sets.concatenate([positives, negatives]), targets, share)


def with_fakes(graph: Hypergraph, split: Split, positives: Sets, rng: np.random.Generator) -> Examples:
    sampler, local = Sampler(split.observed, rng), clique_entries(graph.edge_sets) <= _NEIGHBOUR_ENTRIES
    mixture = [entry for entry in _MIXTURE if local or entry[0] not in ("mns", "cns")]
    fakes = [sampler.sample(kind, positives, each, alpha, graph.edge_sets) for kind, alpha, each, _ in mixture]
    weights = np.repeat([entry[3] for entry in mixture], [len(part) for part in fakes])
    return _labelled(positives, Sets.concatenate(fakes), weights)


def with_given(positives: Sets, negatives: Sets) -> Examples:
    return _labelled(positives, negatives, np.ones(len(negatives)))


def with_proposals(split: Split, rng: np.random.Generator) -> Examples:
    """What the search would propose on this fold. A proposal's target grows with its match to a hidden hyperedge."""
    proposals = propose(split.observed, DEFAULT_WIDTH, rng)
    match = best_matches(proposals, split.missing_sets, split.observed.num_vertices)
    # Exact matches are rare, so all are kept, and the rest are thinned.
    chance = np.where(match == 1, 1.0, min(1.0, _PROPOSALS / max(1, len(proposals))))
    kept = rng.random(len(proposals)) < chance
    targets = np.where(match == 1, 1.0, 0.3 * match**4)
    return Examples(proposals.take(kept), targets[kept], np.ones(kept.sum()))
