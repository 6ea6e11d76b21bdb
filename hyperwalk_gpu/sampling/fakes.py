"""Fake hyperedges, each of the size of the positive that it is made for. Only vertices with a hyperedge are used.

alpha   the paper's: replace ceil((1 - alpha) t) of a positive's t members by uniform vertices from outside it
degree  the same, with replacements drawn in proportion to their degree
sns     uniform vertices
mns     grow a connected set along uniform edges of the clique expansion (Patil et al. 2020)
cns     swap one member of an observed hyperedge for a neighbour of all the others (likewise)
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from numbers import Real

import numpy as np
import scipy.sparse as sp
import torch

from ..baselines.matrices import neighbours
from ..graph.candidates import Batch, as_sets, check_sizes
from ..graph.hypergraph import Hypergraph, check_graph
from ..graph.sets import PAD, Sets
from ..runtime.limits import check_choice, check_count
from .splits import Seed, generator

SAMPLERS = ("alpha", "degree", "sns", "mns", "cns")
_ROUNDS, _IDLE_ROUNDS = 40, 3
_LEAST_DRAWS = 256  # a round's draws for one size: the last few fakes get many tries at once
_MAX_MEMBERS = 500_000_000


class ShortfallError(ValueError):
    """Fewer fakes were found than asked for."""


def replaced_count(alpha: float, size: int) -> int:
    """ceil((1 - alpha) t), in exact fractions: in floats (1 - 0.8) * 5 is just below 1."""
    if not isinstance(alpha, Real) or not 0 <= alpha < 1:
        raise ValueError(f"alpha must be at least 0 and below 1, not {alpha!r}")
    return max(1, math.ceil((1 - Fraction(float(alpha)).limit_denominator(10**6)) * size))


def _repeats(rows: np.ndarray) -> np.ndarray:
    """Marks each entry that an earlier one in its row equals."""
    order = np.argsort(rows, axis=1, kind="stable")
    ordered, marks = np.take_along_axis(rows, order, axis=1), np.zeros(rows.shape, dtype=bool)
    np.put_along_axis(marks, order[:, 1:], ordered[:, 1:] == ordered[:, :-1], axis=1)
    return marks


class Sampler:
    """Draws from one observed graph. A draw maps positives [count, t] to fakes; one with PAD in it has failed."""

    def __init__(self, graph: Hypergraph, rng: np.random.Generator) -> None:
        self._graph, self._rng = graph, rng
        self._active = np.flatnonzero(graph.host_degrees)

    @cached_property
    def _neighbours(self) -> sp.csr_array:
        return neighbours(self._graph, "this sampler")

    def _outside(self, excluded: np.ndarray, count: int, pool: np.ndarray) -> np.ndarray:
        """`count` distinct vertices of `pool` for each row, none of them in that row of `excluded`."""
        rows = np.hstack([excluded, np.full((len(excluded), count), PAD)])
        room = len(self._active) - (self._graph.host_degrees[excluded] > 0).sum(axis=1)
        pending = np.flatnonzero(room >= count)
        for _ in range(200):
            part = rows[pending]
            part[part == PAD] = self._rng.choice(pool, (part == PAD).sum())
            part[_repeats(part)] = PAD
            rows[pending] = part
            if not len(pending := pending[(part == PAD).any(axis=1)]):
                break
        return rows[:, excluded.shape[1] :]

    def _grow(self, count: int, size: int) -> np.ndarray:
        offsets, columns = self._neighbours.indptr, self._neighbours.indices
        degrees, rows = np.diff(offsets), np.full((count, size), PAD)
        rows[:, 0] = self._rng.choice(columns, count)  # the end of a uniform edge
        filled, pending = np.ones(count, dtype=np.int64), np.arange(count)
        for _ in range(30 * size):
            # A uniform edge out of any member, rejected if it leads back inside.
            part = rows[pending]
            ends = np.cumsum(np.where(part == PAD, 0, degrees[part]), axis=1)
            edge = self._rng.integers(ends[:, -1])
            row, member = np.arange(len(part)), (ends <= edge[:, None]).sum(axis=1)
            vertex = columns[offsets[part[row, member] + 1] - (ends[row, member] - edge)]
            grown = pending[outside := (part != vertex[:, None]).all(axis=1)]
            rows[grown, filled[grown]] = vertex[outside]
            filled[grown] += 1
            if not len(pending := pending[filled[pending] < size]):
                break
        return rows

    def _swap(self, positives: np.ndarray) -> np.ndarray:
        edges, (count, size) = self._graph.edge_sets, positives.shape
        alike = np.flatnonzero(edges.sizes == size)
        rows = edges.take(self._rng.choice(alike, count)).members.reshape(count, size) if len(alike) else positives
        rows = self._rng.permuted(rows, axis=1)
        rest, removed = Sets.from_sizes(np.full(count, size - 1), rows[:, 1:].ravel()), rows[:, 0].copy()
        rows[:, 0] = PAD
        members = rest.matrix(self._graph.num_vertices)
        for span in rest.spans(np.diff(self._neighbours.indptr)[rest.members], 2**23):
            counts = (members[span] @ self._neighbours).tocoo()
            common = np.flatnonzero((counts.data == size - 1) & (counts.col != removed[span][counts.row]))
            common = self._rng.permutation(common)
            row, first = np.unique(counts.row[common], return_index=True)
            rows[span.start + row, 0] = counts.col[common[first]]
        return rows

    def _draw(self, kind: str, positives: np.ndarray, alpha: float) -> np.ndarray:
        count, size = positives.shape
        if kind == "mns":
            return self._grow(count, size)
        if kind == "cns":
            return self._swap(positives)
        if kind == "sns":
            return self._outside(positives[:, :0], size, self._active)
        replaced = replaced_count(alpha, size)
        new = self._outside(positives, replaced, self._active if kind == "alpha" else self._graph.edge_sets.members)
        return np.hstack([self._rng.permuted(positives, axis=1)[:, replaced:], new])

    def sample(self, kind: str, positives: Sets, each: int, alpha: float, known: Sets | None) -> Sets:
        """Up to `each` fakes per positive, in their order: distinct and none in `known`, unless that is None."""
        check_choice("sampler", kind, SAMPLERS)
        if each * len(positives.members) > _MAX_MEMBERS:
            raise ValueError(f"{each:,} fakes for each of {len(positives):,} positives would not fit in memory")
        taken = np.empty(0, np.uint64) if known is None else known.fingerprints()
        found, slots = [], [np.empty(0, np.int64)]
        for chosen, members in positives.by_size() if len(self._active) else ():
            pending, idle, size = np.arange(len(chosen) * each), 0, members.shape[1]
            for turn in range(_ROUNDS):
                tries = np.tile(pending, -(-_LEAST_DRAWS // len(pending)) if turn else 1)
                fakes = np.sort(self._draw(kind, members[tries // each], alpha), axis=1)
                good = np.flatnonzero(fakes[:, 0] != PAD)
                prints = Sets.from_sizes(np.full(len(fakes), size), fakes.ravel()).fingerprints()
                if known is not None:
                    good = good[~np.isin(prints[good], taken)]
                    good = np.sort(good[np.unique(prints[good], return_index=True)[1]])
                done, first = np.unique(tries[good], return_index=True)
                taken = np.append(taken, prints[good[first]]) if known is not None else taken
                found.append(Sets.from_sizes(np.full(len(done), size), fakes[good[first]].ravel()))
                slots.append(chosen[done // each] * each + done % each)
                pending, idle = np.setdiff1d(pending, done), 0 if len(done) else idle + 1
                if not len(pending) or idle == _IDLE_ROUNDS:
                    break
        return Sets.concatenate(found).take(np.argsort(np.concatenate(slots)))


def sample_negatives(
    graph: Hypergraph,
    positives: Batch,
    per_positive: int = 3,
    sampler: str = "alpha",
    *,
    alpha: float = 0.5,
    seed: Seed = 0,
    paper: bool = False,
) -> torch.Tensor:
    """A padded batch of fakes: rows i * per_positive onwards have the size of positive i.

    They are distinct, and none is a positive or a hyperedge of `graph`, unless `paper` asks for the paper's protocol,
    which checks neither. Retries are bounded: a shortfall is a ValueError that gives the count.

    >>> graph = Hypergraph.from_edges([[0, 1, 2], [0, 1, 3], [0, 2, 3]])
    >>> sample_negatives(graph, [[0, 1, 2]], 1, "sns").tolist()
    [[1, 2, 3]]
    """
    check_graph(graph)
    sets, each = as_sets(positives, graph.label_index), check_count("per_positive", per_positive)
    check_sizes(sets.sizes)
    known = None if paper else Sets.concatenate([graph.edge_sets, sets])
    fakes = Sampler(graph, generator(seed)).sample(sampler, sets, each, alpha, known)
    if len(fakes) < each * len(sets):
        raise ShortfallError(f"the {sampler} sampler found only {len(fakes):,} of the {each * len(sets):,} negatives")
    return torch.as_tensor(fakes.padded(), device=graph.device)
