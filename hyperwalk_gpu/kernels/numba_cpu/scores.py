"""Overlaps and their reductions. A result never depends on the number of pieces."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base import LONG_SUM, TINY
from .dense_walk import Array, Matrix, f
from .runtime import inline, kernel
from .simd import (
    WIDTH,
    add_lanes,
    convert,
    count_bits,
    fma,
    fold,
    keep_lanes,
    lane_sum,
    larger,
    load,
    load_group,
    lowest_bit,
    nonzero_lanes,
    prefetch,
    shifted_log2,
    splat,
    store,
)

Panel = tuple[Array, Array]  # rows, and the place to read each from
_BATCH = 1024  # candidates picked out at a time
_AHEAD = 6  # candidates between a row's prefetch and its use
_STRIP = 512  # rows of the pair table that stay in cache while the panels pass


@inline
def _share(piece: int, pieces: int, offsets: Array) -> tuple[int, int]:
    """This piece's candidates. Each costs its members plus about three for the logarithm."""
    count = len(offsets) - 1
    whole = offsets[count] + 3 * count
    first = last = 0
    for part in range(piece, piece + 2):
        first, last, high = last, 0, count
        while last < high:
            middle = (last + high) // 2
            if (offsets[middle] + 3 * middle) * pieces < whole * part:
                last = middle + 1
            else:
                high = middle
    return first, last


@inline
def _sift(
    negentropy: Array,
    support: Array,
    stride: int,
    first: int,
    panels: int,
    members: Array,
    size: int,
    flags: Array,
    sums: Array,
) -> None:
    """Flag the panels of a group where a candidate overlaps, and start its sum at minus its members' own f there."""
    for c in range(np.uint64(len(flags))):
        start = c * np.uint64(size)
        seen = shared = load_group(support, 0, 0)
        for k in range(np.uint64(size)):
            bits = load_group(support, members[start + k] * stride + first, panels)
            seen, shared = seen | bits, shared | (seen & bits)
        flags[c] = found = nonzero_lanes(shared)
        own = convert(0.0, load_group(negentropy, 0, 0))
        for k in range(np.uint64(size)):
            own = own + convert(0.0, load_group(negentropy, members[start + k] * stride + first, found))
        sums[c] = -lane_sum(own)


@inline
def _sum_rows(panel: Panel, members: Array, start: Any, size: int) -> Any:
    rows, places = panel
    total = splat(rows, TINY)
    for k in range(np.uint64(size)):  # unsigned, to spare the check for negative indices
        total = total + load(rows, places[members[start + k]])
    return total


@inline
def _mixture(panel: Panel, members: Array, start: Any, size: int) -> Any:
    if size <= LONG_SUM:
        return _sum_rows(panel, members, start, size)
    wide = convert(0.0, splat(panel[0], 0.0))
    for first in range(0, size, LONG_SUM):
        wide = wide + convert(0.0, _sum_rows(panel, members, start + np.uint64(first), min(LONG_SUM, size - first)))
    return convert(panel[0], wide)


@inline
def _add_mixtures(panel: Panel, members: Array, size: int, chosen: Array, count: Any, far: bool, sums: Array) -> None:
    """sums[c] += sum_x f(sum_i s_ix) over one panel. `chosen` runs on past `count` with harmless entries.

    One candidate is a chain of some 100 cycles, too long for the processor to overlap with the next. So each turn
    loads one candidate, takes the logarithms of the one before, and adds up the lanes of the one before that.
    """
    step, one = np.uint64(size), np.uint64(1)
    loaded = _mixture(panel, members, chosen[0] * step, size)
    folded, waiting = fold(splat(loaded, 0.0)), chosen[0]
    for place in range(count):
        if far:
            for k in range(step):
                prefetch(panel[0], panel[1][members[chosen[place + np.uint64(_AHEAD)] * step + k]])
        following = _mixture(panel, members, chosen[place + one] * step, size)
        sums[waiting] += lane_sum(folded)
        folded, waiting, loaded = fold(loaded * shifted_log2(loaded)), chosen[place], following
    sums[waiting] += lane_sum(folded)


