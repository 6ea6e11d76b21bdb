"""Cases that time `Scorer.score` against a baseline, and against its own other strategies."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

import hyperwalk_gpu as hw
from hyperwalk_gpu import kernels, reference
from hyperwalk_gpu.engine.plan import STRATEGIES, Needs, Plan
from hyperwalk_gpu.graph.candidates import as_groups

from . import workloads
from .baselines import PlainTorch, RowwiseScipy
from .measure import reset_peak, resident_bytes, spread, timed, walk_clock

_CHECKED = 24
_CONTENDER = 4  # strategies estimated within this factor of auto's are timed too...
_CONTENDER_SECONDS = 40  # ...unless that would take longer than this


class Setup(NamedTuple):
    data: str | None
    device: torch.device
    quick: bool


def check(graph: hw.Hypergraph, batch: torch.Tensor, scores: torch.Tensor, method: str, steps: int) -> float:
    """The largest error in a sample, against the float64 reference. Raises past the tolerance."""
    rows = np.linspace(0, len(batch) - 1, _CHECKED).astype(int)
    edges, n = graph.edge_sets, graph.num_vertices
    p: Any = (
        reference.transition(edges.take(edges.sizes <= 1000).tolist(), n)
        if edges.sizes.max() <= 1000
        else _Implicit(graph)
    )
    error = float(np.abs(scores[rows].cpu().numpy() - reference.score(p, batch[rows].tolist(), method, steps)).max())
    if not error <= 1e-5:
        raise AssertionError(f"{method} is off by {error:.3g}")
    return error


class _Implicit:
    """P for the reference where a giant hyperedge's clique would not fit: x P = (x / d) (H C H^T - its diagonal)."""

    __array_ufunc__ = None

    def __init__(self, graph: hw.Hypergraph) -> None:
        self.h = hw.export(graph, "scipy")
        self.shape, self.c = (graph.num_vertices,) * 2, 1 / (self.h.sum(axis=0) - 1)

    def __rmatmul__(self, x: np.ndarray) -> np.ndarray:
        shares = x / self.h.sum(axis=1)
        return np.maximum((shares @ self.h * self.c) @ self.h.T - shares * (self.h @ self.c), 0)


