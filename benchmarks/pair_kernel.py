"""The dense pair kernel on one thread, against numkong's SIMD Jensen-Shannon."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from hyperwalk_gpu import kernels, reference

from .measure import Setup, number, one_thread, spread, timed

_CPU = torch.device("cpu")


class PairKernel:
    """Every two of 1,024 rows of 4,096 non-zero values, so that no zero is skipped."""

    name = "pair-kernel"

    @staticmethod
    def _l1_rate() -> float:
        """The kernel's inner loop alone, on a tile that stays in the first-level cache."""
        import numba

        from hyperwalk_gpu.kernels.numba_cpu.pair_table import mix_with_tile
        from hyperwalk_gpu.kernels.numba_cpu.runtime import aligned
        from hyperwalk_gpu.kernels.numba_cpu.vectors import WIDTH

        @numba.njit
        def loop(tile: np.ndarray, out: np.ndarray, turns: int, bits: int) -> None:
            for turn in range(turns):
                mix_with_tile(tile, turn & 63, tile, bits, out)

        tile, out, turns = aligned((WIDTH, WIDTH), np.float32), aligned((WIDTH, WIDTH), np.float32), 400_000
        tile[:], out[:] = np.random.default_rng(0).random(tile.shape) + 0.1, 0
        loop(tile, out, 1, -1)
        return turns * WIDTH**2 / timed(lambda: loop(tile, out, turns, -1), _CPU)[0]

    def run(self, setup: Setup) -> dict[str, Any]:
        with one_thread():
            return self._measure(setup)

    def _measure(self, setup: Setup) -> dict[str, Any]:
        import numkong

        count, n, backend = 256 if setup.quick else 1024, 4096, kernels.select("numba", _CPU)
        rows = np.random.default_rng(0).dirichlet(np.ones(n) * 2, count).astype(np.float32)
        block = backend.describe(
            torch.from_numpy(rows).view(count, -1, backend.panel_width).transpose(0, 1).contiguous()
        )
        table, elements = torch.zeros(count * (count + 1) // 2, dtype=torch.float64), count * (count - 1) // 2 * n
        backend.pair_table(block, table)
        error = abs(float(table[1]) / 2 - reference.lrw_js(rows.astype(np.float64), [0, 1]))
        if not error <= 1e-5:
            raise AssertionError(f"the pair kernel is off by {error:.3g}")
        # numkong's best case: row against row, in batches that stay in the second-level cache.
        left, right, calls = rows[:16].copy(), rows[16:32].copy(), 2000
        ours, theirs, limit = [], [], []
        for _ in range(1 if setup.quick else 5):
            ours.append(timed(lambda: backend.pair_table(block, table), _CPU)[0])
            seconds = timed(lambda: [numkong.jensenshannon(left, right) for _ in range(calls)], _CPU)[0]
            theirs.append(seconds * elements / (calls * left.size))
            limit.append(self._l1_rate())
        rate = elements / spread(ours)["median"]
        return {
            "seconds": spread(ours),
            "error": error,
            "baseline": "numkong",
            "baseline_seconds": spread(theirs),
            "extrapolated": True,
            "ratio": spread(theirs)["median"] / spread(ours)["median"],
            "row": {
                "kernel": "pair-kernel",
                "elements a second": f"{rate / 1e9:.1f} billion",
                "of the same loop from the first-level cache": f"{rate / spread(limit)['median']:.0%}",
                "against numkong": f"{number(spread(theirs)['median'] / spread(ours)['median'])}x",
            },
        }
