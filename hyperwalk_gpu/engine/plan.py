"""Choosing a strategy.

    rows     dense rows of S for the vertices in the batch
    table    the same, and the JS similarity of every two of them, for batches whose pairs repeat
    columns  blocks of columns stream past the candidates, for graphs whose rows do not fit
    sparse   rows without their zeros, for walks that stay local

A plan depends on the graph, the options and the batch, and never on what is cached: so a call's bits do not either.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ..graph.candidates import Groups
from ..graph.walk import Reach
from ..kernels.base import Backend, Job

STRATEGIES = ("auto", "rows", "table", "columns", "sparse")
_SMALL_GRAPH = 1024  # vertices; dense rows win without a look at the walk's reach
_CHEAP_NS = 1e9  # a walk this quick is taken to be shared by many calls
_MEMBER_BYTES, _PAIR_BYTES = 24, 40  # working memory, with sorting


class Needs(NamedTuple):
    """Which sums a call asks for."""

    lrw: bool
    lrw_js: bool
    lrw_gjs: bool


class Plan(NamedTuple):
    strategy: str
    max_members: float  # per chunk of candidates
    max_pairs: float
    keep: bool  # whether all of S fits, so that it may be kept between calls
    nanoseconds: float
    whole_table: bool = False  # a table of all vertices, which is kept, rather than of one chunk's


class Shares(NamedTuple):
    """How the memory budget is divided."""

    blocks: int
    scratch: int
    candidates: int

    @classmethod
    def of(cls, budget: int) -> Shares:
        return cls(budget * 9 // 20, budget // 5, budget * 7 // 20)


def element_bytes(job: Job) -> float:
    """Per element of a dense block at every K, with its support bit and its part of the row sums."""
    return len(job.steps) * (job.dtype.itemsize + 0.25)


def choose(
    strategy: str,
    backend: Backend,
    job: Job,
    shares: Shares,
    groups: Groups,
    needs: Needs,
    needed: Callable[[], int],
    reach: Callable[[], Reach],
) -> Plan:
    """The cheapest plan, or the one asked for. `needed` counts the batch's distinct vertices."""
    costs, n, count = backend.costs, job.walk.num_vertices, len(job.steps)
    width = -(-n // backend.panel_width) * backend.panel_width
    members, pairs = len(groups.members), groups.num_pairs
    max_members = max(shares.candidates / _MEMBER_BYTES / count, 2**14)
    max_pairs = max(shares.candidates / (_PAIR_BYTES + 16 * count), 2**15) if needs.lrw or needs.lrw_js else 2.0**62
    chunks = math.ceil(max(members / max_members, pairs / max_pairs))
    row = Reach(n, 0, 0) if n <= _SMALL_GRAPH and strategy != "sparse" else reach()
    fill = min(1.0, row.nonzeros / n)

    fitting_rows = shares.blocks / (width * element_bytes(job))
    keep = fitting_rows >= n
    rows = needed()
    all_pairs = rows * (rows - 1) / 2
    listed = min(pairs, all_pairs * chunks)

    def dense_scan(reads: float, pairs_each: float) -> float:
        busy = min(1.0, math.sqrt(pairs_each) * 2 * fill)  # the share of panels with an overlap
        return count * reads * width * (costs.skipped + busy * (costs.element - costs.skipped))

    scan_gjs = needs.lrw_gjs * dense_scan(members + 2 * len(groups), pairs / len(groups))
    scan = scan_gjs + needs.lrw_js * (dense_scan(4 * listed, 1) + costs.pair * pairs)
    column = job.steps[-1] * job.walk.step_work * costs.walk
    dense_row = column + count * n * costs.store

    def shared(one_row: float, fits: bool) -> float:
        """Building the batch's rows; far less where repeated calls would soon have them all."""
        return rows * one_row * (0.05 if fits and n * one_row < _CHEAP_NS else 1)

    plans = [
        Plan(
            "columns",
            max_members,
            max_pairs,
            False,
            chunks * n * (column + count * rows * costs.store) + scan + needs.lrw * costs.pair * pairs,
        )
    ]
    if keep or rows <= fitting_rows:
        build = shared(dense_row, keep) * (1 if keep else chunks)
        plans.append(Plan("rows", max_members, max_pairs, keep, build + scan + needs.lrw * costs.pair * pairs / 2))
        tabled = n if keep and (2 * rows >= n or strategy == "table") else rows
        spare = shares.blocks + shares.scratch - (n if keep else rows) * width * element_bytes(job)
        if needs.lrw_js and 4 * count * tabled**2 <= spare:
            per_pair = width * (fill * costs.table + (1 - fill) * costs.table_skipped) + costs.pair / 16
            cost = (
                build
                + scan_gjs
                + needs.lrw * costs.pair * pairs / 2
                + count * tabled**2 / 2 * per_pair * (1 if tabled == n else chunks)
            )
            plans.append(Plan("table", max_members, max_pairs, keep, cost, keep and tabled == n))
    elif strategy in ("rows", "table") or groups.runs[-1][0] <= fitting_rows:
        few = min(max_members, max(fitting_rows, backend.panel_width))
        plans.append(Plan("rows", few, max_pairs, False, members * dense_row + scan))

    if row.work or strategy == "sparse":
        fitting_rows = shares.blocks / (2 * count * row.nonzeros * (4 + job.dtype.itemsize))
        reads = needs.lrw_gjs * members + needs.lrw_js * 2 * listed
        cost = count * reads * (row.nonzeros + 16) * costs.nonzero + needs.lrw_js * costs.pair * pairs
        most = max_members
        if reads and rows <= fitting_rows:
            cost += shared(row.work * costs.push, fitting_rows >= n)
        elif reads:
            most = min(max_members, max(fitting_rows, 64))
            cost += members * row.work * costs.push
        if needs.lrw:
            work = row.work - 0.8 * row.last_work * costs.pulls_last_step
            cost += min(rows * max(chunks, members / most), pairs) * work * costs.push / 2 + costs.pair * pairs
        plans.append(Plan("sparse", most, max_pairs, fitting_rows >= n, cost))

    if strategy == "auto":
        return min(plans, key=lambda plan: plan.nanoseconds)
    by_name = {plan.strategy: plan for plan in plans}
    return by_name.get(strategy) or by_name["rows"]  # a table that does not fit, or that no method reads
