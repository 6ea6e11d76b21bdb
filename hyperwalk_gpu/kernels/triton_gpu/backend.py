"""Launches the Triton kernels. The walk itself is the torch backend's."""

from __future__ import annotations

from typing import Any

import torch

from ...graph.candidates import Groups
from ...graph.walk import Csr
from ..base import LONG_SUM, Block
from ..costs import TRITON_COSTS
from ..torch_backend import TorchBackend
from . import kernels

WIDTH = TorchBackend.panel_width
_CACHE_BYTES = 2**25  # panels per launch: what stays in an A100's second-level cache

# Every configuration that can be launched. There is no autotuning: it would make the bits depend on timings.
CONFIGURATIONS: dict[str, list[dict[str, Any]]] = {
    "overlap": [
        {"WIDTH": WIDTH, "CANDIDATES": 2, "LONG": False, "num_warps": 1},
        {"WIDTH": WIDTH, "CANDIDATES": 1, "LONG": True, "num_warps": 1},
    ],
    "pair_table": [
        {"WIDTH": WIDTH, "LOW": 256, "HIGH": 8, "RUN": 32, "num_warps": 2},
        {"WIDTH": WIDTH, "LOW": 128, "HIGH": 4, "RUN": 32, "num_warps": 2},
    ],
    "sparse_overlap": [{"CANDIDATES": 4, "ENTRIES": 32, "num_warps": 4}],
    "reduce_pairs": [
        {"TABLE": table, "CANDIDATES": 128 // members, "MEMBERS": members, "num_warps": 4}
        for table in (False, True)
        for members in (4, 128)
    ],
}


def launch(name: str, configuration: dict[str, Any], grid: tuple[int, ...], *arguments: Any) -> None:
    getattr(kernels, name)[grid](*arguments, **configuration, enable_fp_fusion=True)


def _launch(name: str, variant: int, count: int, *arguments: Any) -> None:
    configuration = CONFIGURATIONS[name][variant]
    launch(name, configuration, (-(-count // configuration["CANDIDATES"]),), *arguments)


class TritonBackend(TorchBackend):
    name = "triton"
    costs = TRITON_COSTS

    def __init__(self) -> None:
        super().__init__(on_gpu=True)

    def overlap(self, block: Block, groups: Groups, total: torch.Tensor) -> None:
        panels, height, _ = block.values.shape
        # Where rows are read many times, candidates pass over a few panels at a time, which then stay in cache.
        reused = len(groups.members) > 16 * height
        each = max(1, _CACHE_BYTES // block.values[0].nbytes) if reused else panels
        for start in range(0, panels, each):
            values, negentropy, _ = block.panels(start, start + each)
            for span, members in groups.matrices():
                count, size = members.shape
                arguments = (values, negentropy, members, total[span], count, size, height, len(values))
                _launch("overlap", size > LONG_SUM, count, *arguments)

    def pair_table(self, block: Block, table: torch.Tensor) -> None:
        height = block.values.shape[1]
        configuration = CONFIGURATIONS["pair_table"][block.values.dtype == torch.float64]
        grid = tuple(-(-height // configuration[side]) for side in ("LOW", "HIGH"))
        for panel in block.values:
            launch("pair_table", configuration, grid, panel.T.contiguous(), table, height)

    def sparse_overlap(self, rows: Csr, groups: Groups, total: torch.Tensor, budget: int, width: int) -> None:
        for span, members in groups.matrices():
            count, size = members.shape
            if size <= LONG_SUM:
                _launch("sparse_overlap", 0, count, *rows, members, total[span], count, size)
            else:  # bisecting every other member's row costs size^2; sorting does not
                run = Groups(members.view(-1), groups.rows[span], ((size, count),))
                super().sparse_overlap(rows, run, total[span], budget, width)

    def reduce_pairs(self, values: torch.Tensor, index: torch.Tensor | None, groups: Groups) -> torch.Tensor:
        out = values.new_empty((3, len(groups)))
        start = 0
        for span, members in groups.matrices():
            count, size = members.shape
            places = groups.rows if index is None else index[start:]  # a table reads no index
            variant = 2 * (index is None) + (size > LONG_SUM)
            _launch("reduce_pairs", variant, count, values, places, members, out[0, span], count, size, len(groups))
            start += count * size * (size - 1) // 2
        return out
