"""Overlaps and their reductions. A result never depends on the number of workers."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base import TINY
from .dense_walk import RUN, Array, Matrix
from .runtime import inline, kernel
from .simd import WIDTH, convert, fma, lane_sum, load, lowest_bit, prefetch, shifted_log2, splat, store

_BATCH = 256  # candidates sifted at a time
_AHEAD = 4  # candidates between a row's prefetch and its use
_STRIP = 512  # rows of the pair table that stay in cache while the panels pass


@inline
def _share(worker: int, workers: int, offsets: Array) -> tuple[int, int]:
    """This worker's candidates. Each costs its members plus about three for the logarithm."""
    count = len(offsets) - 1
    whole = offsets[count] + 3 * count
    first = last = 0
    for part in range(worker, worker + 2):
        first, last, high = last, 0, count
        while last < high:
            middle = (last + high) // 2
            if (offsets[middle] + 3 * middle) * workers < whole * part:
                last = middle + 1
            else:
                high = middle
    return first, last


@inline
def _sum_rows(values: Array, negentropy: Array, members: Array, start: int, stop: int) -> tuple[Any, float]:
    total, own = splat(values, TINY), 0.0
    for k in range(start, stop):
        row = np.uint32(members[np.uint64(k)])  # unsigned, to spare the check for negative indices
        total = total + load(values, row)
        own += negentropy[row]
    return total, own


@inline
def _sum_many_rows(values: Array, negentropy: Array, members: Array, start: int, stop: int) -> tuple[Any, float]:
    total, own = convert(0.0, splat(values, 0.0)), 0.0
    for first in range(start, stop, RUN):
        part, more = _sum_rows(values, negentropy, members, first, min(first + RUN, stop))
        total, own = total + convert(0.0, part), own + more
    return convert(values, total), own


@kernel
def overlap(
    worker: int, workers: int, values: Array, negentropy: Array, support: Array, offsets: Array, members: Array,
    far: bool, out: Array,
) -> None:  # fmt: skip
    """out += sum_x f(sum_i s_ix) - sum_i f(s_ix), one panel at a time so that it stays in cache.

    Support bits first sift out the candidates that overlap in the panel; the rest cost no load and no logarithm.
    `far` says that rows are unlikely to be in cache.
    """
    first, last = _share(worker, workers, offsets)
    chosen = np.empty(_BATCH + 1, np.uint64)
    one = np.uint64(1)
    for panel in range(len(values)):
        rows, own_sums, bits = values[panel], negentropy[panel], support[panel]
        for batch in range(first, last, _BATCH):
            count = 0
            for c in range(np.uint64(batch), np.uint64(min(batch + _BATCH, last))):
                seen = shared = 0
                k = np.uint64(offsets[c])
                while k < np.uint64(offsets[c + one]):
                    row_bits = bits[np.uint32(members[k])]
                    shared |= seen & row_bits
                    seen |= row_bits
                    k += one
                chosen[np.uint64(count)] = c
                count += shared != 0
            for place in range(count):
                if far and place + _AHEAD < count:
                    soon = chosen[np.uint64(place + _AHEAD)]
                    for later in range(offsets[soon], offsets[soon + one]):
                        prefetch(rows, members[np.uint64(later)])
                c = chosen[np.uint64(place)]
                start, stop = offsets[c], offsets[c + one]
                if stop - start <= RUN:
                    total, own = _sum_rows(rows, own_sums, members, start, stop)
                else:
                    total, own = _sum_many_rows(rows, own_sums, members, start, stop)
                out[c] += max(lane_sum(total * shifted_log2(total)) - own, TINY)


@inline
def _gain(a: Any, log_a: Any, b: Any, log_b: Any, total: Any) -> Any:
    """total + f(a + b) - f(a) - f(b), as a log((a + b) / a) + b log((a + b) / b): exactly `total` where b = 0."""
    log_sum = shifted_log2(a + b)
    return fma(a, log_sum - log_a, fma(b, log_sum - log_b, total))


