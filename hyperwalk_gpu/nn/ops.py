"""The features as registered custom ops, which torch.compile treats as opaque.

An op gets the graph as tensors and the options as JSON text, so it is a pure function of its arguments. The text
holds a digest of the graph, and so also names the engine that is kept between calls.
"""

from __future__ import annotations

import json
import weakref
from collections import deque
from typing import Any

import torch

from ..engine.settings import Settings
from ..graph.candidates import Groups, check_indices, check_sizes
from ..graph.hypergraph import Dropped, Hypergraph
from ..graph.labels import Labels
from ..graph.sets import PAD, Sets
from .statistics import PAIR_FEATURES, Statistics, column_names


class Slot:
    """Holds the engine for one specification, for as long as a module does."""

    def __init__(self) -> None:
        self.latest: tuple[Any, Statistics] | None = None


_SLOTS: weakref.WeakValueDictionary[str, Slot] = weakref.WeakValueDictionary()
_ORPHANS: deque[Slot] = deque(maxlen=1)  # for an exported program, which has no module


def slot_for(specification: str) -> Slot:
    return _SLOTS.setdefault(specification, Slot())


def _statistics(graph: list[torch.Tensor], like: torch.Tensor, specification: str) -> Statistics:
    if (slot := _SLOTS.get(specification)) is None:
        _ORPHANS.append(slot := slot_for(specification))
    dtype = torch.float64 if like.dtype == torch.float64 else torch.float32
    latest = slot.latest
    if latest is None or latest[0] != (like.device, dtype):
        options = json.loads(specification)
        offsets, members, weights = (tensor.cpu().numpy().copy() for tensor in graph)
        rebuilt = Hypergraph(Sets(offsets, members), Labels(range(options["n"])), weights.view("f8"), None, Dropped())
        settings = Settings.check(rebuilt, options["steps"], like.device, dtype=dtype, **options["engine"])
        latest = slot.latest = (like.device, dtype), Statistics(settings.engine(rebuilt))
    return latest[1]


@torch.library.custom_op("hyperwalk::walk_features", mutates_args=())
def walk_features(
    batch: torch.Tensor, graph: list[torch.Tensor], like: torch.Tensor, specification: str
) -> torch.Tensor:
    """[batch, features], with the dtype and device of `like`."""
    statistics = _statistics(graph, like, specification)
    groups = statistics.engine.group(batch, statistics.engine.graph.label_index)
    if len(groups) == 0:
        return _features_shape(batch, graph, like, specification)
    return statistics.table(groups, json.loads(specification)["features"]).to(like.dtype)


def _features_shape(
    batch: torch.Tensor, graph: list[torch.Tensor], like: torch.Tensor, specification: str
) -> torch.Tensor:
    options = json.loads(specification)
    return like.new_empty((batch.shape[0], len(column_names(options["features"], options["steps"]))))


def member_mask(batch: torch.Tensor) -> torch.Tensor:
    """bool [batch, size]: neither padding nor a repeat of an earlier member."""
    return (batch != PAD) & ~(batch[:, :, None] == batch[:, None, :]).tril(-1).any(dim=2)


@torch.library.custom_op("hyperwalk::pair_features", mutates_args=())
def pair_features(
    batch: torch.Tensor, graph: list[torch.Tensor], like: torch.Tensor, specification: str
) -> torch.Tensor:
    """[batch, size, size, channels]: symmetric, and 0 on the diagonal and outside `member_mask`."""
    statistics = _statistics(graph, like, specification)
    out = _pairs_shape(batch, graph, like, specification).zero_()
    if len(batch):
        members = check_indices(batch, statistics.engine.graph.num_vertices).to(like.device)
        mask = member_mask(members)
        check_sizes(mask.sum(dim=1).cpu().numpy())
        row, a, b = (mask[:, :, None] & mask[:, None, :] & (members[:, :, None] < members[:, None, :])).nonzero().T
        pairs = Groups.from_pairs(members[row, a], members[row, b])
        values = statistics.engine.map_pairs(pairs, lambda _, values: values.flatten(1).to(like.dtype))
        out[row, a, b] = out[row, b, a] = torch.cat(values)
    return out


def _pairs_shape(
    batch: torch.Tensor, graph: list[torch.Tensor], like: torch.Tensor, specification: str
) -> torch.Tensor:
    channels = len(PAIR_FEATURES) * len(json.loads(specification)["steps"])
    return like.new_empty((batch.shape[0], batch.shape[-1], batch.shape[-1], channels))


walk_features.register_fake(_features_shape)
pair_features.register_fake(_pairs_shape)
