"""Cases that time the ranker and the search, from a cold start."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import hyperwalk_gpu as hw
from hyperwalk_gpu import kernels

from . import workloads
from .measure import Setup, reset_peak, resident_bytes, spread, timed, walk_clock


@dataclass(frozen=True)
class Fitting:
    graph: str
    task: str  # "fit", or "suggest" for 1,000 suggestions, which includes a fit
    budget: str | None = None

    @property
    def name(self) -> str:
        return "/".join(filter(None, [self.graph, self.task, self.budget]))

    def run(self, setup: Setup) -> dict[str, Any]:
        label, graph = workloads.graph(self.graph, setup.data, 0.02 if setup.quick else 1)
        device = setup.device
        options: dict[str, Any] = {"device": device, "memory_budget": self.budget}
        hw.Ranker(device=device).fit(hw.datasets.communities(100, 300))  # compiles
        reset_peak()
        before = resident_bytes("VmRSS")
        work: Any = partial(hw.suggest, top=1000, **options) if self.task == "suggest" else hw.Ranker(**options).fit
        with walk_clock(kernels.select("auto", device), device) as walking:
            seconds, result = timed(lambda: work(graph), device)
        peak = resident_bytes()
        if self.task == "suggest":
            if len({frozenset(members) for members, _ in result} - set(map(frozenset, graph.edges()))) != 1000:
                raise AssertionError("the suggestions are not 1,000 distinct new sets")
        else:
            real, fake = result.score(graph.edges()[:20]), result.score(workloads.uniform(graph.num_vertices, 20))
            if not real.mean() > fake.mean():
                raise AssertionError("the ranker prefers random sets to hyperedges")
        return {
            "case": self.name.replace(self.graph, label),
            "seconds": spread([seconds]),
            "walk_seconds": spread([sum(walking)]),
            "peak_bytes": peak,
            "added_bytes": peak - before,
            "note": f"adds {(peak - before) / 1e9:.2f} GB to the process",
        }
