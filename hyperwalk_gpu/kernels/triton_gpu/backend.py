"""Launches the Triton kernels. Sparse walks, and the ranker's kernels, are the torch backend's."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import torch

from ...graph.candidates import Groups
from ...graph.incidence import Incidence
from ...graph.walk import Csr, Walk
from .. import torch_gradients
from ..base import LONG_SUM, Block, Job, Sketch
from ..costs import TRITON_COSTS
from ..torch_backend import TorchBackend
from . import launches
from .launches import LARGEST_SKETCHED, WIDEST_PADDED, WIDTH, configuration, programs
from .schedule import ScheduledWalk, schedule

_CACHE_BYTES = 2**25  # panels per launch: what stays in an A100's second-level cache
_MOST_PROGRAMS = 4096  # with a workspace each; more than any GPU runs at once
_HOST = torch.device("cpu")


def _empty_block(panels: int, height: int, dtype: torch.dtype, device: torch.device) -> Block:
    shapes = (
        ((panels, height, WIDTH), dtype),
        ((panels, height), torch.float64),
        ((panels, height, WIDTH // 64), torch.int64),
    )
    return Block(*(torch.empty(shape, dtype=kind, device=device) for shape, kind in shapes))


class Walker:
    """Walks WIDTH columns at a time, in one state."""

    def __init__(self, job: Job, slots: torch.Tensor) -> None:
        assert isinstance(job.walk, ScheduledWalk)
        self.walk, self.steps, self.slots, self.n = job.walk, job.steps, slots, job.walk.num_vertices
        self.state = torch.empty((job.walk.height, WIDTH), dtype=job.dtype, device=job.walk.device)
        self._unused = _empty_block(1, 1, job.dtype, job.walk.device)

    def step(self, sources: torch.Tensor, step: int, target: Block | None = None) -> None:
        """Odd steps read the first n rows of the state. `target` is a panel, for S after this many steps."""
        x, y = (0, self.n) if step % 2 else (self.n, 0)
        for turn, launch in enumerate(self.walk.launches):
            variant = "last" if target is not None and turn >= self.walk.num_sums else ""
            arguments = self.state, *launch, sources, self.slots, *(target or self._unused), self.n, x, y, step
            launches.launch("sum_rows", variant, (len(launch.bounds) - 1,), *arguments)

    def panel(self, sources: torch.Tensor, targets: Sequence[Block]) -> Iterator[int]:
        """`sources` is [WIDTH], padded with -1. Yields k once targets[k] holds S at steps[k]."""
        self.state[: self.n].zero_().scatter_(0, sources.clamp_min(0)[None], (sources >= 0).to(self.state.dtype)[None])
        for step in range(1, self.steps[-1] + 1):
            k = self.steps.index(step) if step in self.steps else None
            self.step(sources, step, None if k is None else targets[k])
            if k is not None:
                yield k

    def multiply(self, x: torch.Tensor) -> torch.Tensor:
        """P x, for at most WIDTH columns."""
        self.state[: self.n] = torch.nn.functional.pad(x, (0, WIDTH - x.shape[1]))
        self.step(x.new_full((WIDTH,), -1, dtype=torch.int64), 1)
        return self.state[self.n : 2 * self.n, : x.shape[1]].clone()


def _panels_of(sources: torch.Tensor) -> torch.Tensor:
    return torch.nn.functional.pad(sources, (0, -len(sources) % WIDTH), value=-1).view(-1, WIDTH)


def _runs(groups: Groups) -> Iterator[tuple[slice, slice, torch.Tensor]]:
    """`Groups.matrices`, with where each run's pairs stand."""
    stop = 0
    for span, members in groups.matrices():
        start, stop = stop, stop + len(members) * math.comb(members.shape[1], 2)
        yield span, slice(start, stop), members


def _as_groups(members: torch.Tensor) -> Groups:
    return Groups(members.view(-1), torch.arange(len(members), device=members.device), (members.shape[::-1],))  # type: ignore[arg-type]


