"""The unlabelled sets that are to be ranked. A vertex that the graph barely covers, and few of them hold, is a gap."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets
from ..sampling.metrics import auroc, best_matches

_MOST_KEPT = 20_000  # sets that candidates are compared with; each comparison costs their members' share of them
_COMPARED = 1000  # candidates and hyperedges, to measure kinship
_PLAIN_KINSHIP = 0.75  # the chance that a candidate is nearer to another candidate than a hyperedge is
_OPEN = 0.01  # the share of sets with an unseen vertex
ENOUGH_CANDIDATES = 100


class Pool(NamedTuple):
    """What a model keeps of the distinct sets that are no hyperedges."""

    sets: Sets  # all, a sample, or none
    holders: np.ndarray  # int64 [n]: how many of all hold each vertex
    fingerprints: np.ndarray  # int64, ascending: of all

    @classmethod
    def of(cls, candidates: Sets, graph: Hypergraph, rng: np.random.Generator) -> Pool | None:
        """As much as can be learnt from.

        Candidates that were made from the graph's sets, or from the missing ones, have kin that a hidden hyperedge
        would lack, and a model would learn to see just that. Such a pool never has unseen vertices. So without those,
        sets are not compared with other candidates; and if the kinship is plain, the pool is not described at all.
        """
        sets, n = candidates.take(~are_hyperedges(candidates, graph)), graph.num_vertices
        kept = sets.take(np.sort(rng.permutation(len(sets))[:_MOST_KEPT]))
        pool = cls(kept, np.bincount(sets.members, minlength=n), np.sort(sets.fingerprints().view(np.int64)))
        if len(sets) < ENOUGH_CANDIDATES or graph.num_edges == 0:
            return None
        if is_open(sets, graph):
            return pool
        drawn = (each.take(rng.permutation(len(each))[:_COMPARED]) for each in (kept, graph.edge_sets))
        kinship = auroc(*(best_matches(each, kept, n, others_only=True) for each in drawn))
        return pool._replace(sets=Sets.concatenate([])) if kinship < _PLAIN_KINSHIP else None

    def with_hidden(self, hidden: Sets, rng: np.random.Generator) -> Pool:
        """As it would be if these hyperedges were missing, and so among the candidates."""
        sampled = hidden.take(rng.random(len(hidden)) * len(self.fingerprints) < len(self.sets))
        return Pool(
            Sets.concatenate([self.sets, sampled]),
            self.holders + np.bincount(hidden.members, minlength=len(self.holders)),
            np.sort(np.concatenate([self.fingerprints, hidden.fingerprints().view(np.int64)])),
        )


def are_hyperedges(sets: Sets, graph: Hypergraph) -> np.ndarray:
    return np.isin(sets.fingerprints(), graph.edge_sets.fingerprints())


def have_unseen(sets: Sets, graph: Hypergraph) -> np.ndarray:
    """Whether each has a vertex that is in no hyperedge."""
    return sets.sum(graph.host_degrees[sets.members] == 0) > 0


def is_open(sets: Sets, graph: Hypergraph) -> bool:
    return bool(have_unseen(sets, graph).mean() >= _OPEN)
