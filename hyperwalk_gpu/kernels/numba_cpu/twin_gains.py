"""What merging twins hides from an overlap. `base.twin_gain` has the formula."""

from __future__ import annotations

from typing import Any

import numpy as np

from .dense_walk import f
from .runtime import Array, inline, kernel
from .simd import WIDTH, larger, load, splat, store


@inline
def _flush(queue: Array, owners: Array, count: Any, out: Array) -> None:
    """The queue's rows are the others' mass, the class's own mass, r, m and the gap; all masses for one column."""
    others, mean, r, m, gap = load(queue, 0), load(queue, 1), load(queue, 2), load(queue, 3), load(queue, 4)
    one, zero = splat(queue, 1.0), splat(queue, 0.0)
    q = larger(mean - gap / m, zero)
    p, own_q = larger(q + gap, zero), f(q)
    at_members = f(others + p + (r - one) * q) - f(p) - (r - one) * own_q
    elsewhere = f(others + r * q) - r * own_q
    store(queue, 0, r * at_members + (m - r) * elsewhere - m * (f(others + r * mean) - r * f(mean)))
    for lane in range(count):
        out[owners[lane]] += queue[0, lane]


@kernel
def add(
    piece: int,
    pieces: int,
    values: Array,
    first_column: int,
    runs: Array,
    rows: Array,
    classes: Array,
    counts: Array,
    gaps: Array,
    out: Array,
) -> None:
    """For each class of twins among a candidate's members whose column is in the block `values`."""
    queue, owners, queued = np.ones((5, WIDTH)), np.empty(WIDTH, np.int64), np.uint64(0)
    flat, height, columns = values.reshape(-1), values.shape[1], np.uint64(len(values) * WIDTH)
    candidate = member = 0
    for run in range(len(runs)):
        size, count = runs[run, 0], runs[run, 1]
        low, high = count * piece // pieces, count * (piece + 1) // pieces
        for k in range(np.uint64(member + low * size), np.uint64(member + high * size)):
            column = np.uint64(np.int64(classes[k]) - first_column)
            if column >= columns or counts[classes[k]] == 1:
                continue
            c = (np.int64(k) - member) // size
            origin = np.uint64(np.int64(column) // WIDTH * height * WIDTH + np.int64(column) % WIDTH)
            others, r, repeated = 0.0, 0, False
            for i in range(np.uint64(member + c * size), np.uint64(member + (c + 1) * size)):
                same = classes[i] == classes[k]
                others += flat[origin + np.uint64(rows[i]) * np.uint64(WIDTH)] * (not same)
                r, repeated = r + same, repeated | (same & (i < k))
            m = counts[classes[k]]
            queue[0, queued], queue[1, queued] = others / m, flat[origin + np.uint64(rows[k]) * np.uint64(WIDTH)] / m
            queue[2, queued], queue[3, queued], queue[4, queued], owners[queued] = r, m, gaps[classes[k]], candidate + c
            queued += np.uint64((not repeated) & ((others > 0) | (r > 1)))
            if queued == WIDTH:
                _flush(queue, owners, queued, out)
                queued = np.uint64(0)
        candidate, member = candidate + count, member + count * size
    _flush(queue, owners, queued, out)
