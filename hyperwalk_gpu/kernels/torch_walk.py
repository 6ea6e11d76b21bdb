"""The walk in plain torch, on any device. See walk.py for the recurrence.

It runs in float64 whatever the result's dtype: library products add a hub's terms one by one, and a float32 sum of
thousands of equal terms drifts past the tolerance. Nothing here adds with atomics, so results repeat on a GPU.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator

import torch
from torch.nn.functional import embedding_bag

from ..graph.walk import Csr, Walk
from .base import Job, OverBudgetError

Product = Callable[[Csr, torch.Tensor], torch.Tensor]
Entries = tuple[torch.Tensor, torch.Tensor]  # ascending keys row * width + column, and their values
ENTRY_BYTES = 96  # per expanded entry: keys, values, the sort's buffers and the temporaries between them


def csr_product(matrix: Csr, x: torch.Tensor) -> torch.Tensor:
    """Sparse @ dense by torch.sparse, which unlike sparse @ sparse needs no MKL."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse (CSR tensor support|invariant checks)")
        shape = (len(matrix.offsets) - 1, len(x))
        sparse = torch.sparse_csr_tensor(*matrix, shape, device=x.device, check_invariants=False)
    return torch.sparse.mm(sparse, x)


def bag_product(matrix: Csr, x: torch.Tensor) -> torch.Tensor:
    """Sparse @ dense as a weighted bag per row. On CUDA each sum has a fixed order, which cuSPARSE does not promise."""
    offsets, columns, values = matrix
    return embedding_bag(columns, x, offsets, mode="sum", per_sample_weights=values, include_last_offset=True)


def dense_columns(job: Job, sources: torch.Tensor, product: Product) -> Iterator[torch.Tensor]:
    """Yield S[:, sources] for each K."""
    walk = job.walk
    x = torch.zeros((walk.num_vertices, len(sources)), dtype=torch.float64, device=walk.device)
    unit = x.new_ones((1, len(sources)))
    if walk.num_large:
        own = product(walk.incident, x.new_ones((walk.num_large, 1)))
        # Taking out the walker's own share leaves at most this much rounding where the true result is 0.
        noise = 2.0**-51 * (walk.incident.offsets.diff()[:, None] + 2).double()
    for step in range(1, job.steps[-1] + 1):
        x = x.scatter(0, sources[None], x.gather(0, sources[None]) + unit)
        y = product(walk.cliques, x)
        if walk.num_large:
            far = product(walk.incident, product(walk.large, x))
            far.sub_(x.mul_(own))
            y += far.masked_fill_(far <= x.mul_(noise), 0)
        x = y
        if step in job.steps:
            yield x / step


def signed_step(walk: Walk, x: torch.Tensor, product: Product) -> torch.Tensor:
    """P x, for values of either sign."""
    y = product(walk.cliques, x)
    if walk.num_large:
        own = product(walk.incident, x.new_ones((walk.num_large, 1)))
        y += product(walk.incident, product(walk.large, x)).addcmul_(x, own, value=-1)
    return y


def row_offsets(lengths: torch.Tensor) -> torch.Tensor:
    """int64 [rows + 1]: where each row starts, and the last one ends."""
    return torch.nn.functional.pad(lengths.cumsum(0), (1, 0))


def segment_sums(values: torch.Tensor, offsets: torch.Tensor) -> torch.Tensor:
    return torch.segment_reduce(values[:, None], "sum", offsets=offsets, unsafe=True)[:, 0]


def expand(
    offsets: torch.Tensor, rows: torch.Tensor, size: int | None = None, most: int | None = None
) -> tuple[torch.Tensor, torch.Tensor]:
    """For all entries of the given CSR rows: which of `rows` each came from, and its place in the matrix."""
    starts = offsets[rows]
    lengths = offsets[rows + 1] - starts
    size = int(lengths.sum()) if size is None else size
    if most is not None and size > most:
        raise OverBudgetError
    origin = torch.repeat_interleave(lengths, output_size=size)
    return origin, (starts + lengths - lengths.cumsum(0))[origin] + torch.arange(size, device=rows.device)


