"""Walking and scoring one candidate at a time, for rows that are cheap to push but too many to keep.

All steps but the last are sparse. The last pushes into a dense row without noting where, and one SIMD pass over the
members' rows then takes logarithms where two of them meet, and wipes the rows for the next candidate.
"""

from __future__ import annotations

import numpy as np

from ..base import LONG_SUM, TINY
from .dense_walk import Matrices, f
from .runtime import Array, inline, kernel
from .simd import WIDTH, convert, lane_sum, load, nonzero_lanes, splat, store
from .sparse_walk import Vector, clear, enter_edges, spread, vector

_MOST_TERMS = 128  # pushes into one float32 cell; more could drift past the tolerance


@inline
def _push(walk: Matrices, coupling: Array, strength: Array, v: Vector, sums: Vector, scale: float, row: Array) -> None:
    """row += scale v P, where `enter_edges` has made shares of v. The lists of both are cut to length."""
    (offsets, columns, values), _, (edge_offsets, members, _) = walk
    (share, places), (totals, edges) = v, sums
    for x in places:
        mass = row.dtype.type(share[x] * strength[x] * scale)
        for k in range(np.uint64(offsets[x]), np.uint64(offsets[x + 1])):
            row[columns[k]] += mass * values[k]
    for e in edges:
        for k in range(np.uint64(edge_offsets[e]), np.uint64(edge_offsets[e + 1])):
            row[members[k]] += scale * coupling[e] * (totals[e] - share[members[k]])


@inline
def _add_gains(terms: Array, members: Array, count: int, size: int, whole: bool, gains: Array) -> None:
    """For the `count` members that are non-zero in a panel, whose values are terms[:count].

    gains[0] is the whole candidate's, if wanted; any further rows are its pairs'.
    """
    mixed = own = splat(terms, 0.0)
    for k in range(count):
        value = load(terms, k)
        store(terms, size + k, f(value))
        mixed, own = mixed + value, own + load(terms, size + k)
    if whole:
        store(gains, 0, load(gains, 0) + (f(mixed) - own))
    for b in range(1, count if len(gains) > 1 else 0):
        later, later_own, first = load(terms, b), load(terms, size + b), 1 + members[b] * (members[b] - 1) // 2
        for a in range(b):
            gain = f(load(terms, a) + later) - (load(terms, size + a) + later_own)
            store(gains, first + members[a], load(gains, first + members[a]) + gain)


@kernel
def _scan(rows: Array, whole: bool, terms: Array, gains: Array, totals: Array) -> None:
    """From rows [size, panels, WIDTH], the overlaps `totals` as `_add_gains` orders them. Leaves rows and gains 0."""
    size, zero = len(rows), splat(rows, 0.0)
    members, bits, met = np.empty(size, np.int64), np.empty(size, np.int64), np.zeros(len(gains), np.bool_)
    totals[:] = 0
    panels, pending = rows.shape[1], 0
    for panel in range(panels):
        count = seen = shared = 0
        for k in range(size):
            value = load(rows, k * panels + panel)
            store(rows, k * panels + panel, zero)
            store(terms, count, value)
            members[count], bits[count] = k, (found := nonzero_lanes(value))
            count += found != 0
            seen, shared = seen | found, shared | (seen & found)
        if shared:
            _add_gains(terms, members, count, size, whole, gains)
            met[0], pending = True, pending + 1
            for b in range(1, count if len(gains) > 1 else 0):
                for a in range(b):
                    met[1 + members[b] * (members[b] - 1) // 2 + members[a]] |= bits[a] & bits[b] != 0
        if pending == LONG_SUM or panel == panels - 1:
            for k in range(len(gains)):
                totals[k] += lane_sum(convert(0.0, load(gains, k)))
                store(gains, k, zero)
            pending = 0
    for k in range(len(gains)):
        totals[k] = max(totals[k], TINY) * met[k]


@kernel
def overlaps(
    piece: int,
    pieces: int,
    walk: Matrices,
    coupling: Array,
    strength: Array,
    steps: int,
    offsets: Array,
    members: Array,
    pair_offsets: Array,
    scratch: Array,
    whole: Array,
    pairs: Array,
) -> None:
    """Each candidate's overlap into `whole`, and its pairs' into `pairs`; either may be empty.

    `scratch` is [pieces, largest size, panels, WIDTH].
    """
    n, rows = len(strength), scratch[piece]
    largest, flat = len(rows), rows.reshape(len(rows), -1)
    flat[:] = 0
    v, w, sums = vector(n), vector(n), vector(len(coupling))
    terms, most = np.empty((2 * largest + 1, WIDTH), rows.dtype), 1 + largest * (largest - 1) // 2
    gains, totals = np.zeros((most, WIDTH), rows.dtype), np.empty(most)
    for c in range(piece, len(offsets) - 1, pieces):
        size = offsets[c + 1] - offsets[c]
        for k in range(size):
            source, row = np.int64(members[offsets[c] + k]), flat[k]
            count, touched = enter_edges(walk[1], strength, source, v, np.int64(0), sums)
            for _ in range(1, steps):
                count = spread(walk, coupling, strength, v, count, sums, touched, w)
                v, w = w, v
                count, touched = enter_edges(walk[1], strength, source, v, count, sums)
            shares, entered = (v[0], v[1][:count]), (sums[0], sums[1][:touched])
            if count + touched <= _MOST_TERMS:
                _push(walk, coupling, strength, shares, entered, 1 / steps, row)
            else:
                wide = w[0]
                _push(walk, coupling, strength, shares, entered, 1 / steps, wide)
                for x in range(np.uint64(n)):
                    row[x], wide[x] = wide[x], 0
            clear(v, count)
            clear(sums, touched)
        count = size * (size - 1) // 2 if len(pairs) else 0
        _scan(rows[:size], len(whole) > 0, terms, gains[: 1 + count], totals)
        if len(whole):
            whole[c] = totals[0]
        for k in range(count):
            pairs[pair_offsets[c] + k] = totals[1 + k]
