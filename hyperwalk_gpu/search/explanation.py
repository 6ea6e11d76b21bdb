"""Where a candidate's scores come from."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from ..engine.gradients import weight_elasticities
from ..engine.settings import Settings
from ..graph.candidates import Groups, as_sets
from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets
from ..runtime.limits import check_count
from ..scorer import INDICES, Scorer

MAX_SIZE = 200
_ROUNDING = 1e-11  # a reliance below this is taken for none


@dataclass(frozen=True)
class Explanation:
    members: list[Hashable]
    scores: dict[str, float]  # by index
    pair_similarity: np.ndarray  # [t, t]: 1 - JS(S_i, S_j)
    member_similarity: np.ndarray  # [t]: each member's mean over the others
    weakest_member: Hashable | None  # None where no one member is the weakest, as in a pair
    shared_vertices: list[Hashable]  # all that two members' walks reach, by falling share of lrw_js
    shares: dict[str, np.ndarray]  # for lrw_js and lrw_gjs, each shared vertex's part; they add up to the score
    hyperedges: list[list[Hashable]] = field(
        default_factory=list
    )  # all whose weight moves a score, by falling reliance
    reliance: dict[str, np.ndarray] = field(
        default_factory=dict
    )  # by index: each one's weight times the gradient by it

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases named no hyperedges."""
        vars(self).update({"hyperedges": [], "reliance": {}} | state)


def spell(hyperedge: list[Hashable], most: int = 6) -> str:
    return " ".join(map(str, hyperedge[:most])) + f" (+{len(hyperedge) - most:,})" * (len(hyperedge) > most)


def _overlap(rows: np.ndarray) -> np.ndarray:
    """Per column, sum_i s_i log2(sum_j s_j / s_i) over the first axis."""
    ratio = np.divide(rows.sum(axis=0), rows, out=np.ones_like(rows), where=rows > 0)
    return np.asarray((rows * np.log2(ratio)).sum(axis=0))


def _reliance(scorer: Scorer, sets: Sets) -> dict[str, np.ndarray]:
    options = scorer.device, scorer.backend, torch.float64, None, scorer.sigma
    engine, groups = Settings.check(scorer.graph, [scorer.steps], *options).engine(scorer.graph), Groups.from_sets(sets)
    one = torch.ones((1, 1), dtype=torch.float64, device=scorer.device)
    return {name: weight_elasticities(engine, groups, {name: one}).cpu().numpy() for name in INDICES}


def explain(graph: Hypergraph, candidate: Iterable[Hashable], steps: int = 2, **options: Any) -> Explanation:
    """Break one candidate's scores down by pair, member, shared vertex and hyperedge. `options` are `Scorer`'s.

    >>> graph = Hypergraph.from_edges([["a", "b", "c"], ["c", "d"]])
    >>> result = explain(graph, ["a", "b", "d"])
    >>> result.weakest_member, result.shared_vertices[0], round(result.scores["lrw_js"], 4)
    ('d', 'c', 0.9549)
    >>> result.hyperedges[0]
    ['a', 'b', 'c']
    """
    if options.get("backend", "auto") == "auto":  # one candidate is never worth compiling kernels for
        options["backend"] = "torch"
    scorer = Scorer(graph, steps, dtype=torch.float64, **options).exact
    sets = as_sets(
        candidate[None] if isinstance(candidate, torch.Tensor | np.ndarray) else [candidate], graph.label_index
    )
    size = check_count("the number of distinct vertices to explain", len(sets.members), 2, MAX_SIZE)
    rows = scorer.distributions(sets.members).cpu().numpy()
    shared = np.flatnonzero((rows > 0).sum(axis=0) >= 2)
    rows, pairs, by_pairs = rows[:, shared], np.eye(size), np.zeros(len(shared))
    for j in range(1, size):
        terms = _overlap(np.stack(np.broadcast_arrays(rows[:j], rows[j]))) / 2
        pairs[j, :j] = pairs[:j, j] = terms.sum(axis=1)
        by_pairs += terms.sum(axis=0) / math.comb(size, 2)
    members, order, labels = graph.decode_sets(sets)[0], np.argsort(-by_pairs, kind="stable"), graph.label_index.values
    means = (pairs.sum(axis=1) - 1) / (size - 1)
    reliance = _reliance(scorer, sets)
    moving = np.flatnonzero(np.abs(list(reliance.values())).max(axis=0) > _ROUNDING)
    edges = moving[np.argsort(-reliance["lrw_js"][moving].round(12), kind="stable")]
    return Explanation(
        members,
        {name: float(value) for name, value in scorer.score_many(sets, INDICES).items()},
        pairs,
        means,
        members[means.argmin()] if np.ptp(means) > 1e-12 else None,
        [labels[vertex] for vertex in shared[order]],
        {"lrw_js": by_pairs[order], "lrw_gjs": _overlap(rows)[order] / (size * math.log2(size))},
        graph.decode_sets(graph.edge_sets.take(edges)),
        {name: values[edges] for name, values in reliance.items()},
    )
