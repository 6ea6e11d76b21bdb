"""Hands tensors to the numba kernels as flat arrays."""

from __future__ import annotations

import math
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from ...graph.candidates import NARROW, Groups, by_size, group_indices
from ...graph.incidence import Incidence
from ...graph.sets import Sets, offsets_of
from ...graph.walk import DENSE_CLIQUE, Csr, Twins, Walk
from ..base import LONG_SUM, MEETINGS, PENDING_BYTES, Backend, Block, Embedding, Incident, Job, OverBudgetError, Sketch
from ..costs import NUMBA_COSTS
from ..torch_gradients import combine
from . import cliques, dense_walk, embedding, fused, gradients, grouping, sketch, sparse_walk, twin_gains
from .dense_walk import Matrices
from .members import meet, summarise_pairs, table_places
from .overlap import FEW_ROWS, overlap
from .pair_table import STRIP, pair_table
from .reduce_pairs import reduce_pairs
from .runtime import Matrix, aligned, cache_bytes, run, tickets
from .sparse_overlap import SparseRows, sparse_overlap
from .vectors import GROUP, WIDTH

_CPU = torch.device("cpu")
_DTYPES = {torch.float32: np.float32, torch.float64: np.float64}
_GRAIN = 200_000  # elements that make another thread worth waking
_SMALL_PANEL = 2**21  # bytes; a small batch is shared among threads by panels up to this size
_ROOM = 1.25  # a thinned row is first given this many times the entries that it keeps, at most, on average
_SPARSE_CLIQUES = (32, 16, 8, 4)  # a sparse walk expands hyperedges up to the first of these sizes...
_MOST_EXPANSION = 12  # ...that takes no more entries than this for each incidence


def _pieces(most: int, per_thread: int = 1) -> int:
    """More than one piece for each thread evens out threads of unequal speed."""
    return max(1, min(most, per_thread * torch.get_num_threads()))


def _unsigned(indices: torch.Tensor) -> np.ndarray:
    """From int32. Numba checks signed indices for wrapping round."""
    return indices.numpy().view(np.uint32)


def _matrix(matrix: Csr) -> Matrix:
    return matrix.offsets.numpy(), _unsigned(matrix.columns), matrix.values.numpy()


def matrices(walk: Walk) -> Matrices:
    return _matrix(walk.cliques), _matrix(walk.incident), _matrix(walk.large)


