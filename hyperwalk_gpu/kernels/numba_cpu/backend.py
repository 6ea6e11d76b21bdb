"""Hands tensors to the numba kernels as flat arrays."""

from __future__ import annotations

import numpy as np
import torch

from ...candidates import Groups
from ...walk import Csr, Walk
from ..base import Backend, Block, Costs, Job, OverBudgetError
from . import dense_walk, scores, sparse_walk
from .dense_walk import Matrix
from .runtime import aligned, run
from .simd import WIDTH

_DTYPES = {torch.float32: np.float32, torch.float64: np.float64}
_GRAIN = 200_000  # elements that make another thread worth waking
_CACHE_BYTES = 2**21


def _matrix(matrix: Csr) -> Matrix:
    return matrix.offsets.numpy(), matrix.columns.numpy(), matrix.values.numpy()


def _matrices(walk: Walk) -> tuple[Matrix, Matrix, Matrix]:
    return _matrix(walk.cliques), _matrix(walk.incident), _matrix(walk.large)


def _sparse_arguments(job: Job) -> tuple[object, ...]:
    return _matrices(job.walk), job.walk.coupling.numpy(), job.walk.strength.numpy(), np.array(job.steps)


class NumbaBackend(Backend):
    name = "numba"
    panel_width = WIDTH
    stream_bytes = 2**27
    costs = Costs(
        walk=0.1, store=0.8, element=0.06, skipped=0.012, table=0.1, table_skipped=0.002, push=3.0, nonzero=1.2,
        pair=80.0, pulls_last_step=True,
    )  # fmt: skip

    def _build(self, job: Job, sources: np.ndarray, vertices: np.ndarray, as_rows: bool) -> list[Block]:
        walk, dtype = job.walk, _DTYPES[job.dtype]
        shape = (len(job.steps), -(-(walk.num_vertices if as_rows else len(sources)) // WIDTH), len(vertices))
        values, negentropy, support = aligned((*shape, WIDTH), dtype), np.empty(shape, dtype), np.empty(shape, np.int64)
        height = 2 * walk.num_vertices + walk.num_large
        affordable = job.budget // (height * WIDTH * job.dtype.itemsize)
        workers = max(1, min(torch.get_num_threads(), -(-len(sources) // WIDTH), affordable))
        run(
            dense_walk.build, workers, _matrices(walk), walk.strength.numpy(), np.array(job.steps), sources, vertices,
            as_rows, aligned((workers, height, WIDTH), dtype), values, negentropy, support,
        )  # fmt: skip
        return [
            Block(*map(torch.from_numpy, parts)) for parts in zip(values, negentropy, support[..., None], strict=True)
        ]

    def columns(self, job: Job, start: int, stop: int, vertices: torch.Tensor) -> list[Block]:
        return self._build(job, np.arange(start, stop), vertices.numpy(), as_rows=False)

    def rows(self, job: Job, vertices: torch.Tensor) -> list[Block]:
        return self._build(job, vertices.numpy(), vertices.numpy(), as_rows=True)

    def sparse_rows(self, job: Job, vertices: torch.Tensor) -> list[Csr]:
        dtype, most = _DTYPES[job.dtype], job.budget // (4 + job.dtype.itemsize)
        offsets = np.zeros((len(job.steps), len(vertices) + 1), dtype=np.int64)
        arguments = (len(vertices) // 64, *_sparse_arguments(job), vertices.numpy(), most)
        run(sparse_walk.rows, *arguments, False, offsets, np.empty(0, np.int32), np.empty(0, dtype))
        np.cumsum(offsets.ravel(), out=offsets.ravel())
        if offsets[-1, -1] > most:
            raise OverBudgetError
        columns, values = np.empty(offsets[-1, -1], np.int32), np.empty(offsets[-1, -1], dtype)
        run(sparse_walk.rows, *arguments, True, offsets, columns, values)
        return [
            Csr(*map(torch.from_numpy, (row - row[0], columns[row[0] : row[-1]], values[row[0] : row[-1]])))
            for row in offsets
        ]

    def sparse_entries(self, job: Job, low: torch.Tensor, high: torch.Tensor) -> torch.Tensor:
        sources = high.numpy()
        starts = np.concatenate([[0], np.flatnonzero(sources[1:] != sources[:-1]) + 1, [len(sources)]])
        out = np.empty((len(job.steps), len(sources)))
        run(sparse_walk.entries, len(starts) // 64, *_sparse_arguments(job), low.numpy(), sources, starts, out)
        return torch.from_numpy(out)

    def overlap(self, block: Block, groups: Groups, total: torch.Tensor) -> None:
        values = block.values.numpy()
        far = values[0].nbytes > _CACHE_BYTES or len(groups.members) < 8 * values.shape[1]
        run(
            scores.overlap, len(groups.members) * len(values) * WIDTH // _GRAIN, values, block.negentropy.numpy(),
            block.support.numpy()[..., 0], groups.offsets, groups.members.numpy(), far, total.numpy(),
        )  # fmt: skip

    def sparse_overlap(self, rows: Csr, groups: Groups, total: torch.Tensor, budget: int, width: int) -> None:
        arguments = (_matrix(rows), width, groups.offsets, groups.members.numpy(), total.numpy())
        run(scores.sparse_overlap, len(groups) // 64, *arguments)

    def pair_table(self, block: Block, table: torch.Tensor) -> None:
        values = block.values.numpy()
        workers = max(1, min(torch.get_num_threads(), values.shape[1] // WIDTH))
        scratch = aligned((workers, 2 * WIDTH + 2, WIDTH), values.dtype)
        run(scores.pair_table, workers, values, block.support.numpy()[..., 0], scratch, table.numpy())

    def reduce_pairs(self, values: torch.Tensor, index: torch.Tensor | None, groups: Groups) -> torch.Tensor:
        out = np.empty((3, len(groups)))
        places = np.empty(0, np.int64) if index is None else index.numpy()
        run(
            scores.reduce_pairs, 10 * groups.num_pairs // _GRAIN, values.numpy(), places, index is None,
            groups.offsets, groups.members.numpy(), out,
        )  # fmt: skip
        return torch.from_numpy(out)
