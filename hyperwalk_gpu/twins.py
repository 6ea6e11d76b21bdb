"""A cheaper pair table, where many vertices are twins: members of exactly the same hyperedges.

Twins have equal columns of S, and equal rows, except among themselves: a twin's walk ends at itself with probability
p and at each other twin with q. The overlap g(a, b) = f(a + b) - f(a) - f(b) scales with its arguments, so equal
columns can be added up first. The table is filled for one row and one summed column per class, and the two columns
that are not uniform are then corrected, exactly. With 65% as many classes as vertices, that is 27% of the work.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from .kernels.base import TINY, Backend, Block
from .sets import Sets

_STRIP = 32  # rows at a time, to keep temporaries small


class Twins(NamedTuple):
    classes: torch.Tensor  # [n]: each vertex's class
    first: torch.Tensor  # [classes]: a member
    second: torch.Tensor  # [classes]: another, or the same if there is none
    sizes: torch.Tensor  # [classes]

    @classmethod
    def find(cls, edges: Sets, position: torch.Tensor) -> Twins:
        """Among vertices numbered by `position`. Isolated vertices have no twins."""
        n = len(position)
        incident = Sets.from_owners(position.cpu().numpy()[edges.members], edges.owners, n)
        leader = np.where(incident.sizes > 0, incident.first_occurrences(), np.arange(n))
        first, classes, sizes = np.unique(leader, return_inverse=True, return_counts=True)
        second = first.copy()
        np.maximum.at(second, classes, np.arange(n))
        return cls(*(torch.as_tensor(part, device=position.device) for part in (classes, first, second, sizes)))


def _g(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """Exactly 0 where either is."""
    mixed = torch.log2((a + b).clamp_min_(TINY))
    return a * (mixed - torch.log2(a.clamp_min(TINY))) + b * (mixed - torch.log2(b.clamp_min(TINY)))


def pair_table(twins: Twins, block: Block, backend: Backend, fill: Callable[[Block], torch.Tensor]) -> torch.Tensor:
    """The classes' table, from a block of all rows; twins meet on its diagonal. `fill` makes a block's table."""
    _, first, second, sizes = twins
    count, width = len(first), backend.panel_width
    own = torch.arange(count, device=first.device)
    p, q = (block.values[column // width, first, column % width].double() for column in (first, second))
    within = p + (sizes - 1) * q

    summed = block.values.new_zeros((count, -(-count // width), width))
    flat = summed.flatten(1)
    for start in range(0, count, _STRIP):
        rows = block.values.transpose(0, 1).index_select(0, first[start : start + _STRIP]).flatten(1)
        flat[start : start + _STRIP, :count] = rows.gather(1, first.expand(len(rows), -1)) * sizes.to(rows.dtype)
    flat[own, own] = within.to(flat.dtype)
    packed = fill(backend.describe(summed.transpose(0, 1).contiguous()))

    square = packed.new_zeros((count, count))
    square.masked_scatter_(own[:, None] >= own, packed)
    del packed
    for part in (sizes > 1).nonzero()[:, 0].split(_STRIP):
        size, theirs = sizes[part, None], flat[:, part].T.double()
        split = _g(p[part, None], theirs / size) + (size - 1) * _g(q[part, None], theirs / size)
        square[part] += split - _g(within[part, None], theirs)
    del summed, flat
    table, later = square.new_empty(count * (count + 1) // 2), own[:, None]
    square[own, own] = 1 - (p + q) + _g(p, q)  # halved; all their other columns are equal, and g(a, a) = 2 a
    for low in range(0, count, _STRIP):
        high = min(low + _STRIP, count)
        rows = square[low:high, :high] + square[:high, low:high].T
        rows = torch.where(rows < 0, TINY, rows)[later[low:high] >= own[:high]]
        table[low * (low + 1) // 2 : high * (high + 1) // 2] = rows
    return table
