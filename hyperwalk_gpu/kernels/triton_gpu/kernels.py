"""The kernels. base.py defines the overlap; f(v) = v log2 v.

Every result has one writer and a fixed order of additions: there are no atomics. Offsets are 64-bit. Integer
arguments are not specialised on their values, so each kernel compiles once per dtype.
"""

import numpy as np
import triton
import triton.language as tl
from numpy.polynomial import Chebyshev, Polynomial

from ..base import LOG2_POLYNOMIAL, TINY

_SINGLE = tl.constexpr(LOG2_POLYNOMIAL[::-1])
# log2(1.5 + u) for |u| <= 0.5, highest power first; off by under 2e-13.
_DOUBLE = tl.constexpr(
    tuple(
        Chebyshev.interpolate(lambda u: np.log2(1.5 + u), 15, (-0.5, 0.5)).convert(kind=Polynomial).coef[::-1].tolist()
    )
)
_TINY = tl.constexpr(TINY)


@triton.jit
def log2(x: tl.tensor) -> tl.tensor:
    """Exponent plus a polynomial: finite at 0, and the same arithmetic on every GPU and in the interpreter.

    In float32 the biased exponent becomes the low bits of 2^23, which spares a conversion.
    """
    if x.dtype == tl.float32:
        bits = x.to(tl.int32, bitcast=True)
        m = ((bits & 0x007FFFFF) | 0x3F800000).to(tl.float32, bitcast=True)
        exponent = ((bits >> 23) | 0x4B000000).to(tl.float32, bitcast=True) - (2.0**23 + 127)
        p = m * _SINGLE[0] + _SINGLE[1]
        for k in tl.static_range(2, 7):
            p = p * m + _SINGLE[k]
    else:
        bits = x.to(tl.int64, bitcast=True)
        m = ((bits & 0x000FFFFFFFFFFFFF) | 0x3FF0000000000000).to(tl.float64, bitcast=True) - 1.5
        exponent = ((bits >> 52) - 1023).to(tl.int32).to(tl.float64)
        p = m * _DOUBLE[0] + _DOUBLE[1]
        for k in tl.static_range(2, 16):
            p = p * m + _DOUBLE[k]
    return exponent + p


# total[c] += sum_x f(sum_i s_ix) - sum_i f(s_ix), for candidates of one size
@triton.jit(
    do_not_specialize=["count", "size", "height", "panels"],
    do_not_specialize_on_alignment=["negentropy", "members", "total"],
)
def overlap(
    values: tl.tensor,
    negentropy: tl.tensor,
    members: tl.tensor,
    total: tl.tensor,
    count: tl.int64,
    size: tl.int32,
    height: tl.int64,
    panels: tl.int32,
    WIDTH: tl.constexpr,
    CANDIDATES: tl.constexpr,
    LONG: tl.constexpr,
) -> None:
    """LONG adds the members in float64: a float32 sum of many equal terms drifts past the tolerance."""
    c = tl.program_id(0).to(tl.int64) * CANDIDATES + tl.arange(0, CANDIDATES)
    inside = c < count
    x = tl.arange(0, WIDTH)
    dtype = values.dtype.element_ty
    result = tl.zeros([CANDIDATES], tl.float64)
    first = tl.zeros([], tl.int64)
    for _ in range(panels):
        mixed = tl.zeros([CANDIDATES, WIDTH], tl.float64 if LONG else dtype)
        shared = tl.zeros([CANDIDATES, WIDTH], dtype)  # positive where two members are
        own = tl.zeros([CANDIDATES], tl.float64)
        for i in range(size):
            row = first + tl.load(members + c * size + i, mask=inside, other=0)
            value = tl.load(values + row[:, None] * WIDTH + x[None, :], mask=inside[:, None], other=0.0)
            own += tl.load(negentropy + row, mask=inside, other=0.0)
            shared = tl.maximum(shared, tl.minimum(mixed.to(dtype), value))
            mixed += value
        summed = mixed.to(dtype)
        gain = tl.maximum(tl.sum(summed * log2(summed), axis=1).to(tl.float64) - own, _TINY)
        result += tl.where(tl.max(shared, axis=1) > 0, gain, 0.0)
        first += height
    tl.store(total + c, tl.load(total + c, mask=inside, other=0.0) + result, mask=inside)


