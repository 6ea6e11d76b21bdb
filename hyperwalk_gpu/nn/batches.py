"""Making padded batches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import default_collate

from ..graph.candidates import sets_from_hyperedge_index
from ..graph.sets import PAD
from ..runtime.limits import MAX_VERTICES


def collate(items: Sequence[Any]) -> Any:
    """A DataLoader's `collate_fn`. An item is a candidate's indices, or a tuple of those and further fields.

    >>> batch, labels = collate([([0, 3], 1), ([0, 1, 3], 0)])
    >>> batch.tolist(), labels.tolist()
    ([[0, 3, -1], [0, 1, 3]], [1, 0])
    """
    if len(items) == 0:
        return torch.empty((0, 0), dtype=torch.int64)
    if isinstance(items[0], tuple | list) and items[0] and _is_sequence(items[0][0]):
        candidates, *fields = zip(*items, strict=True)
        return collate(candidates), *(default_collate(list(field)) for field in fields)
    rows = []
    for row, item in enumerate(items):
        try:
            rows.append(torch.as_tensor(sorted(item) if isinstance(item, set | frozenset) else item))
        except (TypeError, ValueError, RuntimeError) as error:
            raise ValueError(f"row {row}: expected vertex indices, not {item!r}; graph.encode takes labels") from error
        if rows[-1].ndim != 1 or "int" not in str(rows[-1].dtype):
            raise ValueError(f"row {row}: expected a one-dimensional sequence of integer indices, not {item!r}")
    return pad_sequence([row.long() for row in rows], batch_first=True, padding_value=PAD)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | set | frozenset) or getattr(value, "ndim", 0) == 1


def from_hyperedge_index(hyperedge_index: torch.Tensor) -> torch.Tensor:
    """PyG's [2, incidences] layout (vertices above, candidate numbers below) as a padded batch on the same device.

    >>> from_hyperedge_index(torch.tensor([[0, 3, 0, 1, 3], [0, 0, 1, 1, 1]])).tolist()
    [[0, 3, -1], [0, 1, 3]]
    """
    padded = sets_from_hyperedge_index(hyperedge_index, MAX_VERTICES).padded()
    return torch.as_tensor(padded, device=hyperedge_index.device)
