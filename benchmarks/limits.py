"""How near the dense walk and the scan run to what this machine's memory allows, on one thread."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

import hyperwalk_gpu as hw
from hyperwalk_gpu.kernels.base import Job

from . import workloads
from .measure import Setup, one_thread, spread, timed

_CPU = torch.device("cpu")
_PANELS = 4


def _row_seconds(height: int, rows: np.ndarray) -> float:
    """For each of the given rows of a panel: a bare loop that only prefetches and adds them."""
    import numba

    from hyperwalk_gpu.kernels.numba_cpu.runtime import aligned
    from hyperwalk_gpu.kernels.numba_cpu.simd import load, prefetch, splat, store
    from hyperwalk_gpu.kernels.numba_cpu.vectors import WIDTH

    @numba.njit
    def add(panel: np.ndarray, rows: np.ndarray) -> None:
        total = splat(panel, 0.0)
        for k in range(len(rows) - 16):
            prefetch(panel, rows[k + 16])
            total = total + load(panel, rows[k])
        store(panel, 0, total - total)

    panel = aligned((height, WIDTH), np.float32)
    panel[:] = 1
    return min(timed(partial(add, panel, rows), _CPU)[0] for _ in range(5)) / len(rows)


@dataclass(frozen=True)
class MemoryLimit:
    graph: str

    @property
    def name(self) -> str:
        return f"limit/{self.graph}"

    def run(self, setup: Setup) -> dict[str, Any]:
        with one_thread():
            return self._measure(*workloads.graph(self.graph, setup.data, 0.05 if setup.quick else 1))

    @staticmethod
    def _measure(label: str, graph: hw.Hypergraph) -> dict[str, Any]:
        """A full step is the difference between walks of 12 steps and of 8, by when every row is live."""
        engine = hw.Scorer(graph, device=_CPU, backend="numba")._models.model()[0]
        walk, backend = engine.walks.dense.walk, engine.backend
        n, buffers = walk.num_vertices, dict[str, Any]()

        def columns(steps: int) -> Any:
            job = Job(walk, (steps,), torch.float32, 2**30, buffers)
            return backend.columns(job, n - _PANELS * backend.panel_width, n, torch.arange(n))

        walks = [min(timed(partial(columns, steps), _CPU)[0] for _ in range(4)) for steps in (8, 12)]
        step = (walks[1] - walks[0]) / 4 / _PANELS
        # What a step must touch: x by the hyperedges and by the cliques, the hyperedges' sums, and each row in and out.
        own, sums = np.arange(n), n + np.arange(walk.num_large)
        read = [walk.large.columns.numpy(), sums, walk.cliques.columns.numpy(), n + walk.incident.columns.numpy(), own]
        touched = np.concatenate([*read, n + walk.num_large + own]).astype(np.uint32)
        step_bound = _row_seconds(2 * n + walk.num_large, touched) * len(touched)

        groups, (block,) = backend.group(workloads.uniform(n, 500_000)), columns(8)
        total = torch.zeros(len(groups), dtype=torch.float64)
        scan = min(timed(partial(backend.overlap, block, groups, total), _CPU)[0] for _ in range(2)) / _PANELS
        scan_bound = _row_seconds(n, groups.members.numpy().view(np.uint32)) * len(groups.members)
        row = {
            "graph": label,
            "a panel": f"{block.values[0].nbytes / 1e6:.1f} MB",
            "a full step of one panel": f"{step * 1e3:.2f} ms",
            "only reading its rows": f"{step_bound * 1e3:.2f} ms ({step_bound / step:.0%})",
            "lrw_gjs, a candidate and panel": f"{scan / len(groups) * 1e9:.0f} ns",
            "only reading the members' rows": f"{scan_bound / len(groups) * 1e9:.0f} ns ({scan_bound / scan:.0%})",
        }
        return {"graph": label, "seconds": spread([step]), "bound_seconds": step_bound, "row": row}
