"""The public face of the engine."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from . import kernels
from .candidates import Batch, check_indices
from .devices import Device, resolve_budget, resolve_device
from .engine import Engine
from .hypergraph import Hypergraph, check_graph
from .limits import MAX_STEPS, check_choice, check_count
from .methods import INDICES, PLUGINS, parse_methods
from .plan import STRATEGIES
from .progress import Progress, part_of, silent
from .unknown import WithUnknown
from .walk import check_sigma


class Settings(NamedTuple):
    """Checked options from which an engine is made. Unlike an engine, they can be pickled."""

    steps: tuple[int, ...]
    sigma: float
    device: torch.device
    backend: str
    dtype: torch.dtype
    budget: int
    strategy: str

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
        return cls(distinct, check_sigma(sigma), place, name, dtype, resolve_budget(memory_budget, place), strategy)

    def engine(self, graph: Hypergraph) -> Engine:
        backend = kernels.select(self.backend, self.device)
        return Engine(graph, self.steps, self.sigma, self.device, backend, self.dtype, self.budget, self.strategy)


def _build(settings: Settings, graph: Hypergraph) -> tuple[Engine, dict[str, Any]]:
    return settings.engine(graph), {}


class Scorer:
    """Scores candidate hyperedges by walks of up to `steps` steps. S is kept between calls when it fits the budget.

    `device=None` takes the graph's. `backend` is "auto", "torch", "numba" or "triton". `memory_budget=None` is 2 GB on
    the CPU and follows free memory on a GPU. `sigma` weights a hyperedge's pairs by (size - 1)^sigma: -1 is the paper's
    walk and 1 is Carletti's. `strategy` ("rows", "table", "columns" or "sparse") overrides the automatic choice.

    >>> scorer = Scorer(Hypergraph.from_edges([["a", "b", "c"], ["c", "d"]]), steps=2)
    >>> scorer.score([["a", "b"], ["a", "b", "d"]], method="lrw_js")
    tensor([0.9772, 0.9549])
    >>> scorer.distributions(["d"])
    tensor([[0.1250, 0.1250, 0.5000, 0.2500]])
    """

    def __init__(
        self,
        graph: Hypergraph,
        steps: int = 2,
        device: Device = None,
        backend: str = "auto",
        dtype: torch.dtype = torch.float32,
        memory_budget: str | int | None = None,
        *,
        sigma: float = -1.0,
        strategy: str = "auto",
    ) -> None:
        self._start(graph, Settings.check(graph, [steps], device, backend, dtype, memory_budget, sigma, strategy))

    def _start(self, graph: Hypergraph, settings: Settings) -> None:
        self._graph, self._settings = graph, settings
        self._models = WithUnknown(graph, partial(_build, settings))

    def __getstate__(self) -> tuple[Hypergraph, Settings]:
        return self._graph, self._settings

    def __setstate__(self, state: tuple[Hypergraph, Settings]) -> None:
        self._start(*state)

    @property
    def graph(self) -> Hypergraph:
        return self._graph

    @property
    def steps(self) -> int:
        return self._settings.steps[0]

    @property
    def device(self) -> torch.device:
        return self._settings.device

    @property
    def dtype(self) -> torch.dtype:
        return self._settings.dtype

    @property
    def backend(self) -> str:
        """The backend in use, never "auto"."""
        return self._settings.backend

    def score(
        self, candidates: Batch, method: str = "lrw_js", *, unknown: str = "error", **parameters: Any
    ) -> torch.Tensor:
        """[count] scores on the scorer's device; higher is likelier.

        A tensor or array [count, size] holds indices, padded with -1; a Python sequence holds labels. With
        `unknown="isolated"`, labels that the graph lacks are isolated vertices. `parameters` go to a baseline, such as
        `beta` for "hkatz". Raises ValueError, naming the row, for an index out of range, an unknown label, or fewer
        than two distinct vertices.
        """
        return self.score_many(candidates, [method], unknown=unknown, parameters={method: parameters})[method]

    def score_many(
        self,
        candidates: Batch,
        methods: Sequence[str] = ("lrw", "lrw_js", "lrw_gjs"),
        *,
        unknown: str = "error",
        parameters: dict[str, dict[str, Any]] | None = None,
        progress: Progress | None = None,
    ) -> dict[str, torch.Tensor]:
        """`score` by several methods, which share the walk. `progress` gets each further fraction of the work."""
        methods, parameters = parse_methods(methods), parameters or {}
        for name, given in parameters.items():
            if given and name not in PLUGINS:
                raise ValueError(f"the method {name} takes no parameter {next(iter(given))!r}")
        (engine, plugins), groups = self._models.prepare(candidates, unknown)
        report = part_of(progress or silent, 1 / len(methods))
        scores = {}
        if indices := [name for name in methods if name in INDICES]:
            results = engine.run(groups, indices, part_of(report, len(indices)))[0]
            scores = dict(zip(indices, results.to(self.dtype), strict=True))
        for name in methods:
            if name in PLUGINS:
                given = parameters.get(name, {})
                if name not in plugins or plugins[name][0] != given:
                    plugins[name] = dict(given), PLUGINS[name](engine.graph, **given)
                values = plugins[name][1](groups.to_sets())
                scores[name] = torch.as_tensor(values, dtype=self.dtype, device=self.device)
                report(1)
        return {name: scores[name] for name in methods}

    def distributions(self, vertices: torch.Tensor | np.ndarray | Iterable[Hashable]) -> torch.Tensor:
        """Rows of S, [count, n], for a 1-D tensor or array of indices or a sequence of labels."""
        if isinstance(vertices, torch.Tensor | np.ndarray):
            if vertices.ndim != 1:
                raise ValueError(f"expected indices of shape [count], got {list(vertices.shape)}")
            indices = check_indices(vertices[:, None], self._graph.num_vertices).flatten()
            if len(indices) and indices.min() < 0:
                raise ValueError(f"row {int(indices.argmin())}: -1 is padding, and has no distribution")
        elif isinstance(vertices, str | bytes) or not isinstance(vertices, Iterable):
            raise ValueError(f"expected a sequence of labels, such as [{vertices!r}]")
        else:
            indices = torch.from_numpy(self._graph._labels.encode([[label] for label in vertices]).members)
        return self._models.model()[0].distributions(indices)[0].to(self.dtype)

    def __repr__(self) -> str:
        return f"Scorer({self._graph!r}, steps={self.steps}, device={self.device}, backend={self.backend!r})"
