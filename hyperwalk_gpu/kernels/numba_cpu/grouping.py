"""Laying out a narrow padded batch, as `Groups.from_narrow` does in NumPy."""

from __future__ import annotations

import numpy as np

from .runtime import Array, kernel
from .simd import prefetch_element

_AHEAD = 16  # rows between a prefetch and its use


@kernel
def sort_rows(piece: int, pieces: int, padded: Array, rows: Array, sizes: Array, last: Array) -> None:
    """Each row's distinct members, ascending, at the start of `rows`. No branch depends on the data."""
    width = np.uint64(padded.shape[1])
    for c in range(np.uint64(len(padded) * piece // pieces), np.uint64(len(padded) * (piece + 1) // pieces)):
        for k in range(width):
            value = np.int32(padded[c, k])
            for j in range(k):
                rows[c, j], value = min(rows[c, j], value), max(rows[c, j], value)
            rows[c, k] = value
        size, previous = np.uint64(0), -1
        for k in range(width):
            rows[c, size] = value = rows[c, k]
            size, previous = size + np.uint64(value > previous), value
        sizes[c], last[c] = size, previous


@kernel
def gather(piece: int, pieces: int, rows: Array, order: Array, runs: Array, members: Array) -> None:
    candidate = member = 0
    for run in range(len(runs)):
        size, count = runs[run, 0], runs[run, 1]
        for c in range(count * piece // pieces, count * (piece + 1) // pieces):
            prefetch_element(rows, order[min(candidate + c + _AHEAD, len(order) - 1)] * rows.shape[1])
            source, start = np.uint64(order[candidate + c]), np.uint64(member + c * size)
            for k in range(np.uint64(size)):
                members[start + k] = rows[source, k]
        candidate, member = candidate + count, member + count * size
