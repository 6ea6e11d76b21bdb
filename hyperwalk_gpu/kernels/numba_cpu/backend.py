"""Hands tensors to the numba kernels as flat arrays."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import torch

from ...graph.candidates import Groups
from ...graph.walk import Csr, Walk
from ..base import Backend, Block, Costs, Job, OverBudgetError
from . import dense_walk, scores, sparse_walk
from .dense_walk import Matrix
from .runtime import aligned, run
from .simd import GROUP, WIDTH

_DTYPES = {torch.float32: np.float32, torch.float64: np.float64}
_GRAIN = 200_000  # elements that make another thread worth waking
_CACHE_BYTES = 2**21


def _pieces(most: int, per_thread: int = 1) -> int:
    """More than one piece for each thread evens out threads of unequal speed."""
    return max(1, min(most, per_thread * torch.get_num_threads()))


def _matrix(matrix: Csr) -> Matrix:
    return matrix.offsets.numpy(), matrix.columns.numpy(), matrix.values.numpy()


def _matrices(walk: Walk) -> tuple[Matrix, Matrix, Matrix]:
    return _matrix(walk.cliques), _matrix(walk.incident), _matrix(walk.large)


def _buffer(job: Job, name: str, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    kept, size = {} if job.buffers is None else job.buffers, math.prod(shape)
    if name not in kept or len(kept[name]) < size:
        kept[name] = aligned((size,), dtype)
    return kept[name][:size].reshape(shape)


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


def _sparse_arguments(job: Job) -> tuple[Any, ...]:
    return _matrices(job.walk), job.walk.coupling.numpy(), job.walk.strength.numpy(), np.array(job.steps)


class NumbaBackend(Backend):
    name = "numba"
    panel_width = WIDTH
    stream_bytes = 2**27
    costs = Costs(
        walk=0.15,
        store=2.0,
        element=0.08,
        skipped=0.006,
        table=0.14,
        table_skipped=0.003,
        push=4.0,
        nonzero=4.0,
        pair=80.0,
        pulls_last_step=True,
    )

    def _build(self, job: Job, sources: np.ndarray, vertices: np.ndarray, as_rows: bool) -> list[Block]:
        walk, dtype = job.walk, _DTYPES[job.dtype]
        count, panels = len(job.steps), -(-(walk.num_vertices if as_rows else len(sources)) // WIDTH)
        values = _buffer(job, "values", (count, panels, len(vertices), WIDTH), dtype)
        negentropy = _buffer(job, "negentropy", (count, len(vertices), panels), dtype)
        support = _buffer(job, "support", negentropy.shape, np.int64)
        height = 2 * walk.num_vertices + walk.num_large
        affordable = job.budget // (height * WIDTH * job.dtype.itemsize)
        walkers = _pieces(min(-(-len(sources) // WIDTH), affordable))
        run(
            dense_walk.build,
            walkers,
            _matrices(walk),
            walk.strength.numpy(),
            np.array(job.steps),
            sources,
            vertices,
            as_rows,
            _buffer(job, "scratch", (walkers, height, WIDTH), dtype),
            values,
            negentropy,
            support,
        )
        return list(map(_block, values, negentropy, support))

    def describe(self, values: torch.Tensor) -> Block:
        array = values.numpy()
        parts = array, *(np.empty(array.shape[1::-1], kind) for kind in (array.dtype, np.int64))
        dense_walk.describe(*parts)
        return _block(*parts)

    def columns(self, job: Job, start: int, stop: int, vertices: torch.Tensor) -> list[Block]:
        return self._build(job, np.arange(start, stop), vertices.numpy(), as_rows=False)

    def rows(self, job: Job, vertices: torch.Tensor) -> list[Block]:
        return self._build(job, vertices.numpy(), vertices.numpy(), as_rows=True)

    def sparse_rows(self, job: Job, vertices: torch.Tensor) -> list[Csr]:
        dtype, most = _DTYPES[job.dtype], job.budget // (4 + job.dtype.itemsize)
        offsets = np.zeros((len(job.steps), len(vertices) + 1), dtype=np.int64)
        pieces = _pieces(len(vertices) // 64)
        arguments = (*_sparse_arguments(job), vertices.numpy(), most)
        run(sparse_walk.rows, pieces, *arguments, False, offsets, np.empty(0, np.int32), np.empty(0, dtype))
        np.cumsum(offsets.ravel(), out=offsets.ravel())
        if offsets[-1, -1] > most:
            raise OverBudgetError
        columns, values = np.empty(offsets[-1, -1], np.int32), np.empty(offsets[-1, -1], dtype)
        run(sparse_walk.rows, pieces, *arguments, True, offsets, columns, values)
        return [
            Csr(*map(torch.from_numpy, (row - row[0], columns[row[0] : row[-1]], values[row[0] : row[-1]])))
            for row in offsets
        ]

    def sparse_entries(self, job: Job, low: torch.Tensor, high: torch.Tensor) -> torch.Tensor:
        sources = high.numpy()
        starts = np.concatenate([[0], np.flatnonzero(sources[1:] != sources[:-1]) + 1, [len(sources)]])
        out = np.empty((len(job.steps), len(sources)))
        run(
            sparse_walk.entries,
            _pieces(len(starts) // 64, 4),
            *_sparse_arguments(job),
            low.numpy(),
            sources,
            starts,
            out,
        )
        return torch.from_numpy(out)

    def overlap(self, block: Block, groups: Groups, total: torch.Tensor) -> None:
        values, members, runs = block.values.numpy(), groups.members.numpy().view(np.uint32), np.array(groups.runs)
        (panels, height, _), summaries = values.shape, _by_rows(block)
        pieces, fits = len(members) * panels * WIDTH // _GRAIN, values[0].nbytes <= _CACHE_BYTES
        if fits and len(members) < 8 * height:  # each row is read about once, so memory is the limit
            out = np.zeros((2 * -(-panels // (2 * GROUP)), len(groups)))
            arguments = (values, *summaries, runs, members, np.flatnonzero(np.bincount(members)), True, True, out)
            run(scores.overlap, len(out), *arguments, threads=pieces)
            total += torch.from_numpy(out.sum(axis=0))
            return
        rest = (runs, members, np.arange(height), not fits, False, total.numpy()[None])
        pieces = _pieces(pieces, min(4, 1 + len(members) // (64 * height * torch.get_num_threads())))
        for start in range(0, panels, GROUP):
            group = slice(start, start + GROUP)
            packed = [_packed(part[:, group]) for part in summaries]
            run(scores.overlap, pieces, values[group], *packed, *rest)

    def sparse_overlap(self, rows: Csr, groups: Groups, total: torch.Tensor, budget: int, width: int) -> None:
        arguments = (_matrix(rows), width, groups.offsets, groups.members.numpy(), total.numpy())
        run(scores.sparse_overlap, _pieces(len(groups) // 64, 4), *arguments)

    def pair_table(self, block: Block, table: torch.Tensor) -> None:
        values = block.values.numpy()
        walkers = _pieces(values.shape[1] // WIDTH, 4)
        scratch = aligned((walkers, 2 * WIDTH, WIDTH), values.dtype)
        run(scores.pair_table, walkers, values, _by_rows(block)[1], scratch, table.numpy())

    def reduce_pairs(self, values: torch.Tensor, index: torch.Tensor | None, groups: Groups) -> torch.Tensor:
        out = np.empty((3, len(groups)))
        places = np.empty(0, np.int64) if index is None else index.numpy()
        run(
            scores.reduce_pairs,
            _pieces(10 * groups.num_pairs // _GRAIN, 2),
            values.numpy(),
            places,
            index is None,
            np.array(groups.runs),
            groups.members.numpy(),
            out,
        )
        return torch.from_numpy(out)
