"""One chunk of candidates against the walk, by each strategy of plan.py."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch

from ..graph.candidates import Groups
from ..kernels.base import Backend, Block, Job
from ..runtime.progress import Progress, part_of
from . import twins
from .pairs import Pairs, PairValues
from .plan import Needs, Plan, Shares, element_bytes
from .store import Rows, Store, slots_of, vertices_of

Work = list[tuple[Groups, torch.Tensor]]  # sets, and the totals [steps, sets] that their overlaps are added to
_SLAB = 4e9  # elements between two progress reports, which are also the chances to interrupt


class Sums(NamedTuple):
    """None where a sum was not asked for."""

    lrw: PairValues | None
    lrw_js: PairValues | None  # overlaps, which are twice the similarities
    lrw_gjs: torch.Tensor | None  # [steps, candidates]


class Scan:
    """`job` has the scratch share of the budget. `find_twins` is called only if a whole table is built."""

    def __init__(
        self, backend: Backend, store: Store, job: Job, shares: Shares, find_twins: Callable[[], twins.Twins | None]
    ) -> None:
        self.backend, self.store, self.job, self.shares, self.find_twins = backend, store, job, shares, find_twins
        self.walk, self.device = job.walk, job.walk.device

    def sums(self, chunk: Groups, needs: Needs, plan: Plan, progress: Progress) -> Sums:
        chunk, n, tabled = chunk.relabel(self.walk.position), self.walk.num_vertices, plan.strategy == "table"
        listed_js = needs.lrw_js and not tabled
        pairs = None
        if listed_js or (needs.lrw and plan.strategy in ("columns", "sparse")):
            pairs = Pairs.distinct(chunk, n)
        elif needs.lrw:
            pairs = Pairs.listed(chunk)

        scans = {"lrw_gjs": chunk} if needs.lrw_gjs else {}
        if pairs is not None and listed_js:
            scans["lrw_js"] = Groups.from_pairs(pairs.low, pairs.high)
        totals = {name: self._zeros(len(groups)) for name, groups in scans.items()}
        work = [(groups, totals[name]) for name, groups in scans.items()]
        wanted = pairs if needs.lrw else None
        scanning = part_of(progress, 0.25 if tabled else 1)
        if plan.strategy == "columns":
            entries = self._stream_columns(chunk, work, wanted, scanning)
        elif plan.strategy == "sparse":
            entries = self._scan_sparse(chunk, work, wanted, plan.keep, scanning)
        else:
            members = torch.arange(n, device=self.device) if plan.whole_table else chunk.members
            rows = self.store.rows("dense", self.job, members, plan.keep)
            self._scan(rows.parts, [(groups.relabel(rows.slots), total) for groups, total in work], scanning)
            entries = None if wanted is None else _entries(rows, wanted.low, wanted.high)

        lrw = lrw_js = lrw_gjs = None
        if needs.lrw_gjs:
            scale = chunk.per_candidate([size * math.log2(size) for size, _ in chunk.runs])
            lrw_gjs = totals["lrw_gjs"].div_(scale).clamp_max_(1)
        if tabled:
            lrw_js = self._tables(chunk, rows, plan.whole_table, part_of(progress, 0.75))
        elif pairs is not None and listed_js:
            lrw_js = PairValues(totals["lrw_js"].unbind(), pairs.places, chunk)
        if pairs is not None and entries is not None:
            strength = self.walk.strength  # s_ji = s_ij d_i / d_j
            both_ways = strength.index_select(0, pairs.low).div_(strength.index_select(0, pairs.high)).add_(1)
            lrw = PairValues(entries.mul_(both_ways).unbind(), pairs.places, chunk)
        return Sums(lrw, lrw_js, lrw_gjs)

    def _zeros(self, count: int) -> torch.Tensor:
        return torch.zeros((len(self.job.steps), count), dtype=torch.float64, device=self.device)

    def _slabs(self, block: Block, reads: int, progress: Progress) -> Iterator[Block]:
        count = len(block.values)
        each = count if self.device.type != "cpu" else 16 * max(1, round(_SLAB / reads / self.backend.panel_width / 16))
        for start in range(0, count, each):
            yield block.panels(start, start + each)
            progress(min(each, count - start) / count)

    def _scan(self, blocks: list[Block], work: Work, progress: Progress) -> None:
        reads = len(blocks) * sum(len(groups.members) for groups, _ in work)
        for groups, totals in work:
            for block, total in zip(blocks, totals, strict=True):
                for slab in self._slabs(block, len(groups.members), part_of(progress, len(groups.members) / reads)):
                    self.backend.overlap(slab, groups, total)
        if not work:
            progress(1)

    def _stream_columns(
        self, chunk: Groups, work: Work, pairs: Pairs | None, progress: Progress
    ) -> torch.Tensor | None:
        n, width = self.walk.num_vertices, self.backend.panel_width
        job = self.job._replace(buffers={})  # touching fresh pages for every block would cost more than the walk
        self.store.clear()
        vertices = vertices_of(chunk.members, n)
        slots = slots_of(vertices, n)
        work = [(groups.relabel(slots), total) for groups, total in work]
        panel_bytes = len(vertices) * width * element_bytes(job)
        useful = max(self.backend.stream_bytes / panel_bytes, 64 * max(16, 4 * torch.get_num_threads()) / width)
        each = width * max(1, int(min(useful, self.shares.blocks / panel_bytes)))
        entries = None
        if pairs is not None:
            entries = self._zeros(len(pairs.low))
            starts = torch.arange(0, n + each, each, dtype=torch.int32, device=self.device)
            bounds = torch.searchsorted(pairs.high, starts).tolist()
        for turn, start in enumerate(range(0, n, each)):
            stop = min(start + each, n)
            blocks = self.backend.columns(job, start, stop, vertices)
            self._scan(blocks, work, part_of(progress, (stop - start) / n))
            if pairs is not None and entries is not None:
                span = slice(bounds[turn], bounds[turn + 1])
                entries[:, span] = _entries(Rows(blocks, slots), pairs.low[span], pairs.high[span] - start)
            del blocks  # before the next is built
        return entries

    def _scan_sparse(
        self, chunk: Groups, work: Work, pairs: Pairs | None, keep: bool, progress: Progress
    ) -> torch.Tensor | None:
        scratch, n = self.shares.scratch, self.walk.num_vertices
        if work:
            rows = self.store.rows("sparse", self.job._replace(budget=self.shares.blocks), chunk.members, keep)
            for groups, totals in work:
                placed = groups.relabel(rows.slots)
                for matrix, total in zip(rows.parts, totals, strict=True):
                    self.backend.sparse_overlap(matrix, placed, total, scratch, n)
        entries = None if pairs is None else self.backend.sparse_entries(self.job, pairs.low, pairs.high)
        progress(1)
        return entries

    def _tables(self, chunk: Groups, rows: Rows, whole: bool, progress: Progress) -> PairValues:
        n, blocks, slots = self.walk.num_vertices, rows.parts, rows.slots
        done = 0.0

        def report(fraction: float) -> None:
            nonlocal done
            done += fraction / len(blocks)
            progress(fraction / len(blocks))

        def fill(block: Block) -> torch.Tensor:
            count = block.values.shape[1]
            table = torch.zeros(count * (count + 1) // 2, dtype=torch.float64, device=self.device)
            for slab in self._slabs(block, len(table), report):
                self.backend.pair_table(slab, table)
            return table

        if whole and (alike := self.find_twins()) is not None:
            tables = self.store.whole_tables(lambda: [twins.pair_table(alike, b, self.backend, fill) for b in blocks])
            slots = alike.classes.int()
        elif whole:
            tables = self.store.whole_tables(lambda: list(map(fill, blocks)))
        elif slots is None:
            vertices = vertices_of(chunk.members, n)
            tables = [fill(Block(*(part.index_select(1, vertices) for part in block))) for block in blocks]
            slots = slots_of(vertices, n)
        else:
            tables = list(map(fill, blocks))
        progress(1 - done)
        return PairValues(tables, None, chunk.relabel(slots))


def _entries(rows: Rows, vertex: torch.Tensor, column: torch.Tensor) -> torch.Tensor:
    """Single values of dense blocks, as float64 [steps, count]."""
    _, height, width = rows.parts[0].values.shape
    row = vertex if rows.slots is None else rows.slots.index_select(0, vertex)
    place = (column >> width.bit_length() - 1).long().mul_(height).add_(row).mul_(width).add_(column & width - 1)
    return torch.stack([block.values.view(-1).index_select(0, place) for block in rows.parts]).double()
