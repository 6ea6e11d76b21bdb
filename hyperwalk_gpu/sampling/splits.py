"""Hiding hyperedges. The observed graph keeps every vertex and index."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

import numpy as np
import torch

from ..graph.hypergraph import Hypergraph, check_graph
from ..graph.sets import Sets
from ..runtime.limits import check_count

Seed = int | np.random.Generator


def generator(seed: Seed) -> np.random.Generator:
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(check_count("seed", seed, 0))


@dataclass(frozen=True)
class Split:
    """`observed` is a graph and `missing` a padded batch, without the hyperedges that have an unseen vertex."""

    observed: Hypergraph
    missing_sets: Sets

    @property
    def missing(self) -> torch.Tensor:
        return torch.as_tensor(self.missing_sets.padded(), device=self.observed.device)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Earlier releases pickled `missing_sets` as `_missing`."""
        vars(self).update({"missing_sets" if name == "_missing" else name: value for name, value in state.items()})


def hide(graph: Hypergraph, hidden: np.ndarray, until: float = np.inf) -> Split:
    """Split at a boolean mask over the hyperedges. If it is by time, the observed ones lose repeats after `until`."""
    observed, missing = graph.subgraph(~hidden, until), graph.edge_sets.take(hidden)
    observed.thinned_at_random = until == np.inf
    return Split(observed, missing.take(missing.sum(observed.host_degrees[missing.members] == 0) == 0))


def _observed_count(graph: Hypergraph, observed: float) -> int:
    check_graph(graph)
    if not isinstance(observed, Real) or not 0 < observed < 1:
        raise ValueError(f"the observed fraction must lie between 0 and 1, not {observed!r}")
    if graph.num_edges < 2:
        raise ValueError(f"a split needs at least two hyperedges, and the graph has {graph.num_edges}")
    return min(max(round(float(observed) * graph.num_edges), 1), graph.num_edges - 1)


def random_split(graph: Hypergraph, observed: float = 0.8, seed: Seed = 0) -> Split:
    """Keep a random fraction of the hyperedges.

    >>> from itertools import combinations
    >>> split = random_split(Hypergraph.from_edges(combinations(range(5), 2)))
    >>> split.observed.num_edges, list(split.missing.shape)
    (8, [2, 2])
    """
    count = _observed_count(graph, observed)
    return hide(graph, generator(seed).permutation(graph.num_edges) >= count)


def chronological_split(graph: Hypergraph, observed: float = 0.8) -> Split:
    """Keep the earliest hyperedges. Those of the same time stay on the same side.

    >>> chronological_split(Hypergraph.from_edges([[0, 2], [0, 1], [1, 2]], times=[9, 1, 2]), 0.7).missing.tolist()
    [[0, 2]]
    """
    count = _observed_count(graph, observed)
    if graph.host_times is None or np.ptp(graph.host_times) == 0:
        raise ValueError("a chronological split needs hyperedges with differing times, and this graph has none")
    last = np.sort(graph.host_times)[count - 1]
    hidden = graph.host_times > last if last < graph.host_times.max() else graph.host_times == last
    return hide(graph, hidden, graph.host_times[~hidden].max())


def k_fold(graph: Hypergraph, folds: int = 5, seed: Seed = 0) -> Iterator[Split]:
    """Hide each of `folds` equal parts in turn.

    >>> [split.observed.num_edges for split in k_fold(Hypergraph.from_edges([[0, 1], [1, 2], [0, 2]]), 3)]
    [2, 2, 2]
    """
    check_graph(graph)
    folds = check_count("folds", folds, 2)
    fold = generator(seed).permutation(graph.num_edges) % folds
    return (hide(graph, fold == turn) for turn in range(folds))
