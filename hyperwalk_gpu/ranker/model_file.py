"""The model file: safetensors, with the graph, the network, and a digest of both. docs/formats.md has the layout."""

from __future__ import annotations

import hashlib
import json
import os
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
import torch

from ..graph.hypergraph import Dropped, Hypergraph, check_stored
from ..graph.labels import Labels
from ..graph.sets import Sets
from ..io.atomic import atomic_output
from ..io.options import FileError
from .network import Network

FORMAT, VERSION = "hyperwalk_gpu.ranker", 1


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _check_label(label: Any) -> None:
    if type(label) is tuple:
        for part in label:
            _check_label(part)
    elif label is not None and type(label) not in (str, int, float, bool):
        raise ValueError(f"the label {label!r} cannot be saved; use strings, numbers or tuples of them")


def _label(stored: Any) -> Any:
    return tuple(map(_label, stored)) if isinstance(stored, list) else stored


def write(path: str | os.PathLike[str], graph: Hypergraph, network: Network, seed: int) -> None:
    labels = None if isinstance(graph.label_index.values, range) else tuple(graph.label_index.values)
    _check_label(labels)
    about = {"num_vertices": graph.num_vertices, "labels": labels, "dropped": graph.dropped, "seed": seed}
    arrays = {f"network.{name}": tensor.cpu().numpy() for name, tensor in network.state_dict().items()}
    arrays |= {"offsets": graph.edge_sets.offsets, "members": graph.edge_sets.members, "weights": graph.host_weights}
    arrays |= {} if graph.host_times is None else {"times": graph.host_times}
    arrays["about"] = np.frombuffer(json.dumps(about).encode(), np.uint8)
    metadata = {"format": FORMAT, "version": str(VERSION), "sha256": _digest(arrays)}
    with atomic_output(path) as stream:
        stream.write(safetensors.numpy.save(arrays, metadata))


def _parse(arrays: dict[str, np.ndarray]) -> tuple[Hypergraph, Network, int]:
    about, sets = json.loads(arrays["about"].tobytes()), Sets(arrays["offsets"], arrays["members"])
    n = about["num_vertices"]
    check_stored(sets, n, arrays["weights"])
    labels = range(n) if about["labels"] is None else _label(about["labels"])
    if not isinstance(labels, range) and not len(set(labels)) == len(labels) == n:
        raise ValueError("the labels do not match the vertices")
    network = Network().requires_grad_(False)
    network.load_state_dict({name: torch.tensor(arrays[f"network.{name}"]) for name in network.state_dict()})
    graph = Hypergraph(sets, Labels(labels), arrays["weights"], arrays.get("times"), Dropped(*about["dropped"]))
    return graph, network, about["seed"]


def read(path: str | os.PathLike[str]) -> tuple[Hypergraph, Network, int]:
    name = os.fspath(path)
    try:
        with safetensors.safe_open(name, "numpy") as file:
            metadata = file.metadata() or {}
            arrays = {key: file.get_tensor(key) for key in file.keys()} if metadata.get("format") == FORMAT else None  # noqa: SIM118
    except OSError as error:
        raise FileError(name, f"cannot be read: {error}") from error
    except (safetensors.SafetensorError, TypeError) as error:
        raise FileError(name, f"not a model file, or a damaged one: {error}") from error
    if arrays is None:
        raise FileError(name, "a safetensors file, but not a hyperwalk model")
    if metadata.get("version") != str(VERSION):
        cause = f"the model has format version {metadata.get('version')}, and this release reads {VERSION}"
        raise FileError(name, f"{cause}; a newer hyperwalk_gpu may have written it")
    if metadata.get("sha256") != _digest(arrays):
        raise FileError(name, "the model file is damaged: its checksum does not match")
    try:
        return _parse(arrays)
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise FileError(name, f"the model file is damaged: {error}") from error