@inline
def _scan(
    panel: Panel, members: Array, size: int, flags: Array, bit: int, far: bool, chosen: Array, sums: Array
) -> None:
    """One panel, for the candidates flagged in it. The common sizes get unrolled loops of their own."""
    for batch in range(0, len(flags), _BATCH):
        count = np.uint64(0)
        for c in range(np.uint64(batch), np.uint64(min(batch + _BATCH, len(flags)))):
            chosen[count] = c
            count += np.uint64(flags[c] >> bit & 1)
        if count == 0:
            continue
        for extra in range(np.uint64(_AHEAD)):
            chosen[count + extra] = chosen[0]
        if size == 2:
            _add_mixtures(panel, members, 2, chosen, count, far, sums)
        elif size == 3:
            _add_mixtures(panel, members, 3, chosen, count, far, sums)
        elif size == 4:
            _add_mixtures(panel, members, 4, chosen, count, far, sums)
        elif size == 5:
            _add_mixtures(panel, members, 5, chosen, count, far, sums)
        elif size == 6:
            _add_mixtures(panel, members, 6, chosen, count, far, sums)
        elif size == 7:
            _add_mixtures(panel, members, 7, chosen, count, far, sums)
        elif size == 8:
            _add_mixtures(panel, members, 8, chosen, count, far, sums)
        else:
            _add_mixtures(panel, members, size, chosen, count, far, sums)


@inline
def _place_rows(support: Array, panel: int, needed: Array, places: Array) -> None:
    """Read all rows that are 0 in this panel from the same place, so that they take no room in the cache."""
    empty = 0
    for row in needed:
        if support[row, panel] == 0:
            empty = row
            break
    for row in needed:
        places[row] = row if support[row, panel] else empty


