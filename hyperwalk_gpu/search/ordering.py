"""The best order that can be given to a list of candidates, with a measure of it."""

from __future__ import annotations

import logging
from typing import Any, NamedTuple

import numpy as np

from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets
from ..ranker.ranker import Ranker
from ..runtime.progress import Progress, part_of
from ..sampling.metrics import auroc
from ..sampling.splits import k_fold
from ..scorer import Scorer
from .suggestion import default_method

_FOLDS, _FITTING_SHARE = 10, 0.8


class Order(NamedTuple):
    method: str
    scores: np.ndarray
    auroc: float | None  # of hidden hyperedges against the candidates


def _by_index(graph: Hypergraph, candidates: Sets, seed: int, options: dict[str, Any]) -> Order:
    exact: dict[str, Any] = options | {"sketch": None}

    def scores(observed: Hypergraph, sets: Sets) -> np.ndarray:
        return Scorer(observed, **exact).score(sets).cpu().numpy()

    splits = [split for split in k_fold(graph, _FOLDS, seed) if len(split.missing_sets) and len(candidates)]
    found = [auroc(scores(each.observed, each.missing_sets), scores(each.observed, candidates)) for each in splits]
    return Order("lrw_js", scores(graph, candidates), float(np.mean(found)) if found else None)


def best_order(
    graph: Hypergraph, given: dict[str, Any], seed: int, options: dict[str, Any], progress: Progress
) -> Order:
    """By a ranker, unless there is too little to learn from. `given` are the arguments of `Ranker.fit`."""
    candidates = given["candidates"]
    if (
        default_method(graph) != "ranker"
        and given.keys() <= {"candidates", "negatives"}
        and isinstance(given["negatives"], str)
    ):
        logging.getLogger("hyperwalk_gpu").info(f"{graph.num_edges} hyperedges are too few to learn from; using lrw_js")
        return _by_index(graph, candidates, seed, options)
    ranker = Ranker(seed, **options).fit(graph, **given, progress=part_of(progress, _FITTING_SHARE))
    scores = ranker.score(candidates, progress=part_of(progress, 1 - _FITTING_SHARE))
    return Order("ranker", scores.cpu().numpy(), ranker.held_out_auroc)
