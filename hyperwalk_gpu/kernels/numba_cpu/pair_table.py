"""The overlap of every two rows of a dense block."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base import TINY
from .dense_walk import f
from .runtime import Array, inline, kernel
from .simd import (
    WIDTH,
    add_lanes,
    convert,
    count_bits,
    fma,
    keep_lanes,
    lane_sum,
    larger,
    load,
    lowest_bit,
    nonzero_lanes,
    prefetch,
    shifted_log2,
    splat,
    store,
)

_STRIP = 512  # rows of the pair table that stay in cache while the panels pass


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