@kernel
def overlap(
    piece: int,
    pieces: int,
    values: Array,
    negentropy: Array,
    support: Array,
    runs: Array,
    members: Array,
    needed: Array,
    far: bool,
    by_panels: bool,
    out: Array,
) -> None:
    """out += sum_x f(sum_i s_ix) - sum_i f(s_ix), one panel at a time so that it stays in cache.

    Support bits first sift out where each candidate overlaps; elsewhere it costs no load and no logarithm.
    A piece is an equal part of every run, over up to GROUP panels. Or else, `by_panels`, it is all candidates over a
    part of the panels, with its own row of `out`. `far` says that rows are unlikely to be in cache.
    """
    first, last = (
        (len(values) * piece // pieces, len(values) * (piece + 1) // pieces) if by_panels else (0, len(values))
    )
    shares, totals = (1, out[piece]) if by_panels else (pieces, out[0])
    parts = np.empty((len(runs), 5), np.int64)  # size, first candidate, first member, and the span in `flags`
    candidate = member = taken = 0
    for r in range(len(runs)):
        size, count = runs[r, 0], runs[r, 1]
        turn = (piece + r) % shares  # so that runs of one candidate are spread too
        low, high = count * turn // shares, count * (turn + 1) // shares
        parts[r, 0], parts[r, 1], parts[r, 2] = size, candidate + low, member + low * size
        parts[r, 3], parts[r, 4] = taken, taken + high - low
        candidate, member, taken = candidate + count, member + count * size, taken + high - low
    flags, sums, chosen = np.empty(taken, np.uint16), np.empty(taken), np.empty(_BATCH + _AHEAD, np.uint64)
    places = np.empty(values.shape[1], np.uint32)
    lanes = (1 << last - first) - 1
    for r in range(len(runs)):
        size, member, span = parts[r, 0], parts[r, 2], slice(parts[r, 3], parts[r, 4])
        _sift(negentropy, support, len(values), first, lanes, members[member:], size, flags[span], sums[span])
    for panel in range(first, last):
        _place_rows(support, panel, needed, places)
        for r in range(len(runs)):
            size, member, span = parts[r, 0], parts[r, 2], slice(parts[r, 3], parts[r, 4])
            _scan((values[panel], places), members[member:], size, flags[span], panel - first, far, chosen, sums[span])
    for r in range(len(runs)):
        for c in range(np.uint64(parts[r, 3]), np.uint64(parts[r, 4])):
            totals[c + np.uint64(parts[r, 1] - parts[r, 3])] += max(sums[c], TINY) * (flags[c] != 0)


@inline
def _sum_lanes(terms: Array, bits: int) -> Any:
    total = splat(terms, 0.0)
    while bits:
        total = total + load(terms, lowest_bit(bits))
        bits &= bits - 1
    return total


@inline
def mix_with_tile(rows: Array, j: int, tile: Array, bits: int) -> Any:
    """In lane i, the sum of f(rows[j, x] + tile[x, i]) over the x in `bits`."""
    total = splat(tile, 0.0)
    while bits:
        x = lowest_bit(bits)
        bits &= bits - 1
        mixed = splat(tile, rows[np.uint64(j), np.uint64(x)]) + load(tile, x)
        total = fma(mixed, shifted_log2(mixed), total)
    return total


@inline
def _lanes_with(column_lanes: Array, bits: int, most: int) -> int:
    """The lanes that are non-zero in any of the columns `bits`. There can be no more than `most`."""
    found = 0
    while bits and found != most:
        found |= column_lanes[lowest_bit(bits)]
        bits &= bits - 1
    return found


@kernel
def pair_table(piece: int, pieces: int, values: Array, support: Array, scratch: Array, table: Array) -> None:
    """table += sum_x f(s_ix + s_jx) - f(s_ix) - f(s_jx), over the x where neither s_jx nor the whole tile is 0.

    Lanes are WIDTH rows i, transposed into a tile, against one row j: so no sum across lanes is needed.
    """
    count = values.shape[1]
    tile, terms = scratch[piece, :WIDTH], scratch[piece, WIDTH:]
    zero, column_lanes = splat(tile, 0.0), np.zeros(WIDTH, np.int64)
    turn = 0
    for low in range(0, count - 1, WIDTH):
        lanes = min(WIDTH, count - low)
        for strip in range(low + 1, count, _STRIP):
            turn += 1
            if turn % pieces != piece:
                continue
            for panel in range(len(values)):
                rows, present, filled = values[panel], 0, 0
                for lane in range(lanes):
                    present |= support[low + lane, panel]
                if present == 0:
                    continue
                for x in range(WIDTH):
                    store(tile, x, zero)
                for lane in range(lanes):
                    left = support[low + lane, panel]
                    while left:
                        tile[lowest_bit(left), lane] = rows[low + lane, lowest_bit(left)]
                        left &= left - 1
                for x in range(WIDTH):
                    store(terms, x, f(load(tile, x)))
                    column_lanes[x] = nonzero_lanes(load(tile, x))
                    filled |= column_lanes[x]
                whole = _sum_lanes(terms, present)
                for j in range(strip, min(strip + _STRIP, count)):
                    bits = support[np.uint64(j), np.uint64(panel)] & present
                    if bits == 0:
                        continue
                    prefetch(rows, min(j + 2, count - 1))
                    others = present & ~bits
                    few = count_bits(bits) <= count_bits(others)
                    own = _sum_lanes(terms, bits) if few else whole - _sum_lanes(terms, others)
                    own = own + splat(tile, lane_sum(keep_lanes(f(load(rows, j)), bits)))
                    gains = larger(mix_with_tile(rows, j, tile, bits) - own, splat(tile, TINY))
                    earlier = -1 if j - low >= WIDTH else (1 << j - low) - 1
                    met = _lanes_with(column_lanes, bits, filled) & earlier
                    add_lanes(table, j * (j + 1) // 2 + low, met, convert(0.0, gains))


@inline
def _flush(queue: Array, count: int) -> float:
    for lane in range(count, WIDTH):
        queue[0, lane], queue[1, lane] = 1, 0
    a, b = load(queue, 0), load(queue, 1)
    log_sum = shifted_log2(a + b)
    gains = a * (log_sum - shifted_log2(a)) + b * (log_sum - shifted_log2(b + splat(b, TINY)))
    return max(lane_sum(gains), TINY)


@kernel
def sparse_overlap(
    piece: int, pieces: int, rows: Matrix, width: int, offsets: Array, members: Array, out: Array
) -> None:
    """Add up the members' rows in a workspace. Adding b to a > 0 gains f(a + b) - f(a) - f(b); the gains telescope."""
    row_offsets, columns, values = rows
    sums = np.zeros(width)
    queue = np.empty((2, WIDTH))
    first, last = _share(piece, pieces, offsets)
    for c in range(first, last):
        queued, total = 0, 0.0
        for k in range(offsets[c], offsets[c + 1]):
            for place in range(np.uint64(row_offsets[members[k]]), np.uint64(row_offsets[members[k] + 1])):
                x = np.uint32(columns[place])
                a, b = sums[x], values[place]
                sums[x] = a + b
                queue[0, np.uint64(queued)], queue[1, np.uint64(queued)] = a, b
                queued += a > 0
                if queued == WIDTH:
                    total += _flush(queue, queued)
                    queued = 0
        out[c] += total + _flush(queue, queued) if queued else total
        for k in range(offsets[c], offsets[c + 1]):
            for place in range(np.uint64(row_offsets[members[k]]), np.uint64(row_offsets[members[k] + 1])):
                sums[np.uint32(columns[place])] = 0


@inline
def _table_place(a: int, b: int) -> Any:
    high = np.int64(max(a, b))
    return (high * (high + 1) >> 1) + min(a, b)


@kernel
def reduce_pairs(
    piece: int, pieces: int, values: Array, index: Array, is_table: bool, runs: Array, members: Array, out: Array
) -> None:
    """Values are fetched a batch at a time in a bare loop, so that their cache misses overlap."""
    candidate = member = pair = 0
    for r in range(len(runs)):
        size, count = runs[r, 0], runs[r, 1]
        each = size * (size - 1) // 2
        batch = max(1, _BATCH // each)
        places, fetched, sums = np.empty(batch * each, np.int64), np.empty(batch * each), np.empty(size)
        for first in range((piece + r) % pieces * batch, count, pieces * batch):
            taken = min(batch, count - first)
            if is_table:
                k = np.uint64(0)
                for start in range(member + first * size, member + (first + taken) * size, size):
                    for b in range(np.uint64(start + 1), np.uint64(start + size)):
                        for a in range(np.uint64(start), b):
                            places[k] = _table_place(members[a], members[b])
                            k += np.uint64(1)
            wanted = places if is_table else index[pair + first * each :]
            for place in range(np.uint64(taken * each)):
                fetched[place] = values[np.uint64(wanted[place])]
            k = np.uint64(0)
            for c in range(candidate + first, candidate + first + taken):
                total, least = 0.0, np.inf
                for b in range(np.uint64(size)):
                    own = 0.0
                    for a in range(b):
                        own += fetched[k]
                        sums[a] += fetched[k]
                        least = min(least, fetched[k])
                        k += np.uint64(1)
                    sums[b] = own
                    total += own
                weakest = np.inf
                for b in range(np.uint64(size)):
                    weakest = min(weakest, sums[b])
                out[0, c], out[1, c], out[2, c] = total / each, weakest / (size - 1), least
        candidate, member, pair = candidate + count, member + count * size, pair + count * each
