"""The features as registered custom ops, which torch.compile treats as opaque.

An op gets the graph as tensors and the options as JSON text, so it is a pure function of its arguments. The text
holds a digest of the graph, and so also names the engine that is kept between calls.
"""

from __future__ import annotations

import json
import threading
import weakref
from collections import deque
from functools import partial
from typing import Any

import numpy as np
import torch

from ..engine.engine import Engine
from ..engine.gradients import weight_elasticities
from ..engine.settings import Settings
from ..engine.store import FORK_SAFE
from ..graph.candidates import Groups, check_indices, check_sizes
from ..graph.hypergraph import Dropped, Hypergraph
from ..graph.labels import Labels
from ..graph.sets import PAD, Sets
from .statistics import PAIR_FEATURES, Statistics, column_names, gradients_by_statistics

# They wait for the device and size their work by the data, so a CUDA graph must not capture them.
custom_op = partial(torch.library.custom_op, mutates_args=(), tags=(torch.Tag.cudagraph_unsafe,))


class Slot:
    """Holds the engines for one specification, one for each device, for as long as a module does."""

    def __init__(self) -> None:
        self.by_device: dict[torch.device, tuple[Settings, Statistics]] = {}
        self.lock = threading.RLock()
        FORK_SAFE.add(self)


_SLOTS: weakref.WeakValueDictionary[str, Slot] = weakref.WeakValueDictionary()
_ORPHANS: deque[Slot] = deque(maxlen=1)  # for an exported program, which has no module


def slot_for(specification: str) -> Slot:
    return _SLOTS.setdefault(specification, Slot())


def _kept(graph: list[torch.Tensor], like: torch.Tensor, specification: str) -> tuple[Settings, Statistics]:
    if (slot := _SLOTS.get(specification)) is None:
        _ORPHANS.append(slot := slot_for(specification))
    dtype = torch.float64 if like.dtype == torch.float64 else torch.float32
    with slot.lock:
        kept = slot.by_device.get(like.device)
        if kept is None or kept[0].dtype != dtype:
            options = json.loads(specification)
            offsets, members, weights = (tensor.cpu().numpy().copy() for tensor in graph)
            rebuilt = Hypergraph(
                Sets(offsets, members), Labels(range(options["n"])), weights.view("f8"), None, Dropped()
            )
            settings = Settings.check(rebuilt, options["steps"], like.device, dtype=dtype, **options["engine"])
            kept = slot.by_device[like.device] = settings, Statistics(settings.engine(rebuilt))
        return kept


def _statistics(graph: list[torch.Tensor], like: torch.Tensor, specification: str) -> Statistics:
    return _kept(graph, like, specification)[1]


def _reweighted(edge_weight: torch.Tensor, graph: list[torch.Tensor], like: torch.Tensor, specification: str) -> Engine:
    """An engine for one call, as the weights change with every step of training."""
    weights = edge_weight.detach().cpu().double().numpy()
    if (bad := ~(np.isfinite(weights) & (weights > 0))).any():
        raise ValueError(f"edge_weight[{bad.argmax()}] is {weights[bad.argmax()]}, but must be finite and positive")
    settings, statistics = _kept(graph, like, specification)
    return settings.engine(statistics.engine.graph.reweighted(weights))


def _table(statistics: Statistics, batch: torch.Tensor, like: torch.Tensor, specification: str) -> torch.Tensor:
    if len(batch) == 0:
        return _features_shape(batch, [], like, specification)
    return statistics.table(batch, json.loads(specification)["features"]).to(like.dtype)


@custom_op("hyperwalk::walk_features")
def walk_features(
    batch: torch.Tensor, graph: list[torch.Tensor], like: torch.Tensor, specification: str
) -> torch.Tensor:
    """[batch, features], with the dtype and device of `like`."""
    return _table(_statistics(graph, like, specification), batch, like, specification)


@custom_op("hyperwalk::weighted_features")
def weighted_features(
    edge_weight: torch.Tensor, batch: torch.Tensor, graph: list[torch.Tensor], like: torch.Tensor, specification: str
) -> torch.Tensor:
    """`walk_features` of the graph with these weights."""
    return _table(Statistics(_reweighted(edge_weight, graph, like, specification)), batch, like, specification)


@custom_op("hyperwalk::weighted_features_backward")
def weighted_features_backward(
    gradient: torch.Tensor,
    edge_weight: torch.Tensor,
    batch: torch.Tensor,
    graph: list[torch.Tensor],
    like: torch.Tensor,
    specification: str,
) -> torch.Tensor:
    """From the gradient by the features, that by `edge_weight`, with its dtype and device."""
    engine = _reweighted(edge_weight, graph, like, specification)
    groups = engine.group(batch, engine.graph.label_index)
    by_statistics = gradients_by_statistics(engine, groups, json.loads(specification)["features"], gradient)
    elasticities = weight_elasticities(engine, groups, by_statistics)
    return (elasticities.to(edge_weight.device) / edge_weight).to(edge_weight.dtype)


def _save(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
    edge_weight, batch, graph, like, ctx.specification = inputs
    ctx.save_for_backward(edge_weight, batch, like, *graph)


def _backward(ctx: Any, gradient: torch.Tensor) -> tuple[Any, ...]:
    edge_weight, batch, like, *graph = ctx.saved_tensors
    by_weights = weighted_features_backward(gradient, edge_weight, batch, graph, like, ctx.specification)
    return by_weights, None, [None] * len(graph), None, None


def _features_shape(
    batch: torch.Tensor, graph: list[torch.Tensor], like: torch.Tensor, specification: str
) -> torch.Tensor:
    options = json.loads(specification)
    return like.new_empty((batch.shape[0], len(column_names(options["features"], options["steps"]))))


def member_mask(batch: torch.Tensor) -> torch.Tensor:
    """bool [batch, size]: neither padding nor a repeat of an earlier member."""
    return (batch != PAD) & ~(batch[:, :, None] == batch[:, None, :]).tril(-1).any(dim=2)


@custom_op("hyperwalk::pair_features")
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
weighted_features.register_fake(lambda edge_weight, *rest: _features_shape(*rest))
weighted_features_backward.register_fake(lambda gradient, edge_weight, *_: edge_weight.new_empty(edge_weight.shape))
weighted_features.register_autograd(_backward, setup_context=_save)