@dataclass(frozen=True)
class Scoring:
    """A cold call: the scorer is built and the walk computed within the time. With `warm`, one of 100 further calls."""

    graph: str
    steps: int
    method: str
    count: int = 1_000_000
    baseline: type[PlainTorch] | type[RowwiseScipy] | None = None
    sample: int = 0  # candidates on which the baseline is timed
    target: float | None = None
    backend: str = "auto"
    near: bool = False
    warm: bool = False
    budget: str | None = None
    runs: int = 3
    contenders: bool = True

    @property
    def name(self) -> str:
        notes = ["near"] * self.near + ["warm"] * self.warm + [self.backend] * (self.backend != "auto")
        return "/".join([self.graph, f"k{self.steps}", self.method, str(self.count), *notes])

    def _scorer(self, graph: hw.Hypergraph, setup: Setup, strategy: str = "auto") -> hw.Scorer:
        return hw.Scorer(graph, self.steps, setup.device, self.backend, memory_budget=self.budget, strategy=strategy)

    def _cold(self, graph: hw.Hypergraph, setup: Setup, batch: torch.Tensor, strategy: str = "auto") -> torch.Tensor:
        """[methods, candidates]."""
        return torch.stack([*self._scorer(graph, setup, strategy).score_many(batch, self.method).values()])

    def _plan(self, graph: hw.Hypergraph, setup: Setup, batch: torch.Tensor, strategy: str) -> Plan:
        engine = self._scorer(graph, setup, strategy)._models.model()[0]
        return engine.plan(
            as_groups(batch, graph.label_index), Needs(*(name in self.method.split(",") for name in Needs._fields))
        )

    def _compile(self, setup: Setup) -> None:
        small = hw.datasets.communities(200, 130)
        for strategy in STRATEGIES:
            self._cold(small, setup, workloads.uniform(200, 500), strategy)

    def _time_baseline(self, graph: hw.Hypergraph, setup: Setup, batch: torch.Tensor, scores: torch.Tensor) -> float:
        assert self.baseline is not None
        sample = batch[: max(50, self.sample // (10 if setup.quick else 1))]
        model: Any
        building, model = timed(partial(self.baseline, graph, self.steps, setup.device), setup.device)
        if self.warm:
            return timed(lambda: [model.score(batch, self.method) for _ in range(100)], setup.device)[0] / 100
        seconds, theirs = timed(lambda: model.score(sample, self.method), setup.device)
        if not torch.allclose(theirs.cpu().float(), scores[: len(sample)].cpu(), rtol=0, atol=1e-4):
            raise AssertionError("the baseline computes something else")
        return building + seconds * len(batch) / len(sample)

    def run(self, setup: Setup) -> dict[str, Any]:
        device, runs = setup.device, 1 if setup.quick else self.runs
        label, graph = workloads.graph(self.graph, setup.data, 0.05 if setup.quick else 1)
        count = max(min(self.count, 1024), self.count // 100) if setup.quick else self.count
        batch = workloads.near(graph, count) if self.near else workloads.uniform(graph.num_vertices, count)
        compiling = timed(lambda: self._compile(setup), device)[0]
        plans = {strategy: self._plan(graph, setup, batch, strategy) for strategy in STRATEGIES}
        auto, backend = plans.pop("auto"), kernels.select(self.backend, device)
        most = min(_CONTENDER * auto.nanoseconds + 2e9, _CONTENDER_SECONDS * 1e9) * (self.contenders and not self.warm)
        others: dict[str, list[float]] = {
            name: []
            for name, plan in plans.items()
            if plan.strategy == name != auto.strategy and plan.nanoseconds < most
        }

        totals, walks, theirs, peak, device_peak = [], [], [], 0, 0
        reset_peak()
        before = resident_bytes("VmRSS")
        for _ in range(runs):  # interleaved, so that a noisy machine slows all alike
            with walk_clock(backend, device) as walking:
                if self.warm:
                    call = partial(self._scorer(graph, setup).score, batch, self.method)
                    scores = [call() for _ in range(3)][-1][None]
                    walking.clear()
                    totals.append(timed(lambda call=call: [call() for _ in range(100)], device)[0] / 100)  # type: ignore[misc]
                else:
                    seconds, scores = timed(lambda: self._cold(graph, setup, batch), device)
                    totals.append(seconds)
                walks.append(sum(walking) / (100 if self.warm else 1))
            peak = peak or resident_bytes()
            device_peak = device_peak or (torch.cuda.max_memory_allocated(device) if device.type == "cuda" else 0)
            theirs += [self._time_baseline(graph, setup, batch, scores[0])] if self.baseline else []
            for strategy, samples in others.items() if len(totals) <= 2 else ():
                samples.append(timed(partial(self._cold, graph, setup, batch, strategy), device)[0])

        total = spread(totals)
        record = {
            "graph": label,
            "vertices": graph.num_vertices,
            "steps": self.steps,
            "method": self.method,
            "candidates": count,
            "backend": backend.name,
            "strategy": auto.strategy,
            "estimated_seconds": auto.nanoseconds / 1e9,
            "compile_seconds": compiling,
            "seconds": total,
            "walk_seconds": spread(walks),
            "scoring_seconds": spread([t - w for t, w in zip(totals, walks, strict=True)]),
            "peak_bytes": peak,
            "added_bytes": peak - before,
            "error": max(
                check(graph, batch, *each, self.steps) for each in zip(scores, self.method.split(","), strict=True)
            ),
            "other_strategies": {name: spread(samples) for name, samples in others.items()},
        }
        if device.type == "cuda":
            record["device_peak_bytes"] = device_peak
        if self.baseline:
            record |= {"baseline": self.baseline.name, "baseline_seconds": spread(theirs), "target": self.target}
            record |= {
                "extrapolated": not self.warm and self.sample < self.count,
                "ratio": spread(theirs)["median"] / total["median"],
            }
        return record
