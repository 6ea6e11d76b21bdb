"""Candidates in, statistics out: plans a call, cuts it into chunks, and recovers from a lack of memory."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import TypeVar

import torch

from ..graph.candidates import Groups
from ..graph.hypergraph import Hypergraph
from ..graph.walk import Reach, Walk, estimate_reach
from ..kernels.base import Backend, Job, OverBudgetError
from ..runtime.devices import computing_on
from ..runtime.limits import MAX_PAIRWISE_SIZE
from ..runtime.progress import Progress, part_of, silent
from .plan import Needs, Plan, Shares, choose, element_bytes
from .scan import Scan, Sums
from .store import Store, vertices_of
from .twins import Twins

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
_LEAST_BUDGET = 2**20
_UPLOAD_MEMBERS = 2**22  # a host batch reaches a GPU in parts, so that copies run beside kernels
_PIECE_BYTES = 1200  # what `map_pairs` allows its function for a member, or for three pairs
_CPU_PIECE = 2**14  # members; larger temporaries cost more in cache misses and fresh pages than they save in calls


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
        found, n, costs = (
            Twins.find(self.graph.edge_sets, self.walk.position),
            self.walk.num_vertices,
            self.backend.costs,
        )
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

    def _map(
        self,
        groups: Groups,
        needs: Needs,
        finish: Callable[[Groups, Sums], list[Result]],
        progress: Progress,
        plan: Plan | None = None,
    ) -> list[Result]:
        """What `finish` makes of each chunk, in order. A chunk that fails is done again in smaller ones."""
        if len(groups) == 0:
            return []
        if needs.lrw or needs.lrw_js:
            check_pairwise(groups)
        plan = plan or self._retrying(partial(self.plan, groups, needs))
        most, shares = plan.max_members, self._shares
        scan = Scan(self.backend, self.store, self._job(shares.scratch), shares, lambda: self.twins)
        if groups.members.device != self.device and plan.keep and plan.strategy != "table":
            most = min(most, _UPLOAD_MEMBERS)

        def attempt(part: Groups) -> list[Result]:
            report, smaller = part_of(progress, len(part.members) / len(groups.members)), None
            if shares == self._shares:  # or else memory ran out since this plan was made
                try:
                    chunk = part.to(self.device)
                    return finish(chunk, scan.sums(chunk, needs, plan, report))
                except OverBudgetError:  # the sparse rows were larger than estimated
                    smaller = plan._replace(max_members=len(part.members) / 2)
                    smaller = smaller._replace(strategy="columns") if len(part) == 1 else smaller
            return self._map(part, needs, finish, report, smaller)

        parts = groups.split(most, plan.max_pairs)
        return [result for part in parts for result in self._retrying(partial(attempt, part))]

    def run(self, groups: Groups, statistics: Sequence[str], progress: Progress = silent) -> torch.Tensor:
        """float64 [steps, statistics, candidates], in the batch's order."""
        needs = Needs(*(any(STATISTICS[name][0] == sum_ for name in statistics) for sum_ in Needs._fields))
        shape = (len(self.steps), len(statistics), len(groups))
        out = self._retrying(lambda: torch.empty(shape, dtype=torch.float64, device=self.device))

        def finish(chunk: Groups, sums: Sums) -> list[None]:
            reduced = {}
            if sums.lrw is not None:
                reduced["lrw"] = sums.lrw.reduce(self.backend)
            if sums.lrw_js is not None:
                reduced["lrw_js"] = _similarities(sums.lrw_js.reduce(self.backend))
            if sums.lrw_gjs is not None:
                reduced["lrw_gjs"] = sums.lrw_gjs[:, None]
            for place, name in enumerate(statistics):
                sum_, row = STATISTICS[name]
                out[:, place].index_copy_(1, chunk.rows, reduced[sum_][:, row])
            return []

        self._map(groups, needs, finish, progress)
        return out

    def map_pairs(
        self, groups: Groups, function: Callable[[Groups, torch.Tensor], Result], progress: Progress = silent
    ) -> list[Result]:
        """function(piece, values) for consecutive pieces of `groups`, many of which share one pass over the walk.

        `values` is float64 [pairs, steps, 2]: lrw and lrw_js for each of `piece.pairs()`.
        """

        def finish(chunk: Groups, sums: Sums) -> list[Result]:
            assert sums.lrw is not None and sums.lrw_js is not None
            most = max(2**10, self._shares.scratch // 2 // _PIECE_BYTES)
            most = min(most, _CPU_PIECE) if self.device.type == "cpu" else most
            limits = most, 3 * most
            pieces = zip(chunk.split(*limits), sums.lrw.split(*limits), sums.lrw_js.split(*limits), strict=True)
            return [
                function(piece, torch.stack([entries.listed(), _similarities(overlaps.listed())], dim=2))
                for piece, entries, overlaps in pieces
            ]

        return self._map(groups, Needs(lrw=True, lrw_js=True, lrw_gjs=False), finish, progress)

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


def _similarities(overlaps: torch.Tensor) -> torch.Tensor:
    return overlaps.div_(2).clamp_max_(1)