def look_up(entries: Entries, wanted: torch.Tensor) -> torch.Tensor:
    keys, values = entries
    place = torch.searchsorted(keys, wanted).clamp_max_(len(keys) - 1)
    return values[place] * (keys[place] == wanted)


def find(matrix: Csr, rows: torch.Tensor, columns: torch.Tensor, longest: int) -> torch.Tensor:
    """Single entries, or 0, by bisecting all rows at once. Their columns ascend, and none has more than `longest`."""
    offsets, own_columns, values = matrix
    if len(values) == 0:
        return values.new_zeros(len(rows))
    place, stop = offsets.index_select(0, rows), offsets.index_select(0, rows + 1)
    for bit in reversed(range(longest.bit_length())):
        ahead = place + (1 << bit)
        passed = own_columns.index_select(0, ahead.clamp_max(len(values) - 1)) <= columns
        place = torch.where(passed & (ahead < stop), ahead, place)
    inside = place.clamp_max(len(values) - 1)
    return values.index_select(0, inside) * ((place < stop) & (own_columns.index_select(0, inside) == columns))


def _coalesce(keys: torch.Tensor, values: torch.Tensor) -> Entries:
    keys, order = keys.sort(stable=True)
    distinct, counts = torch.unique_consecutive(keys, return_counts=True)
    return distinct, segment_sums(values[order], row_offsets(counts))


def _sparse_step(walk: Walk, entries: Entries, most: int | None) -> Entries:
    """v P, by expanding every entry, sorting and adding up."""
    n, (keys, mass) = walk.num_vertices, entries
    row, vertex = keys // n, keys % n
    origin, place = expand(walk.cliques.offsets, vertex, most=most)
    targets, amounts = row[origin] * n + walk.cliques.columns[place], mass[origin] * walk.cliques.values[place]
    if m := walk.num_large:
        share = mass / walk.strength[vertex]
        origin, place = expand(walk.incident.offsets, vertex, most=most)
        if len(origin):
            entered, totals = _coalesce(row[origin] * m + walk.incident.columns[place], share[origin])
            origin, place = expand(walk.large.offsets, entered % m, most=most)
            reached = (entered // m)[origin] * n + walk.large.columns[place]
            others = totals[origin] - look_up((keys, share), reached)
            targets = torch.cat([targets, reached])
            amounts = torch.cat([amounts, walk.coupling[entered % m][origin] * others])
    keep = (amounts > 0).nonzero()[:, 0]
    return _coalesce(targets[keep], amounts[keep])


def _sparse_walk(job: Job, sources: torch.Tensor) -> list[Entries]:
    most = max(job.budget // ENTRY_BYTES, 2**16) if len(sources) > 1 else None
    units = torch.arange(len(sources), device=sources.device) * job.walk.num_vertices + sources
    ones = torch.ones(len(sources), dtype=torch.float64, device=sources.device)
    keys, mass = units[:0], ones[:0]
    results = []
    for step in range(1, job.steps[-1] + 1):
        keys, mass = _sparse_step(job.walk, _coalesce(torch.cat([keys, units]), torch.cat([mass, ones])), most)
        if step in job.steps:
            results.append((keys, mass / step))
    return results


def sparse_batches(job: Job, sources: torch.Tensor) -> Iterator[tuple[int, int, list[Entries]]]:
    """Yield start, stop and, for each K, S[sources[start:stop], :], in batches that fit the budget."""
    start, count = 0, len(sources)
    while start < len(sources):
        stop = min(start + count, len(sources))
        try:
            results = _sparse_walk(job, sources[start:stop])
        except OverBudgetError:
            count = max(1, (stop - start) // 4)
            continue
        yield start, stop, results
        start = stop
