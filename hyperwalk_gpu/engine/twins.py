"""Undoing, in single entries and in a pair table, what merging twins hides.

Twins have equal columns of S, and equal rows, except among themselves. So S is built for one row and one summed column
for each class: with 65% as many classes as vertices, that is 42% of a block and 27% of the work of a pair table.
"""

from __future__ import annotations

import torch

from ..graph.walk import Twins
from ..kernels.base import TINY, Block, table_places, twin_gain

_STRIP_ELEMENTS = 2**16  # at a time, to keep temporaries in cache


def single_entries(merged: torch.Tensor, rows: torch.Tensor, columns: torch.Tensor, twins: Twins) -> torch.Tensor:
    """s_ij for two distinct vertices, from the entries at their classes."""
    counts, gaps = twins.at(columns)
    return ((merged - gaps * (rows == columns)) / counts).clamp_min_(0)


def correct_table(table: torch.Tensor, block: Block, classes: torch.Tensor, twins: Twins) -> None:
    """For the pair table of a block whose rows are `classes`. Two twins then meet on its diagonal."""
    width, theirs = block.values.shape[2], twins.at(classes)
    rows = torch.arange(len(classes), device=classes.device)
    own = block.values[classes // width, rows, classes % width].double()
    for strip in (theirs.counts > 1).nonzero()[:, 0].split(max(1, _STRIP_ELEMENTS // len(classes))):
        reached = block.values[classes[strip] // width, :, classes[strip] % width]
        # Each side of the diagonal on its own, so that no place is written twice at once.
        for side in (rows < strip[:, None], rows > strip[:, None]):
            which, other = (side & (reached > 0)).nonzero().T
            twin = strip[which]
            gains, places = (
                twin_gain(reached[which, other].double(), own[twin], 1, theirs.at(twin)),
                table_places(twin, other),
            )
            table[places] = (table[places] + gains).clamp_min_(TINY)
    table[table_places(rows, rows)] = 2 + twin_gain(torch.zeros_like(own), own, 2, theirs)  # equal rows overlap by 2
