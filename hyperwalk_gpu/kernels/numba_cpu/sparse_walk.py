"""Sparse rows of S, one source at a time in a dense float64 workspace: v_k = (v_k-1 + unit) P.

Only the entries that a walk touches are visited or cleared, so a row costs its neighbourhood and not n.
"""

from __future__ import annotations

import numpy as np

from .dense_walk import Array, Matrix
from .runtime import kernel

Vector = tuple[Array, Array]  # dense values, and the list of places where they are non-zero
_CHUNK = 64  # sources are dealt out to the pieces in small runs, as their costs differ widely


@kernel
def _vector(length: int) -> Vector:
    return np.zeros(length), np.empty(length + 1, np.int64)


@kernel
def _clear(vector: Vector, count: int) -> None:
    for k in range(count):
        vector[0][vector[1][k]] = 0


@kernel
def _enter_edges(
    incident: Matrix, strength: Array, source: int, v: Vector, count: int, sums: Vector
) -> tuple[int, int]:
    """Turn v into shares (v + unit) / d and total them by large hyperedge. Returns both numbers of non-zeros."""
    (share, places), (totals, edges), (offsets, columns, _) = v, sums, incident
    if share[source] == 0:
        places[count] = source
        count += 1
    share[source] += 1
    touched = 0
    for x in places[:count]:
        share[x] /= strength[x]
        for k in range(offsets[x], offsets[x + 1]):
            edges[touched] = columns[k]
            touched += totals[columns[k]] == 0 and share[x] > 0
            totals[columns[k]] += share[x]
    return count, touched


@kernel
def _spread(
    walk: tuple[Matrix, Matrix, Matrix],
    coupling: Array,
    strength: Array,
    v: Vector,
    count: int,
    sums: Vector,
    touched: int,
    out: Vector,
) -> int:
    """Finish the step into `out`, clear v and the sums, and return the number of non-zeros."""
    (offsets, columns, values), _, (edge_offsets, members, _) = walk
    (share, places), (totals, edges), (mass, reached) = v, sums, out
    found = 0
    for x in places[:count]:
        for k in range(offsets[x], offsets[x + 1]):
            y, amount = columns[k], share[x] * strength[x] * values[k]
            reached[found] = y
            found += (mass[y] == 0) & (amount > 0)
            mass[y] += amount
    for e in edges[:touched]:
        for k in range(edge_offsets[e], edge_offsets[e + 1]):
            y = members[k]
            amount = coupling[e] * (totals[e] - share[y])
            reached[found] = y
            found += (mass[y] == 0) & (amount > 0)
            mass[y] += amount
    _clear(v, count)
    _clear(sums, touched)
    return found


@kernel
def rows(
    piece: int,
    pieces: int,
    walk: tuple[Matrix, Matrix, Matrix],
    coupling: Array,
    strength: Array,
    steps: Array,
    sources: Array,
    most: int,
    fill: bool,
    offsets: Array,
    columns: Array,
    values: Array,
) -> None:
    """Write each row's length to offsets[k, row + 1], stopping past `most` in all; or, with `fill`, write the rows."""
    v, w, sums = _vector(len(strength)), _vector(len(strength)), _vector(len(coupling))
    counted = 0
    for first in range(piece * _CHUNK, len(sources), pieces * _CHUNK):
        for row in range(first, min(first + _CHUNK, len(sources))):
            count = k = 0
            for step in range(1, steps[-1] + 1):
                count, touched = _enter_edges(walk[1], strength, sources[row], v, count, sums)
                count = _spread(walk, coupling, strength, v, count, sums, touched, w)
                v, w = w, v
                if step == steps[k]:
                    if fill:
                        for place in range(count):
                            columns[offsets[k, row] + place] = v[1][place]
                            values[offsets[k, row] + place] = v[0][v[1][place]] / step
                    else:
                        offsets[k, row + 1] = count
                        counted += count
                    k += 1
            _clear(v, count)
            if counted > most:
                return


@kernel
def entries(
    piece: int,
    pieces: int,
    walk: tuple[Matrix, Matrix, Matrix],
    coupling: Array,
    strength: Array,
    steps: Array,
    low: Array,
    high: Array,
    starts: Array,
    out: Array,
) -> None:
    """S[low, high]. The walk from `high` stops half a step short, and each `low` pulls the rest from its neighbours."""
    (offsets, columns, values), (edge_offsets, edges, edge_values), _ = walk
    v, w, sums = _vector(len(strength)), _vector(len(strength)), _vector(len(coupling))
    for first in range(piece * _CHUNK, len(starts) - 1, pieces * _CHUNK):
        for run in range(first, min(first + _CHUNK, len(starts) - 1)):
            source = high[starts[run]]
            count = touched = k = 0
            for step in range(1, steps[-1] + 1):
                if step > 1:
                    count = _spread(walk, coupling, strength, v, count, sums, touched, w)
                    v, w = w, v
                count, touched = _enter_edges(walk[1], strength, source, v, count, sums)
                if step == steps[k]:
                    share, totals = v[0], sums[0]
                    for pair in range(starts[run], starts[run + 1]):
                        j, total = low[pair], 0.0
                        for place in range(offsets[j], offsets[j + 1]):
                            total += values[place] * share[columns[place]]
                        for place in range(edge_offsets[j], edge_offsets[j + 1]):
                            total += edge_values[place] * (totals[edges[place]] - share[j])
                        out[k, pair] = total * strength[source] / step
                    k += 1
            _clear(v, count)
            _clear(sums, touched)
