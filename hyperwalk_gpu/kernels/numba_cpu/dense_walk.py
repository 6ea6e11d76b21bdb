"""Dense blocks of S: WIDTH columns at a time go through K sparse products. See walk.py for the recurrence.

A `live` flag marks each row that may be non-zero. Other rows are neither read nor written, so early steps are cheap.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base import LONG_SUM, TINY
from .runtime import inline, kernel
from .simd import WIDTH, convert, fma, lane_sum, load, nonzero_lanes, prefetch, shifted_log2, splat, store

Array = np.ndarray
Matrix = tuple[Array, Array, Array]  # offsets, columns, values
_AHEAD = 12


@inline
def _short_product(matrix: Matrix, start: int, stop: int, x: Array, live: Array, own: Any) -> tuple[Any, bool]:
    _, columns, values = matrix
    total, found = splat(x, 0.0), False
    for k in range(start, stop):
        soon = columns[min(k + _AHEAD, len(columns) - 1)]
        if live[soon]:
            prefetch(x, soon)
        if live[columns[k]]:
            total = fma(splat(x, values[k]), load(x, columns[k]) - own, total)
            found = True
    return total, found


@inline
def _product(matrix: Matrix, row: int, x: Array, live: Array, own: Any) -> tuple[Any, bool]:
    """sum_j matrix[row, j] (x_j - own) over the live j, and whether there was one."""
    start, stop = matrix[0][row], matrix[0][row + 1]
    if stop - start <= LONG_SUM:
        return _short_product(matrix, start, stop, x, live, own)
    total, found = convert(0.0, splat(x, 0.0)), False
    for first in range(start, stop, LONG_SUM):
        part, any_live = _short_product(matrix, first, min(first + LONG_SUM, stop), x, live, own)
        total, found = total + convert(0.0, part), found or any_live
    return convert(x, total), found


@kernel
def _step(
    walk: tuple[Matrix, Matrix, Matrix],
    sources: Array,
    x: Array,
    x_live: Array,
    y: Array,
    y_live: Array,
    sums: Array,
    sums_live: Array,
) -> None:
    """y = P (x + the sources' unit columns)."""
    cliques, incident, large = walk
    zero = splat(x, 0.0)
    for lane, source in enumerate(sources):
        if not x_live[source]:
            store(x, source, zero)
            x_live[source] = True
        x[source, lane] += 1
    for e in range(len(sums)):
        total, sums_live[e] = _product(large, e, x, x_live, zero)
        if sums_live[e]:
            store(sums, e, total)
    for i in range(len(x)):
        # The walker's own share leaves each hyperedge's sum separately: never negative, and exactly 0 if it was alone.
        far, any_far = _product(incident, i, sums, sums_live, load(x, i) if x_live[i] else zero)
        near, any_near = _product(cliques, i, x, x_live, zero)
        y_live[i] = any_far or any_near
        if y_live[i]:
            store(y, i, far + near)


@inline
def f(value: Any) -> Any:
    """x log2 x, by the shifted logarithm, and 0 at 0."""
    return value * shifted_log2(value + splat(value, TINY))


@inline
def _describe(value: Any) -> tuple[float, int]:
    return lane_sum(f(value)), nonzero_lanes(value)


@kernel
def describe(values: Array, negentropy: Array, support: Array) -> None:
    for panel in range(len(values)):
        rows = values[panel]
        for row in range(len(rows)):
            negentropy[row, panel], support[row, panel] = _describe(load(rows, row))


@kernel
def _write_columns(
    x: Array, live: Array, scale: float, vertices: Array, values: Array, negentropy: Array, support: Array
) -> None:
    for row, vertex in enumerate(vertices):
        value = load(x, vertex) * splat(x, scale) if live[vertex] else splat(x, 0.0)
        store(values, row, value)
        negentropy[row], support[row] = _describe(value)


@kernel
def _write_rows(
    x: Array,
    live: Array,
    scale: float,
    sources: Array,
    strength: Array,
    first: int,
    values: Array,
    negentropy: Array,
    support: Array,
) -> None:
    """s_ix = s_xi d_x / d_i, transposed into rows `first` onwards."""
    factors = np.zeros((1, WIDTH), x.dtype)
    for lane, source in enumerate(sources):
        factors[0, lane] = scale / strength[source]
    tile = np.empty((WIDTH, WIDTH), x.dtype)
    for panel in range(len(values)):
        for column in range(WIDTH):
            vertex = panel * WIDTH + column
            if vertex < len(x) and live[vertex]:
                store(tile, column, load(x, vertex) * (load(factors, 0) * splat(x, strength[vertex])))
            else:
                store(tile, column, splat(x, 0.0))
        target = values[panel]
        for lane in range(len(sources)):
            for column in range(WIDTH):
                target[first + lane, column] = tile[column, lane]
        for row in range(first, first + len(sources)):
            negentropy[row, panel], support[row, panel] = _describe(load(target, row))


@kernel
def build(
    piece: int,
    pieces: int,
    walk: tuple[Matrix, Matrix, Matrix],
    strength: Array,
    steps: Array,
    sources: Array,
    vertices: Array,
    as_rows: bool,
    scratch: Array,
    values: Array,
    negentropy: Array,
    support: Array,
) -> None:
    """Fill values [steps, panels, rows, WIDTH] with S[sources, :] if `as_rows`, and else with S[vertices, sources].

    `negentropy` and `support` are [steps, rows, panels], so that one load serves a group of panels.
    """
    n = len(strength)
    x, y, sums = scratch[piece, :n], scratch[piece, n : 2 * n], scratch[piece, 2 * n :]
    x_live, y_live, sums_live = np.empty(n, np.bool_), np.empty(n, np.bool_), np.empty(len(sums), np.bool_)
    for first in range(piece * WIDTH, len(sources), pieces * WIDTH):
        lanes, panel = sources[first : first + WIDTH], first // WIDTH
        x_live[:] = False
        k = 0
        for step in range(1, steps[-1] + 1):
            _step(walk, lanes, x, x_live, y, y_live, sums, sums_live)
            x, y, x_live, y_live = y, x, y_live, x_live
            if step == steps[k]:
                if as_rows:
                    _write_rows(x, x_live, 1 / step, lanes, strength, first, values[k], negentropy[k], support[k])
                else:
                    _write_columns(
                        x, x_live, 1 / step, vertices, values[k, panel], negentropy[k, :, panel], support[k, :, panel]
                    )
                k += 1