# table[j (j + 1) / 2 + i] += sum_x a log2((a + b) / a) + b log2((a + b) / b), with a = s_jx and b = s_ix
@triton.jit(do_not_specialize=["height"], do_not_specialize_on_alignment=["table"])
def pair_table(
    columns: tl.tensor,
    table: tl.tensor,
    height: tl.int64,
    WIDTH: tl.constexpr,
    LOW: tl.constexpr,
    HIGH: tl.constexpr,
    RUN: tl.constexpr,
) -> None:
    """`columns` is one panel transposed, [WIDTH, height], so that a tile is an outer product of coalesced loads.

    The tile is wide, so that each thread holds several i and several j, and shares their logarithms. Where a or b is
    0, two equal logarithms cancel and the term is exactly 0.
    """
    if tl.program_id(0) * LOW < (tl.program_id(1) + 1) * HIGH:
        i = tl.program_id(0).to(tl.int64) * LOW + tl.arange(0, LOW)
        j = tl.program_id(1).to(tl.int64) * HIGH + tl.arange(0, HIGH)
        dtype = columns.dtype.element_ty
        result = tl.zeros([HIGH, LOW], dtype)
        for run in range(WIDTH // RUN):
            column = columns + run * RUN * height
            ahead = tl.load(
                column + tl.arange(0, RUN)[:, None] * height + j[None, :], mask=j[None, :] < height, other=0.0
            )
            if tl.max(ahead) > 0:
                part = tl.zeros([HIGH, LOW], dtype)  # short sums, for the same reason as LONG
                for _ in range(RUN):
                    a = tl.load(column + j[:, None], mask=j[:, None] < height, other=0.0)
                    b = tl.load(column + i[None, :], mask=i[None, :] < height, other=0.0)
                    log_sum = log2(a + b)
                    part += a * (log_sum - log2(a))
                    part += b * (log_sum - log2(b))
                    column += height
                result += tl.abs(part)  # rounding may tip a minute overlap below 0
        place = table + (j * (j + 1) // 2)[:, None] + i[None, :]
        wanted = (i[None, :] < j[:, None]) & (j[:, None] < height)
        tl.store(place, tl.load(place, mask=wanted, other=0.0) + result, mask=wanted)


# total[c] += sum_i sum_x s_ix log2(sum_j s_jx / s_ix), over the non-zero s_ix only
@triton.jit(do_not_specialize=["count", "size"], do_not_specialize_on_alignment=["members", "total"])
def sparse_overlap(
    offsets: tl.tensor,
    columns: tl.tensor,
    values: tl.tensor,
    members: tl.tensor,
    total: tl.tensor,
    count: tl.int64,
    size: tl.int32,
    CANDIDATES: tl.constexpr,
    ENTRIES: tl.constexpr,
) -> None:
    """Each entry finds its column in the other members' sorted rows by bisection, so n plays no part in the cost."""
    c = tl.program_id(0).to(tl.int64) * CANDIDATES + tl.arange(0, CANDIDATES)[:, None]
    inside = c < count
    dtype = values.dtype.element_ty
    result = tl.zeros([CANDIDATES, ENTRIES], tl.float64)
    for i in range(size):
        row = tl.load(members + c * size + i, mask=inside, other=0).to(tl.int64)
        start, stop = tl.load(offsets + row, mask=inside, other=0), tl.load(offsets + row + 1, mask=inside, other=0)
        place = start + tl.arange(0, ENTRIES)[None, :]
        left = tl.max(stop - start)
        while left > 0:
            present = place < stop
            x, own = tl.load(columns + place, mask=present, other=0), tl.load(values + place, mask=present, other=0.0)
            others = tl.zeros([CANDIDATES, ENTRIES], tl.float64)
            for turn in range(size - 1):
                other = tl.load(members + c * size + turn + (turn >= i), mask=inside, other=0).to(tl.int64)
                first = tl.load(offsets + other, mask=inside, other=0)
                span = tl.load(offsets + other + 1, mask=inside, other=0) - first
                found = first + tl.zeros([CANDIDATES, ENTRIES], tl.int64)  # ends at the last column <= x
                longest = tl.max(span)
                while longest > 1:
                    half = span >> 1
                    found += tl.where(tl.load(columns + found + half, mask=present, other=0) <= x, half, 0)
                    span -= half
                    longest -= longest >> 1
                hit = present & (tl.load(columns + found, mask=present, other=-1) == x)
                others += tl.load(values + found, mask=hit, other=0.0)
            gain = own * (log2((others + own).to(dtype)) - log2(own))
            result += tl.where(others > 0, tl.maximum(gain, _TINY), 0.0)
            place += ENTRIES
            left -= ENTRIES
    sums = tl.sum(result, axis=1, keep_dims=True)
    tl.store(total + c, tl.load(total + c, mask=inside, other=0.0) + sums, mask=inside)


# out[:, c] = the mean pair, the weakest member's mean, the weakest pair
@triton.jit(
    do_not_specialize=["count", "size", "stride"], do_not_specialize_on_alignment=["values", "index", "members", "out"]
)
def reduce_pairs(
    values: tl.tensor,
    index: tl.tensor,
    members: tl.tensor,
    out: tl.tensor,
    count: tl.int64,
    size: tl.int32,
    stride: tl.int64,
    TABLE: tl.constexpr,
    CANDIDATES: tl.constexpr,
    MEMBERS: tl.constexpr,
) -> None:
    """Lane (c, a) adds up member a's pairs. Each pair is read from both ends, so that no lane waits for another."""
    c = tl.program_id(0).to(tl.int64) * CANDIDATES + tl.arange(0, CANDIDATES)[:, None]
    inside = c < count
    total = tl.zeros([CANDIDATES, MEMBERS], tl.float64)
    weakest = total + float("inf")
    least = total + float("inf")
    for start in range(0, size, MEMBERS):
        a = start + tl.arange(0, MEMBERS)[None, :]
        member = inside & (a < size)
        own = tl.load(members + c * size + a, mask=member, other=0).to(tl.int64)
        sums = tl.zeros([CANDIDATES, MEMBERS], tl.float64)
        for b in range(size):
            pair = member & (a != b)
            if TABLE:
                other = tl.load(members + c * size + b, mask=inside, other=0).to(tl.int64)
                high = tl.maximum(own, other)
                place = (high * (high + 1) >> 1) + tl.minimum(own, other)
            else:
                later = tl.maximum(a, b)
                within = (later * (later - 1) >> 1) + tl.minimum(a, b)
                place = tl.load(index + c * (size * (size - 1) >> 1) + within, mask=pair, other=0)
            value = tl.load(values + place, mask=pair, other=0.0)
            sums += value
            least = tl.minimum(least, tl.where(pair, value, float("inf")))
        total += sums
        weakest = tl.minimum(weakest, tl.where(member, sums, float("inf")))
    tl.store(out + c, tl.sum(total, axis=1, keep_dims=True) / (size * (size - 1)), mask=inside)
    tl.store(out + stride + c, tl.min(weakest, axis=1, keep_dims=True) / (size - 1), mask=inside)
    tl.store(out + 2 * stride + c, tl.min(least, axis=1, keep_dims=True), mask=inside)
