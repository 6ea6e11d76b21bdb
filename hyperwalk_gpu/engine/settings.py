"""The options of a scorer, checked."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import torch

from .. import kernels
from ..graph.hypergraph import Hypergraph, check_graph
from ..graph.incidence import check_sigma
from ..runtime.devices import Device, resolve_budget, resolve_device
from ..runtime.limits import MAX_STEPS, check_choice, check_count
from .engine import Engine
from .plan import STRATEGIES


class Settings(NamedTuple):
    """Checked options from which an engine is made. Unlike an engine, they can be pickled."""

    steps: tuple[int, ...]
    sigma: float
    device: torch.device
    backend: str
    dtype: torch.dtype
    budget: int
    strategy: str
    automatic: bool = False  # the backend was not asked for by name

    @classmethod
    def check(
        cls,
        graph: Hypergraph,
        steps: Iterable[int],
        device: Device = None,
        backend: str = "auto",
        dtype: torch.dtype = torch.float32,
        memory_budget: str | int | None = None,
        sigma: float = -1.0,
        strategy: str = "auto",
    ) -> Settings:
        check_graph(graph)
        check_choice("strategy", strategy, STRATEGIES)
        if dtype not in (torch.float32, torch.float64):
            raise ValueError(f"dtype must be torch.float32 or torch.float64, not {dtype!r}")
        distinct = tuple(sorted({check_count("steps", k, 1, MAX_STEPS) for k in steps}))
        if not distinct:
            raise ValueError("steps must hold at least one walk length")
        place = graph.device if device is None else resolve_device(device)
        name = kernels.select(backend, place).name
        budget = resolve_budget(memory_budget, place)
        return cls(distinct, check_sigma(sigma), place, name, dtype, budget, strategy, backend == "auto")

    def engine(self, graph: Hypergraph) -> Engine:
        backend = kernels.select(self.backend, self.device)
        walk = graph, self.steps, self.sigma, self.device, backend, self.dtype
        return Engine(*walk, self.budget, self.strategy, self.automatic)
