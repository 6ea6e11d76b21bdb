"""One way to score sets, whether by an index, a baseline or a ranker."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..graph.hypergraph import Hypergraph, check_graph
from ..graph.sets import Sets
from ..ranker.ranker import Ranker
from ..scorer import WHOLE_SET, Scorer, parse_methods

Method = str | Ranker


def scoring(
    graph: Hypergraph, method: Method, steps: int, seed: int, negatives: str, options: dict[str, Any]
) -> Callable[[Sets], np.ndarray]:
    """The method "ranker" is fitted here, on `negatives`."""
    check_graph(graph)
    if isinstance(method, Ranker):
        if method.graph.label_index is not graph.label_index and method.graph.labels != graph.labels:
            raise ValueError("the ranker was fitted on a graph with other vertices; pass ranker.graph")
        ranker = method
    elif parse_methods([method], learned=True) == ["ranker"]:
        ranker = Ranker(seed, **options).fit(graph, negatives)
    elif method in WHOLE_SET:
        raise ValueError(f"{method} scores a fixed list of candidates as a whole, and cannot guide a search")
    else:
        scorer, name = Scorer(graph, steps, **options), method
        return lambda sets: scorer.score(sets, name).cpu().numpy()
    return lambda sets: ranker.score(sets).cpu().numpy()