def _workspaces(name: str, variant: str, count: int, each: int, budget: int) -> tuple[tuple[int], int]:
    """The grid, and how many workspaces of `each` bytes it uses."""
    lanes = configuration(name, variant)["CANDIDATES"]
    grid = max(1, min(*programs(name, variant, count), _MOST_PROGRAMS, budget // (each * lanes)))
    return (grid,), grid * lanes


class TritonBackend(TorchBackend):
    name = "triton"
    costs = TRITON_COSTS
    reads_members_once, widest_padded = True, WIDEST_PADDED

    def __init__(self) -> None:
        super().__init__(on_gpu=True)

    def walk(self, incidence: Incidence, device: torch.device, dtype: torch.dtype, sparse: bool) -> Walk:
        if sparse:
            return Walk.build(incidence, device)
        return schedule(Walk.build(incidence, _HOST), configuration("sum_rows")["ROWS"], launches.PIECE, device, dtype)

    def columns(self, job: Job, start: int, stop: int, vertices: torch.Tensor) -> list[Block]:
        panels, order = (
            _panels_of(torch.arange(start, stop, device=vertices.device)),
            torch.arange(len(vertices), device=vertices.device),
        )
        walker = Walker(job, order.new_full((job.walk.num_vertices,), -1).scatter_(0, vertices, order))
        blocks = [_empty_block(len(panels), len(vertices), job.dtype, vertices.device) for _ in job.steps]
        for panel, sources in enumerate(panels):
            list(walker.panel(sources, [block.panels(panel, panel + 1) for block in blocks]))
        return blocks

    def rows(self, job: Job, vertices: torch.Tensor) -> list[Block]:
        n, device = job.walk.num_vertices, vertices.device
        walker, columns = Walker(job, torch.arange(n, device=device)), _empty_block(1, n, job.dtype, device)
        blocks = [_empty_block(-(-n // WIDTH), len(vertices), job.dtype, device) for _ in job.steps]
        grid = len(blocks[0].values), WIDTH // configuration("turn")["ROWS"]
        for panel, sources in enumerate(_panels_of(vertices)):
            for k in walker.panel(sources, [columns] * len(blocks)):
                arguments = columns.values, job.walk.strength, sources, *blocks[k], n, panel * WIDTH, len(vertices)
                launches.launch("turn", "", grid, *arguments)
        return blocks

    def coupling_gradient(
        self, job: Job, edges: Csr, vertices: torch.Tensor, slopes: list[torch.Tensor]
    ) -> torch.Tensor:
        edges, step = edges._replace(values=edges.values.to(job.dtype)), Walker(job, vertices).multiply
        return torch_gradients.coupling_gradient(
            job, edges, vertices, slopes, step, partial(self.product, edges), WIDTH
        )

    @staticmethod
    def _overlap(
        block: Block, members: torch.Tensor, totals: Sequence[torch.Tensor], whole_at: int, pairs_at: int
    ) -> None:
        (count, size), (panels, height, _) = members.shape, block.values.shape
        variant = "pairs" if pairs_at >= 0 else "long" if size > LONG_SUM else ""
        arguments = *block, members, *totals, count, size, height, panels, whole_at, pairs_at
        launches.launch("overlap", variant, programs("overlap", variant, count), *arguments)

    def overlap(self, block: Block, groups: Groups, total: torch.Tensor) -> None:
        self.overlap_with_pairs(block, groups, total, None)

    def overlap_with_pairs(
        self, block: Block, groups: Groups, whole: torch.Tensor | None, pairs: torch.Tensor | None
    ) -> None:
        panels, height, _ = block.values.shape
        totals: list[Any] = [pairs if whole is None else whole, whole if pairs is None else pairs]
        # Where rows are read many times, candidates pass over a few panels at a time, which then stay in cache.
        each = max(1, _CACHE_BYTES // block.values[0].nbytes) if len(groups.members) > 16 * height else panels
        for start in range(0, panels, each):
            part = block.panels(start, start + each)
            for span, listed, members in _runs(groups):
                whole_at, pairs_at = -1 if whole is None else span.start, -1 if pairs is None else listed.start
                if members.shape[1] > LONG_SUM and min(whole_at, pairs_at) >= 0:
                    self._overlap(part, members, totals, whole_at, -1)
                    whole_at = -1
                self._overlap(part, members, totals, whole_at, pairs_at)

    def padded_statistics(
        self,
        blocks: Sequence[Block],
        position: torch.Tensor,
        batch: torch.Tensor,
        rows: Sequence[int],
        dtype: torch.dtype,
    ) -> torch.Tensor | None:
        (count, width), device, code = batch.shape, batch.device, sum(row << 4 * k for k, row in enumerate(rows))
        members, sizes = (torch.empty(shape, dtype=torch.int32, device=device) for shape in (batch.shape, (count,)))
        launches.launch(
            "prepare", "", programs("prepare", "", count), batch, position, members, sizes, count, width, len(position)
        )
        wholes, pairs = count * bool(rows[6]), count * math.comb(width, 2) * any(rows[3:6])
        totals = torch.zeros(len(blocks) * (wholes + pairs) + 1, dtype=torch.float64, device=device)
        out = torch.empty((len(blocks), max(rows), count), dtype=dtype, device=device)
        for k, block in enumerate(blocks):
            at = k * (wholes + pairs) if wholes else -1, k * (wholes + pairs) + wholes if pairs else -1
            if wholes or pairs:
                self._overlap(block, members, (totals, totals), *at)
            arguments = (
                block.values,
                members,
                totals,
                out,
                count,
                width,
                len(position),
                *at,
                k * max(rows) * count,
                code,
            )
            launches.launch("statistics", "", programs("statistics", "", count), *arguments)
        return out if int(sizes.min()) >= 2 else None

    def pair_table(self, block: Block, table: torch.Tensor) -> None:
        height, variant = block.values.shape[1], "double" if block.values.dtype == torch.float64 else "single"
        grid = tuple(-(-height // configuration("pair_table", variant)[side]) for side in ("LOW", "HIGH"))
        for panel in block.values:
            launches.launch("pair_table", variant, grid, panel.T.contiguous(), table, height)

    def sparse_overlap(self, rows: Csr, groups: Groups, total: torch.Tensor, budget: int, width: int) -> None:
        for span, members in groups.matrices():
            dtype = rows.values.dtype if members.shape[1] <= LONG_SUM else torch.float64
            grid, spaces = _workspaces("sparse_overlap", "", len(members), width * dtype.itemsize, budget)
            workspace = total.new_empty((spaces, width), dtype=dtype)
            launches.launch("sparse_overlap", "", grid, *rows, members, total[span], workspace, *members.shape, width)

    def sketch_overlaps(
        self, rows: Sketch, groups: Groups, whole: torch.Tensor | None, pairs: torch.Tensor | None, budget: int
    ) -> None:
        (width, head_width), dtype = rows.head.shape, rows.head.dtype
        for span, listed, members in _runs(groups):
            own = None if whole is None else whole[span], None if pairs is None else pairs[listed]
            if (size := members.shape[1]) > LARGEST_SKETCHED:  # torch sorts the whole sets, and pairs go one by one
                super().sketch_overlaps(rows, _as_groups(members), own[0], None, budget)
                if pairs is not None:
                    self.sketch_overlaps(rows, Groups.from_pairs(*_as_groups(members).pairs()), own[1], None, budget)
                continue
            variant = str(max(4, 1 << (size - 1).bit_length()))
            grid, spaces = _workspaces(
                "sketch_overlap", variant, len(members), width * (2 + size * dtype.itemsize), budget
            )
            workspace = (
                members.new_empty((spaces, width), dtype=torch.int16),
                rows.head.new_empty((spaces, width, size)),
            )
            outputs = own[0] if own[0] is not None else own[1], own[1] if own[1] is not None else own[0]
            numbers = *members.shape, width, head_width, rows.tau, *(int(each is not None) for each in own)
            launches.launch(
                "sketch_overlap", variant, grid, rows.head, *rows.tail, members, *outputs, *workspace, *numbers
            )

    def reduce_pairs(self, values: torch.Tensor, index: torch.Tensor | None, groups: Groups) -> torch.Tensor:
        out = values.new_empty((3, len(groups)))
        for span, listed, members in _runs(groups):
            places = groups.rows if index is None else index[listed]  # a table reads no index
            variant = " ".join(["table"] * (index is None) + ["long"] * (members.shape[1] > LONG_SUM))
            arguments = values, places, members, out[0, span], *members.shape, len(groups)
            launches.launch("reduce_pairs", variant, programs("reduce_pairs", variant, len(members)), *arguments)
        return out
