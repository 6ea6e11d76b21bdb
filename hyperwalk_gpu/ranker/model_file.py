"""The model file: the graph and the network. docs/formats.md has the layout."""

from __future__ import annotations

import os

import torch

from ..graph.hypergraph import Hypergraph
from ..io import stored
from .network import Network


def write(path: str | os.PathLike[str], graph: Hypergraph, network: Network, seed: int) -> None:
    arrays = {f"network.{name}": tensor.cpu().numpy() for name, tensor in network.state_dict().items()}
    stored.write(path, stored.MODEL, 1, graph, {"seed": seed}, arrays)


def read(path: str | os.PathLike[str]) -> tuple[Hypergraph, Network, int]:
    with stored.reading(path, stored.MODEL) as file:
        network = Network().requires_grad_(False)
        network.load_state_dict({name: torch.tensor(file.arrays[f"network.{name}"]) for name in network.state_dict()})
        return file.graph, network, file.about["seed"]
