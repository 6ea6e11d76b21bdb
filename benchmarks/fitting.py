"""Cases that time the ranker and the search, from a cold start."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import hyperwalk_gpu as hw

from . import workloads
from .measure import reset_peak, resident_bytes, spread, timed
from .scoring import Setup


@dataclass(frozen=True)
class Fitting:
    graph: str
    task: str  # "fit", or "suggest", which includes a fit

    @property
    def name(self) -> str:
        return f"{self.graph}/{self.task}"

    def run(self, setup: Setup) -> dict[str, Any]:
        label, graph = workloads.graph(self.graph, setup.data, 0.02 if setup.quick else 1)
        hw.Ranker(device=setup.device).fit(hw.datasets.communities(100, 300))  # compiles
        reset_peak()
        if self.task == "suggest":
            seconds, found = timed(lambda: hw.suggest(graph, 1000, device=setup.device), setup.device)
            if len({frozenset(members) for members, _ in found} - set(map(frozenset, graph.edges()))) != 1000:
                raise AssertionError("the suggestions are not 1,000 distinct new sets")
            note = "1,000 suggestions, with the fit"
        else:
            seconds, ranker = timed(lambda: hw.Ranker(device=setup.device).fit(graph), setup.device)
            real, fake = ranker.score(graph.edges()[:20]), ranker.score(workloads.uniform(graph.num_vertices, 20))
            if not real.mean() > fake.mean():
                raise AssertionError("the ranker prefers random sets to hyperedges")
            note = "Ranker.fit"
        return {
            "case": f"{label}/{self.task}",
            "seconds": spread([seconds]),
            "peak_bytes": resident_bytes(),
            "note": note,
        }
