"""Training features that do not leak."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from ..graph.candidates import Batch, as_sets, check_sizes
from ..graph.hypergraph import Hypergraph, check_graph
from ..graph.sets import Sets
from ..runtime.limits import check_count
from ..sampling.splits import generator
from .features import WalkFeatures


def out_of_fold_features(
    graph: Hypergraph, candidates: Batch, folds: int = 5, seed: int = 0, *, parents: Any = None, **options: Any
) -> torch.Tensor:
    """`WalkFeatures(graph, **options)(candidates)`, but each row comes from a graph that lacks that candidate.

    A hyperedge that is in the graph links its own members, so its features would give its label away, and a model
    would learn nothing that holds for missing ones. Hyperedges are dealt into folds, and each is scored without its
    fold. Other candidates get a random fold, so that both classes see equally thinned graphs. A fake that was made
    from a hyperedge leaks through it too: `parents` gives, for each row, the row whose fold it shares (or its own).

    >>> graph = Hypergraph.from_edges([[0, 1], [2, 3]])
    >>> out_of_fold_features(graph, [[0, 1]], folds=2, steps=2).tolist()
    [[0.0, 0.0, 0.0]]
    """
    check_graph(graph)
    folds, rng, m = check_count("folds", folds, 2), generator(seed), graph.num_edges
    sets = as_sets(candidates, graph.label_index)
    check_sizes(sets.sizes)
    fold = np.concatenate([rng.permutation(m) % folds, rng.integers(folds, size=len(sets))])
    first = Sets.concatenate([graph.edge_sets, sets]).first_occurrences()
    fold = fold[first]
    if parents is not None:
        rows = torch.as_tensor(parents).cpu().numpy()
        if rows.shape != (len(sets),) or rows.dtype.kind not in "iu" or ((rows < 0) | (rows >= len(sets))).any():
            raise ValueError(f"parents must hold a row number from 0 to {len(sets) - 1} for each candidate")
        fold[m:] = np.where(first[m:] < m, fold[m:], fold[m:][rows])
    width = len(WalkFeatures(graph, **options).feature_names)
    out = torch.empty((len(sets), width), dtype=torch.float32, device=graph.device)
    for turn in np.unique(fold[m:]):
        rows = np.flatnonzero(fold[m:] == turn)
        features = WalkFeatures(graph.subgraph(fold[:m] != turn), **options)
        out[torch.from_numpy(rows)] = features(torch.from_numpy(sets.take(rows).padded()))
    return out