@kernel
def pair_table(worker: int, workers: int, values: Array, support: Array, scratch: Array, table: Array) -> None:
    """Lanes are WIDTH rows i, against one row j whose zeros are skipped. No sum across lanes is needed."""
    count = values.shape[1]
    tile, logs, spare = scratch[worker, :WIDTH], scratch[worker, WIDTH : 2 * WIDTH], scratch[worker, 2 * WIDTH :]
    tiny = splat(values, TINY)
    turn = 0
    for low in range(0, count - 1, WIDTH):
        lanes = min(WIDTH, count - low)
        for strip in range(low + 1, count, _STRIP):
            turn += 1
            if turn % workers != worker:
                continue
            for panel in range(len(values)):
                rows, bits = values[panel], support[panel]
                present = 0
                for lane in range(lanes):
                    present |= bits[low + lane]
                if present == 0:
                    continue
                for x in range(WIDTH):
                    store(tile, x, splat(tile, 0.0))
                    if present >> x & 1:
                        for lane in range(lanes):
                            tile[x, lane] = rows[low + lane, x]
                        store(logs, x, shifted_log2(load(tile, x) + tiny))
                for j in range(strip, min(strip + _STRIP, count)):
                    if j + 2 < count and bits[j + 2] & present:
                        prefetch(rows, j + 2)
                    left = bits[j] & present
                    if left == 0:
                        continue
                    store(spare, 0, shifted_log2(load(rows, j)))
                    total = splat(tile, 0.0)
                    while left:
                        x = lowest_bit(left)
                        left &= left - 1
                        a, log_a = splat(tile, rows[j, np.uint64(x)]), splat(tile, spare[0, np.uint64(x)])
                        total = _gain(a, log_a, load(tile, x), load(logs, x), total)
                    store(spare, 1, total)
                    base = np.uint64(j * (j - 1) // 2 + low)
                    for i in range(np.uint64(min(WIDTH, j - low))):
                        table[base + i] += abs(spare[1, i])  # rounding may tip a minute overlap below 0


@inline
def _flush(queue: Array, count: int) -> float:
    for lane in range(count, WIDTH):
        queue[0, lane], queue[1, lane] = 1, 0
    tiny = splat(queue, TINY)
    a, b = load(queue, 0), load(queue, 1)
    return max(lane_sum(_gain(a, shifted_log2(a), b, shifted_log2(b + tiny), splat(queue, 0.0))), TINY)


@kernel
def sparse_overlap(
    worker: int, workers: int, rows: Matrix, width: int, offsets: Array, members: Array, out: Array
) -> None:
    """Add up the members' rows in a workspace. Adding b to a > 0 gains f(a + b) - f(a) - f(b); the gains telescope."""
    row_offsets, columns, values = rows
    sums = np.zeros(width)
    queue = np.empty((2, WIDTH))
    first, last = _share(worker, workers, offsets)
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


@kernel
def reduce_pairs(
    worker: int, workers: int, values: Array, index: Array, is_table: bool, offsets: Array, members: Array, out: Array
) -> None:
    first, last = _share(worker, workers, offsets)
    pair = 0
    for c in range(first):
        pair += (offsets[c + 1] - offsets[c]) * (offsets[c + 1] - offsets[c] - 1) // 2
    sums = np.empty(offsets[-1] - offsets[-2])  # the last candidate is the largest
    for c in range(first, last):
        start, size = offsets[c], offsets[c + 1] - offsets[c]
        total, least = 0.0, np.inf
        for b in range(size):
            high = np.int64(members[start + b])
            sums[b] = 0
            for a in range(b):
                value = values[high * (high - 1) // 2 + members[start + a] if is_table else index[pair]]
                pair += 1
                total += value
                least = min(least, value)
                sums[a] += value
                sums[b] += value
        weakest = np.inf
        for b in range(size):
            weakest = min(weakest, sums[b])
        out[0, c], out[1, c], out[2, c] = total / (size * (size - 1) // 2), weakest / (size - 1), least
