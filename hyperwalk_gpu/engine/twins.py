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
from torch.nn.functional import pad

from ..graph.sets import Sets
from ..kernels.base import TINY, Backend, Block, table_places

_STRIP = 64  # rows at a time, to keep temporaries small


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

    summed = block.values.new_empty((-(-count // width), count, width))
    columns, scale = (pad(part, (0, -count % width)) for part in (first, sizes.to(summed.dtype)))
    for start in range(0, count, _STRIP):
        rows = block.values.transpose(0, 1).index_select(0, first[start : start + _STRIP]).flatten(1)
        rows = rows.gather(1, columns.expand(len(rows), -1)).mul_(scale)
        summed[:, start : start + _STRIP] = rows.unflatten(1, (-1, width)).transpose(0, 1)
    summed[own // width, own, own % width] = within.to(summed.dtype)
    table = fill(backend.describe(summed))

    for part in (sizes > 1).nonzero()[:, 0].split(_STRIP):
        reached = summed[part // width, :, part % width]
        # Each side of the diagonal on its own, so that no place is written twice at once.
        for side in (own < part[:, None], own > part[:, None]):
            which, other = (side & (reached > 0)).nonzero().T
            twin, theirs = part[which], reached[which, other].double()
            each = theirs / sizes[twin]
            split = _g(p[twin], each) + (sizes[twin] - 1) * _g(q[twin], each)
            place = table_places(twin, other)
            table[place] += split - _g(within[twin], theirs)
    table[table_places(own, own)] = 2 * (1 - (p + q) + _g(p, q))  # their other columns are equal, and g(a, a) = 2 a
    return table.masked_fill_(table < 0, TINY)
