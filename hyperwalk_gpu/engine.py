"""Runs a plan: candidates in, walk blocks through the kernels, statistics out. It knows no labels or files."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from typing import TypeVar

import torch

from . import twins
from .candidates import Groups
from .devices import computing_on
from .hypergraph import Hypergraph
from .kernels.base import Backend, Block, Job, OverBudgetError
from .limits import MAX_PAIRWISE_SIZE
from .pairs import Pairs
from .plan import Needs, Plan, Shares, choose, element_bytes
from .store import Rows, Store, slots_of, vertices_of
from .twins import Twins
from .walk import Reach, Walk, estimate_reach

Progress = Callable[[float], None]  # called with each further fraction of the work that is done
Result = TypeVar("Result")

# name: the sum that it comes from, and its row in that sum's reduction
STATISTICS = {
    "lrw": ("lrw", 0),
    "lrw_min": ("lrw", 1),
    "lrw_min_pair": ("lrw", 2),
    "lrw_js": ("lrw_js", 0),
    "lrw_js_min": ("lrw_js", 1),
    "lrw_js_min_pair": ("lrw_js", 2),
    "lrw_gjs": ("lrw_gjs", 0),
}
_SLAB = 4e9  # elements between two progress reports, which are also the chances to interrupt
_LEAST_BUDGET = 2**20
_UPLOAD_MEMBERS = 2**22  # a host batch reaches a GPU in parts, so that copies run beside kernels


def silent(_: float) -> None:
    """Progress that nobody watches."""


def part_of(progress: Progress, share: float) -> Progress:
    return lambda fraction: progress(fraction * share)


class Engine:
    """Statistics of candidates at one or more K, all from one pass over the walk. Safe to call from many threads."""

    def __init__(
        self,
        graph: Hypergraph,
        steps: Sequence[int],
        sigma: float,
        device: torch.device,
        backend: Backend,
        dtype: torch.dtype,
        budget: int,
        strategy: str = "auto",
    ) -> None:
        self.graph, self.steps, self.device, self.backend = graph, tuple(steps), device, backend
        self.budget, self.strategy = budget, strategy
        self.walk = Walk.build(graph, sigma, device)
        # Rounding in P compounds with every step, and extreme weights underflow: both call for float64.
        self.dtype = torch.float64 if self.steps[-1] > 16 or self.walk.spread > 1e12 else dtype
        self.store = Store(backend)

    @cached_property
    def reach(self) -> Reach:
        return estimate_reach(self.graph, self.steps[-1])

    @cached_property
    def twins(self) -> Twins | None:
        """Where they save more than their bookkeeping costs, and the budget has room for its working copies."""
        found, n, costs = Twins.find(self.graph._sets, self.walk.position), self.walk.num_vertices, self.backend.costs
        count = len(found.first)
        per_pair = self.reach.nonzeros * costs.table if costs.table_skipped < costs.table else n * costs.table
        pays = per_pair * (n**2 - count**3 / n) / 2 > costs.pair / 5 * count**2
        return found if pays and 20 * count**2 < self._shares.candidates else None

    def _job(self, budget: int) -> Job:
        return Job(self.walk, self.steps, self.dtype, budget)

    @property
    def _shares(self) -> Shares:
        return Shares.of(self.budget)

    def plan(self, groups: Groups, needs: Needs) -> Plan:
        needed = cache(lambda: len(vertices_of(groups.members, self.walk.num_vertices)))
        job = self._job(self.budget)
        return choose(self.strategy, self.backend, job, self._shares, groups, needs, needed, lambda: self.reach)

    def _retrying(self, attempt: Callable[[], Result]) -> Result:
        """Out of device memory: drop what is kept, halve the budget, and go again."""
        while True:
            try:
                with computing_on(self.device):
                    return attempt()
            except torch.OutOfMemoryError:
                if self.budget <= _LEAST_BUDGET:
                    raise
            self.store.clear()
            self.budget //= 2

    def run(self, groups: Groups, statistics: Sequence[str], progress: Progress = silent) -> torch.Tensor:
        """float64 [steps, statistics, candidates], in the batch's order."""
        needs = Needs(*(any(STATISTICS[name][0] == sum_ for name in statistics) for sum_ in Needs._fields))
        if needs.lrw or needs.lrw_js:
            check_pairwise(groups)

        def attempt() -> torch.Tensor:
            shape = (len(self.steps), len(statistics), len(groups))
            out = torch.empty(shape, dtype=torch.float64, device=self.device)
            if len(groups):
                for chunk, sums in self._chunks(groups, needs, self.plan(groups, needs), progress):
                    for place, name in enumerate(statistics):
                        sum_, row = STATISTICS[name]
                        out[:, place].index_copy_(1, chunk.rows, sums[sum_][:, row])
            return out

        return self._retrying(attempt)

    def _chunks(
        self, groups: Groups, needs: Needs, plan: Plan, progress: Progress
    ) -> Iterator[tuple[Groups, dict[str, torch.Tensor]]]:
        most = plan.max_members
        if groups.members.device != self.device and plan.keep and plan.strategy != "table":
            most = min(most, _UPLOAD_MEMBERS)
        for part in groups.split(most, plan.max_pairs):
            chunk = part.to(self.device)
            report = part_of(progress, len(chunk.members) / len(groups.members))
            try:
                sums = self._score(chunk.relabel(self.walk.position), needs, plan, report)
            except OverBudgetError:  # the sparse rows were larger than estimated
                smaller = plan._replace(max_members=len(chunk.members) / 2)
                smaller = smaller._replace(strategy="columns") if len(chunk) == 1 else smaller
                yield from self._chunks(chunk, needs, smaller, report)
            else:
                yield chunk, sums

    def _score(self, chunk: Groups, needs: Needs, plan: Plan, progress: Progress) -> dict[str, torch.Tensor]:
        """For each needed sum, its reductions [steps, 1 or 3, candidates]."""
        n, tabled = self.walk.num_vertices, plan.strategy == "table"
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
            rows = self.store.rows("dense", self._job(self._shares.scratch), members, plan.keep)
            self._scan(rows.parts, [(groups.relabel(rows.slots), total) for groups, total in work], scanning)
            entries = None if wanted is None else _entries(rows, wanted.low, wanted.high)

        sums = {}
        if needs.lrw_gjs:
            scale = chunk.per_candidate([size * math.log2(size) for size, _ in chunk.runs])
            sums["lrw_gjs"] = totals["lrw_gjs"].div_(scale).clamp_max_(1)[:, None]
        if tabled:
            sums["lrw_js"] = self._read_tables(chunk, rows, plan.whole_table, part_of(progress, 0.75))
        elif pairs is not None and listed_js:
            sums["lrw_js"] = self._reduce(totals["lrw_js"], pairs.places, chunk)
        if needs.lrw_js:
            sums["lrw_js"].div_(2).clamp_max_(1)
        if pairs is not None and entries is not None:
            strength = self.walk.strength  # s_ji = s_ij d_i / d_j
            both_ways = strength.index_select(0, pairs.low).div_(strength.index_select(0, pairs.high)).add_(1)
            sums["lrw"] = self._reduce(entries.mul_(both_ways), pairs.places, chunk)
        return sums

    def _zeros(self, count: int) -> torch.Tensor:
        return torch.zeros((len(self.steps), count), dtype=torch.float64, device=self.device)

    def _reduce(
        self, values: torch.Tensor | list[torch.Tensor], index: torch.Tensor | None, chunk: Groups
    ) -> torch.Tensor:
        return torch.stack([self.backend.reduce_pairs(at_k, index, chunk) for at_k in values])

    def _slabs(self, block: Block, reads: int, progress: Progress) -> Iterator[Block]:
        count = len(block.values)
        each = count if self.device.type != "cpu" else 16 * max(1, round(_SLAB / reads / self.backend.panel_width / 16))
        for start in range(0, count, each):
            yield block.panels(start, start + each)
            progress(min(each, count - start) / count)

    def _scan(self, blocks: list[Block], work: list[tuple[Groups, torch.Tensor]], progress: Progress) -> None:
        reads = len(blocks) * sum(len(groups.members) for groups, _ in work)
        for groups, totals in work:
            for block, total in zip(blocks, totals, strict=True):
                for slab in self._slabs(block, len(groups.members), part_of(progress, len(groups.members) / reads)):
                    self.backend.overlap(slab, groups, total)
        if not work:
            progress(1)

    def _stream_columns(
        self, chunk: Groups, work: list[tuple[Groups, torch.Tensor]], pairs: Pairs | None, progress: Progress
    ) -> torch.Tensor | None:
        n, width, job = self.walk.num_vertices, self.backend.panel_width, self._job(self._shares.scratch)
        job = job._replace(buffers={})  # touching fresh pages for every block would cost more than the walk
        self.store.clear()
        vertices = vertices_of(chunk.members, n)
        slots = slots_of(vertices, n)
        work = [(groups.relabel(slots), total) for groups, total in work]
        panel_bytes = len(vertices) * width * element_bytes(job)
        useful = max(self.backend.stream_bytes / panel_bytes, 64 * max(16, 4 * torch.get_num_threads()) / width)
        each = width * max(1, int(min(useful, self._shares.blocks / panel_bytes)))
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
        self,
        chunk: Groups,
        work: list[tuple[Groups, torch.Tensor]],
        pairs: Pairs | None,
        keep: bool,
        progress: Progress,
    ) -> torch.Tensor | None:
        scratch, n = self._shares.scratch, self.walk.num_vertices
        if work:
            rows = self.store.rows("sparse", self._job(self._shares.blocks), chunk.members, keep)
            for groups, totals in work:
                placed = groups.relabel(rows.slots)
                for matrix, total in zip(rows.parts, totals, strict=True):
                    self.backend.sparse_overlap(matrix, placed, total, scratch, n)
        entries = None if pairs is None else self.backend.sparse_entries(self._job(scratch), pairs.low, pairs.high)
        progress(1)
        return entries

    def _read_tables(self, chunk: Groups, rows: Rows, whole: bool, progress: Progress) -> torch.Tensor:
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

        if whole and (alike := self.twins) is not None:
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
        return self._reduce(tables, None, chunk.relabel(slots))

    def distributions(self, vertices: torch.Tensor) -> torch.Tensor:
        """S[vertices, :] as [steps, vertices, n]."""
        n, job = self.walk.num_vertices, self._job(self._shares.scratch)

        def attempt() -> torch.Tensor:
            out = torch.empty((len(self.steps), len(vertices), n), dtype=self.dtype, device=self.device)
            fitting = int(self._shares.blocks / ((n + self.backend.panel_width) * element_bytes(job)))
            each, position = max(64, fitting // 3), self.walk.position.long()
            for start in range(0, len(vertices), each):
                part = position[vertices[start : start + each].to(self.device)]
                blocks, slots = self.store.rows("dense", job, part, keep=fitting >= n)
                for k, block in enumerate(blocks):
                    chosen = block.values.transpose(0, 1)[part if slots is None else slots[part]]
                    out[k, start : start + each] = chosen.flatten(1).gather(1, position.expand(len(part), -1))
            return out

        return self._retrying(attempt)


def check_pairwise(groups: Groups) -> None:
    if groups.runs and groups.runs[-1][0] > MAX_PAIRWISE_SIZE:
        raise ValueError(
            f"row {int(groups.rows[-1])}: a candidate of {groups.runs[-1][0]:,} vertices is past the limit of "
            f"{MAX_PAIRWISE_SIZE:,} for methods that visit every pair; lrw_gjs has no limit"
        )


def _entries(rows: Rows, vertex: torch.Tensor, column: torch.Tensor) -> torch.Tensor:
    """Single values of dense blocks, as float64 [steps, count]."""
    _, height, width = rows.parts[0].values.shape
    row = vertex if rows.slots is None else rows.slots.index_select(0, vertex)
    place = (column >> width.bit_length() - 1).long().mul_(height).add_(row).mul_(width).add_(column & width - 1)
    return torch.stack([block.values.view(-1).index_select(0, place) for block in rows.parts]).double()