def _buffer(job: Job, name: str, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    kept, size = {} if job.buffers is None else job.buffers, math.prod(shape)
    if name not in kept or len(kept[name]) < size:
        kept[name] = aligned((size,), dtype)
    return kept[name][:size].reshape(shape)


def walkers_scratch(job: Job, sources: int) -> np.ndarray:
    """[walkers, height, WIDTH] for dense walks: a walker for each thread, if the budget has room."""
    height = 2 * job.walk.num_vertices + job.walk.num_large + 3
    affordable = job.budget // (height * WIDTH * job.dtype.itemsize)
    walkers = _pieces(min(-(-sources // WIDTH), affordable))
    return _buffer(job, "scratch", (walkers, height, WIDTH), _DTYPES[job.dtype])


def _empty_blocks(job: Job, rows: int, columns: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values [steps, panels, rows, WIDTH], and negentropy and support [steps, rows, panels]."""
    count, panels, dtype = len(job.steps), -(-columns // WIDTH), _DTYPES[job.dtype]
    return (
        _buffer(job, "values", (count, panels, rows, WIDTH), dtype),
        _buffer(job, "negentropy", (count, rows, panels), dtype),
        _buffer(job, "support", (count, rows, panels), np.int64),
    )


def _packed(part: np.ndarray) -> np.ndarray:
    """Contiguous and aligned, a group's summaries take the fewest cache lines."""
    if part.flags.c_contiguous and part.ctypes.data % 64 == 0:
        return part
    packed = aligned(part.shape, part.dtype)
    packed[:] = part
    return packed


def _block(values: np.ndarray, negentropy: np.ndarray, support: np.ndarray) -> Block:
    return Block(*map(torch.from_numpy, (values, negentropy.T, support.T[..., None])))


def _by_rows(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Negentropy and support as [rows, panels], which is how a whole block already lies in memory."""
    return np.ascontiguousarray(block.negentropy.numpy().T), np.ascontiguousarray(block.support.numpy()[..., 0].T)


def _sparse_arguments(walk: Walk) -> tuple[Matrices, np.ndarray, np.ndarray]:
    return matrices(walk), walk.coupling.numpy(), walk.strength.numpy()


def _layout(groups: Groups) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each candidate's members start, the members, and where its pairs start."""
    sizes = np.diff(groups.offsets)
    return groups.offsets, _unsigned(groups.members), offsets_of(sizes * (sizes - 1) // 2)


def _sorted_rows(rows: SparseRows, width: int) -> Csr:
    starts, stops, columns, values = rows
    layout = Sets.from_sizes(stops - starts, [])
    places = np.repeat(starts - layout.offsets[:-1], layout.sizes) + np.arange(layout.offsets[-1])
    matrix = sp.csr_array((values[places], columns.view(np.int32)[places], layout.offsets), shape=(len(starts), width))
    matrix.sort_indices()
    return Csr.from_scipy(matrix, _CPU, torch.int32, torch.from_numpy(values[:0]).dtype)


def _cliques(incidence: Incidence, small: np.ndarray, dtype: Any) -> sp.csr_array:
    n, by_row, by_edge = incidence.num_rows, incidence.by_row, incidence.by_edge
    links = incidence.links if small.all() else incidence.total((incidence.edges.sizes - 1.0) * small).astype(np.int64)
    room = offsets_of(np.minimum(links, n) + 1)
    lengths, columns, values = np.empty(n, np.int64), np.empty(room[-1], np.int32), np.empty(room[-1], dtype)
    counts = np.ones(n, np.int32) if incidence.counts is None else incidence.counts.astype(np.int32)
    patterns, pieces = [(m.indptr, m.indices) for m in (by_row, by_edge)], _pieces(int(room[-1]) // 50_000, 6)
    coupling = incidence.coupling * small
    run(cliques.expand, pieces, *patterns, coupling, counts, incidence.strength, room, lengths, columns, values)
    offsets, firsts = offsets_of(lengths), [cliques.piece_start(room, k, pieces) for k in range(pieces + 1)]
    for first, last in pairwise(firsts[1:]):  # close the gaps between the pieces
        start, stop = offsets[first], offsets[last]
        for array in (columns, values):
            array[start:stop] = array[room[first] : room[first] + stop - start]
    offsets = offsets.astype(np.int32) if offsets[-1] < 2**31 else offsets  # or SciPy would widen the columns
    return sp.csr_array((values[: offsets[-1]], columns[: offsets[-1]], offsets), shape=(n, n))


def _padded_layer(weights: torch.Tensor, bias: torch.Tensor) -> np.ndarray:
    layer = aligned((len(weights) + len(weights) % 2 + 1, WIDTH), np.float32)
    layer[:] = 0
    layer[: len(weights), : len(bias)], layer[-1, : len(bias)] = weights.numpy(), bias.numpy()
    return layer


class NumbaBackend(Backend):
    name = "numba"
    panel_width = WIDTH
    stream_bytes = 2**27
    costs = NUMBA_COSTS
    merges_twins = fuses = table_skips_zeros = pulls_last_step = True

    def group(self, indices: torch.Tensor) -> Groups:
        if indices.device.type != "cpu" or not 0 < indices.shape[1] <= NARROW:
            return group_indices(indices)
        padded = np.ascontiguousarray(indices.numpy())
        rows, (sizes, last) = np.empty(padded.shape, np.int32), np.empty((2, len(padded)), np.int32)
        pieces = _pieces(20 * padded.size // _GRAIN)
        run(grouping.sort_rows, pieces, padded, rows, sizes, last)
        order, runs = by_size(sizes, last)
        members = np.empty(sum(size * count for size, count in runs), np.int32)
        run(grouping.gather, pieces, rows, order, np.array(runs), members)
        return Groups(torch.from_numpy(members), torch.from_numpy(order), runs)

    def table_places(self, groups: Groups) -> torch.Tensor:
        out = np.empty(groups.num_pairs, np.int64)
        run(table_places, _pieces(len(out) // _GRAIN), *_layout(groups), out)
        return torch.from_numpy(out)

    def largest_sparse_clique(self, incidence: Incidence) -> int:
        """Pushing along one long row of P misses the cache far less than entering many small hyperedges."""
        entries = np.bincount(incidence.sizes, minlength=_SPARSE_CLIQUES[0] + 1)[: _SPARSE_CLIQUES[0] + 1]
        entries = np.cumsum(entries * np.arange(len(entries)) ** 2)
        most = _MOST_EXPANSION * len(incidence.edges.members)
        return next(size for size in _SPARSE_CLIQUES if entries[size] <= most)

    def walk(self, incidence: Incidence, device: torch.device, dtype: torch.dtype, sparse: bool) -> Walk:
        largest = self.largest_sparse_clique(incidence) if sparse else DENSE_CLIQUE
        return Walk.build(incidence, _CPU, largest, torch.int32, dtype, partial(_cliques, dtype=_DTYPES[dtype]))

    def describe(self, values: torch.Tensor) -> Block:
        array = values.numpy()
        parts = array, *(np.empty(array.shape[1::-1], kind) for kind in (array.dtype, np.int64))
        dense_walk.describe(*parts)
        return _block(*parts)

    def columns(self, job: Job, start: int, stop: int, vertices: torch.Tensor) -> list[Block]:
        values, *summaries = _empty_blocks(job, len(vertices), stop - start)
        by_panels = [_buffer(job, f"turned {k}", values.shape[:3], part.dtype) for k, part in enumerate(summaries)]
        scratch, walk = (
            walkers_scratch(job, stop - start),
            (matrices(job.walk), np.array(job.steps), np.arange(start, stop)),
        )
        run(dense_walk.columns, len(scratch), *walk, vertices.numpy(), tickets(), scratch, values, *by_panels)
        for both in zip(by_panels, summaries, strict=True):
            run(dense_walk.turn, _pieces(both[0].size // _GRAIN), *both)
        return list(map(_block, values, *summaries))

    def rows(self, job: Job, vertices: torch.Tensor) -> list[Block]:
        parts, scratch = _empty_blocks(job, len(vertices), job.walk.num_vertices), walkers_scratch(job, len(vertices))
        walk = matrices(job.walk), np.array(job.steps), vertices.numpy(), job.walk.strength.numpy()
        run(dense_walk.rows, len(scratch), *walk, tickets(), scratch, *parts)
        return list(map(_block, *parts))

    def sparse_rows(self, job: Job, vertices: torch.Tensor, floors: torch.Tensor | None = None) -> list[SparseRows]:
        """The arrays are as long as the budget allows, but pages that no row reaches are never touched."""
        count, pieces = len(job.steps), _pieces(len(vertices) // 32)
        most = min(job.budget // (4 + job.dtype.itemsize), 2 * count * len(vertices) * job.walk.num_vertices)
        starts, stops = np.full((2, count, len(vertices)), -1)
        entries = np.empty(most, np.uint32), np.empty(most, _DTYPES[job.dtype])
        arguments = (*_sparse_arguments(job.walk), np.array(job.steps), vertices.numpy())
        run(
            sparse_walk.rows,
            pieces,
            *arguments,
            np.empty(0) if floors is None else floors.numpy(),
            starts,
            stops,
            *entries,
        )
        if (stops < 0).any():
            raise OverBudgetError
        return [(starts[k], stops[k], *entries) for k in range(count)]

    def thinned_rows(self, job: Job, vertices: torch.Tensor, floors: torch.Tensor, sparse: bool) -> list[Csr]:
        if sparse:
            return [_sorted_rows(rows, len(floors)) for rows in self.sparse_rows(job, vertices, floors)]
        shape, scratch = (len(job.steps), len(vertices)), walkers_scratch(job, len(vertices))
        walk = matrices(job.walk), np.array(job.steps), vertices.numpy(), job.walk.strength.numpy(), floors.numpy()
        room = min(len(floors), int(_ROOM / floors.max()) + WIDTH)
        while True:
            lengths = np.zeros(shape, np.int64)
            entries = (
                _buffer(job, "kept columns", (*shape, room), np.int32),
                _buffer(job, "kept", (*shape, room), scratch.dtype),
            )
            run(sketch.thin, len(scratch), *walk, tickets(), scratch, lengths, *entries)
            if lengths.max() <= room:
                break
            room = int(lengths.max())
        filled = np.arange(room) < lengths[..., None]
        parts = ((offsets_of(lengths[k]), *(part[k][filled[k]] for part in entries)) for k in range(len(job.steps)))
        return [Csr(*map(torch.from_numpy, part)) for part in parts]

    def sketch_overlaps(
        self, rows: Sketch, groups: Groups, whole: torch.Tensor | None, pairs: torch.Tensor | None, budget: int
    ) -> None:
        height, pieces = len(rows.head), _pieces(len(groups) // 16)
        arguments = (
            rows.head.numpy().reshape(height, rows.head.shape[1] // WIDTH, WIDTH),
            _matrix(rows.tail),
            rows.tau,
            rows.longest,
        )
        outputs = [np.empty(0) if total is None else total.numpy() for total in (whole, pairs)]
        run(sketch.overlaps, pieces, *arguments, *_layout(groups), np.zeros((pieces, height), np.uint32), *outputs)

    def sparse_entries(self, job: Job, low: torch.Tensor, high: torch.Tensor) -> torch.Tensor:
        sources = high.numpy()
        starts = np.concatenate([[0], np.flatnonzero(sources[1:] != sources[:-1]) + 1, [len(sources)]])
        out = np.empty((len(job.steps), len(sources)))
        arguments = (*_sparse_arguments(job.walk), np.array(job.steps), low.numpy(), sources, starts, out)
        run(sparse_walk.entries, _pieces(len(starts) // 64), *arguments)
        return torch.from_numpy(out)

    def fused_overlaps(self, job: Job, groups: Groups, whole: torch.Tensor | None, pairs: torch.Tensor | None) -> None:
        shape = groups.runs[-1][0], -(-job.walk.num_vertices // WIDTH), WIDTH
        needed = math.prod(shape) * job.dtype.itemsize + shape[0] * job.walk.num_vertices * PENDING_BYTES
        pieces = _pieces(min(len(groups) // 4, job.budget // needed))
        scratch, layout = _buffer(job, "fused", (pieces, *shape), _DTYPES[job.dtype]), _layout(groups)
        for k, steps in enumerate(job.steps):
            outputs = [np.empty(0) if total is None else total[k].numpy() for total in (whole, pairs)]
            run(fused.overlaps, pieces, *_sparse_arguments(job.walk), steps, *layout, tickets(), scratch, *outputs)

    def overlap(self, block: Block, groups: Groups, total: torch.Tensor) -> None:
        values, members, runs = block.values.numpy(), _unsigned(groups.members), np.array(groups.runs)
        (panels, height, _), summaries = values.shape, _by_rows(block)
        pieces, fits = len(members) * panels * WIDTH // _GRAIN, values[0].nbytes <= _SMALL_PANEL
        if fits and len(members) < 8 * height:  # each row is read about once, so memory is the limit
            needed = np.bincount(members).nonzero()[0]
            out = np.zeros((2 * -(-panels // (2 * GROUP)), len(groups)))
            arguments = (values, *summaries, runs, members, needed, len(needed) > FEW_ROWS, True, out)
            run(overlap, len(out), *arguments, threads=pieces)
            total.numpy()[:] += out.sum(axis=0)
            return
        rest = (runs, members, np.arange(height), values[0].nbytes > cache_bytes(), False, total.numpy()[None])
        pieces = _pieces(pieces, min(4, 1 + len(members) // (64 * height * torch.get_num_threads())))
        for start in range(0, panels, GROUP):
            group = slice(start, start + GROUP)
            packed = [_packed(part[:, group]) for part in summaries]
            run(overlap, pieces, values[group], *packed, *rest)

    def add_twin_gains(
        self, block: Block, first_column: int, rows: Groups, classes: Groups, twins: Twins, total: torch.Tensor
    ) -> None:
        members = _unsigned(rows.members), _unsigned(classes.members)
        arguments = (
            block.values.numpy(),
            _by_rows(block)[1],
            first_column,
            np.array(rows.runs),
            *members,
            twins.counts.numpy(),
        )
        run(twin_gains.add, _pieces(100 * rows.num_members // _GRAIN), *arguments, twins.gaps.numpy(), total.numpy())

    def add_twin_gains_to_table(self, block: Block, classes: torch.Tensor, twins: Twins, table: torch.Tensor) -> None:
        arguments = block.values.numpy(), classes.numpy(), twins.counts.numpy(), twins.gaps.numpy()
        for later in (False, True):  # one side of the diagonal at a time, so that no two threads write one place
            run(twin_gains.add_to_table, _pieces(len(classes) // WIDTH), *arguments, later, table.numpy())

    def sparse_overlap(self, rows: SparseRows, groups: Groups, total: torch.Tensor, budget: int, width: int) -> None:
        pieces = _pieces(len(groups) // 32)
        scratch = np.zeros((pieces, width), rows[3].dtype if groups.runs[-1][0] <= LONG_SUM else np.float64)
        run(sparse_overlap, pieces, rows, groups.offsets, _unsigned(groups.members), scratch, total.numpy())

    def pair_table(self, block: Block, table: torch.Tensor) -> None:
        values = block.values.numpy()
        walkers = _pieces(values.shape[1] // WIDTH, 4)
        scratch = aligned((walkers, 2 * WIDTH + STRIP, WIDTH), values.dtype)
        scratch[:] = 0
        by_panels = (np.ascontiguousarray(part.T) for part in _by_rows(block))
        run(pair_table, walkers, values, *by_panels, scratch, table.numpy())

    def reduce_pairs(self, values: torch.Tensor, index: torch.Tensor | None, groups: Groups) -> torch.Tensor:
        out, places = np.empty((3, len(groups))), np.empty(0, np.int64) if index is None else index.numpy()
        arguments = values.numpy(), places, index is None, np.array(groups.runs), groups.members.numpy(), out
        run(reduce_pairs, _pieces(20 * groups.num_pairs // _GRAIN, 2), *arguments)
        return torch.from_numpy(out)

    def summarise_pairs(self, values: torch.Tensor, groups: Groups) -> torch.Tensor:
        out, (offsets, _, pair_offsets) = (
            np.empty((groups.num_members, 5, values.shape[1]), np.float32),
            _layout(groups),
        )
        pieces = _pieces(2 * values.numel() // _GRAIN)
        run(summarise_pairs, pieces, values.float().contiguous().numpy(), offsets, pair_offsets, out)
        return torch.from_numpy(out)

    def meetings(self, incident: Incident, groups: Groups, others_only: bool, budget: int) -> torch.Tensor:
        out = np.zeros((groups.num_members, len(MEETINGS) + 4 * incident.weights.shape[1]), np.float32)
        arrays = incident.offsets.numpy(), _unsigned(incident.edges), incident.sizes.numpy(), incident.weights.numpy()
        counters = np.zeros((_pieces(len(groups) // 256), len(incident.sizes)), np.int32)
        run(meet, len(counters), arrays, others_only, groups.offsets, _unsigned(groups.members), counters, out)
        return torch.from_numpy(out)

    def pooled_embeddings(self, members: torch.Tensor, layers: Embedding, groups: Groups) -> torch.Tensor:
        floors = np.pad(layers.floors.numpy(), (0, -len(layers.floors) % WIDTH)).reshape(-1, WIDTH)
        both = _padded_layer(layers.first, layers.first_bias), _padded_layer(layers.second, layers.second_bias)
        out = np.empty((len(groups), 2, WIDTH), np.float32)
        run(embedding.pooled, _pieces(len(members) // 1024), members.numpy(), floors, *both, groups.offsets, out)
        return torch.from_numpy(out[..., : len(layers.second)].reshape(len(out), -1))

    def overlap_gradient(
        self, block: Block, groups: Groups, whole: torch.Tensor | None, pairs: torch.Tensor | None
    ) -> torch.Tensor:
        values, factors = (
            block.values.numpy(),
            [np.empty(0) if each is None else each.numpy() for each in (whole, pairs)],
        )
        out = aligned(values.shape, values.dtype)
        run(gradients.by_values, _pieces(len(values)), values, _by_rows(block)[1], *_layout(groups), *factors, out)
        return torch.from_numpy(out)

    def coupling_gradient(
        self, job: Job, edges: Csr, vertices: torch.Tensor, slopes: list[torch.Tensor]
    ) -> torch.Tensor:
        n, dtype, wanted = job.walk.num_vertices, _DTYPES[job.dtype], max(2, job.steps[-1])
        affordable = job.budget // ((n + 1) * WIDTH * job.dtype.itemsize)
        pieces = _pieces(min(-(-len(vertices) // WIDTH), affordable // (min(wanted, 4) + 3)))
        panels = _buffer(
            job, "states", (pieces, 2 + max(2, min(wanted, affordable // pieces - 3)), n + 1, WIDTH), dtype
        )
        sums = _buffer(job, "edge sums", (pieces, job.walk.num_large + 1, WIDTH), dtype)
        totals = np.zeros((pieces, 2 * n + len(edges.offsets) - 1))
        walk = matrices(job.walk), _matrix(edges), np.array(job.steps), vertices.numpy(), job.walk.strength.numpy()
        run(gradients.by_couplings, pieces, *walk, tuple(each.numpy() for each in slopes), panels, sums, totals)
        own, passed, products = torch.from_numpy(totals.sum(axis=0)).tensor_split([n, 2 * n])
        return combine(edges, products, own, passed)
