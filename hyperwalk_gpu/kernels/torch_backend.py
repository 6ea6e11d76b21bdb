"""Vectorised kernels in plain torch, for any device. Loops run over tiles, never over candidates or pairs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import torch

from ..graph.candidates import Groups
from ..graph.sets import spans
from ..graph.walk import Csr
from . import torch_gradients, torch_members, torch_sketch, torch_twins, torch_walk
from .base import LONG_SUM, TINY, Backend, Block, Job, OverBudgetError, Sketch, table_places
from .costs import TORCH_COSTS
from .torch_walk import ENTRY_BYTES, expand, row_offsets, segment_sums


def _sum_f(x: torch.Tensor) -> torch.Tensor:
    """sum of x log2 x over the last axis, for x > 0."""
    return torch.log2(x).mul_(x).sum(dim=-1)


class TorchBackend(Backend):
    name = "torch"
    panel_width = 256
    costs = TORCH_COSTS

    def __init__(self, on_gpu: bool) -> None:
        # MKL sets up its vector maths on first use; if that use is multi-threaded, one thread can be far less exact.
        torch.log2(torch.ones(16, dtype=torch.float32, device="cpu"))
        # A CPU wants temporaries that stay in cache; a GPU wants few, large launches.
        self.on_gpu, self.tile = on_gpu, 2**23 if on_gpu else 2**18
        self.stream_bytes = 2**33 if on_gpu else 2**27
        self.product = torch_walk.bag_product if on_gpu else torch_walk.csr_product
        self.merges_twins = not on_gpu  # a GPU would lose more to the added launches

    def _walk(self, job: Job, sources: torch.Tensor) -> Iterator[tuple[int, int, torch.Tensor]]:
        """Yield k, start and S[:, sources[start:start + lanes]] at steps[k]; lanes divides the panel width."""
        column_bytes = 8 * (5 * job.walk.num_vertices + job.walk.num_large)
        lanes = min(self.panel_width if self.on_gpu else 64, 1 << max(3, (job.budget // column_bytes).bit_length() - 1))
        for start in range(0, len(sources), lanes):
            part = sources[start : start + lanes]
            # Always the same width, so that a column's bits cannot depend on a product's remainder loop.
            filled = torch.cat([part, part[:1].expand(lanes - len(part))])
            for k, columns in enumerate(torch_walk.dense_columns(job, filled, self.product)):
                yield k, start, columns[:, : len(part)]

    def _zeros(self, job: Job, rows: int, columns: int) -> torch.Tensor:
        shape = (len(job.steps), -(-columns // self.panel_width), rows, self.panel_width)
        return torch.zeros(shape, dtype=job.dtype, device=job.walk.device)

    def describe(self, values: torch.Tensor) -> Block:
        flat = values.view(-1, self.panel_width)
        negentropy = flat.new_empty(len(flat), dtype=torch.float64)
        support = flat.new_empty((len(flat), self.panel_width // 64), dtype=torch.int64)
        shifts = torch.arange(8, device=flat.device)[:, None]
        rows = self.tile // self.panel_width
        for start in range(0, len(flat), rows):
            part = flat[start : start + rows]
            negentropy[start : start + rows] = _sum_f(part.clamp_min(TINY))
            # Eight flags of a byte each fill an int64; eight of those, shifted, interleave into 64 bits.
            flags = (part > 0).view(torch.int64).view(len(part), 8, -1)
            support[start : start + rows] = (flags << shifts).sum(dim=1)
        return Block(values, negentropy.view(values.shape[:2]), support.view(*values.shape[:2], -1))

    def columns(self, job: Job, start: int, stop: int, vertices: torch.Tensor) -> list[Block]:
        values = self._zeros(job, len(vertices), stop - start)
        for k, first, columns in self._walk(job, torch.arange(start, stop, device=vertices.device)):
            panel, lane = divmod(first, self.panel_width)
            values[k, panel, :, lane : lane + columns.shape[1]] = columns[vertices]
        return [self.describe(part) for part in values]

    def rows(self, job: Job, vertices: torch.Tensor) -> list[Block]:
        strength, width = job.walk.strength, self.panel_width
        values = self._zeros(job, len(vertices), len(strength))
        whole, rest = divmod(len(strength), width)
        for k, first, columns in self._walk(job, vertices):
            span = slice(first, first + columns.shape[1])
            scaled = columns.mul_(strength[:, None]).div_(strength[vertices[span]])
            values[k, :whole, span] = scaled[: whole * width].unflatten(0, (whole, width)).transpose(1, 2)
            if rest:
                values[k, whole, span, :rest] = scaled[whole * width :].T
        return [self.describe(part) for part in values]

    def sparse_rows(self, job: Job, vertices: torch.Tensor) -> list[Csr]:
        n, size = job.walk.num_vertices, 0
        parts: list[list[Csr]] = [[] for _ in job.steps]
        for start, stop, results in torch_walk.sparse_batches(job, vertices):
            bounds = torch.arange(stop - start + 1, device=vertices.device) * n
            for part, (keys, values) in zip(parts, results, strict=True):
                lengths = torch.searchsorted(keys, bounds).diff()
                part.append(Csr(lengths, (keys % n).int(), values.to(job.dtype)))
                size += len(keys) * (4 + job.dtype.itemsize)
            if size > job.budget:
                raise OverBudgetError
        joined = [[torch.cat(pieces) for pieces in zip(*part, strict=True)] for part in parts]
        return [Csr(row_offsets(lengths), *rest) for lengths, *rest in joined]

    def thinned_rows(self, job: Job, vertices: torch.Tensor, floors: torch.Tensor, sparse: bool) -> list[Csr]:
        if sparse:
            return [torch_sketch.thin_sparse(rows, floors) for rows in self.sparse_rows(job, vertices)]
        copies = 3 * len(job.steps) * job.dtype.itemsize  # the block, its rows in order, and their flags
        if len(vertices) > self.panel_width and len(vertices) * len(floors) * copies > job.budget:
            raise OverBudgetError
        return [torch_sketch.thin_block(block, floors) for block in self.rows(job, vertices)]

    def sketch_overlaps(
        self, rows: Sketch, groups: Groups, whole: torch.Tensor | None, pairs: torch.Tensor | None, budget: int
    ) -> None:
        if whole is not None:
            torch_sketch.estimate_overlaps(rows, groups, whole, self.tile)
        if pairs is not None:
            torch_sketch.estimate_overlaps(rows, Groups.from_pairs(*groups.pairs()), pairs, self.tile)

    def overlap(self, block: Block, groups: Groups, total: torch.Tensor) -> None:
        rows = min(len(groups) * LONG_SUM, self.tile // self.panel_width)
        shares, tiles = block.values.new_empty(len(groups)), []
        for span, members in groups.matrices():
            size = members.shape[1]
            count = max(1, rows // (1 if size <= LONG_SUM else size))
            bags = torch.arange(0, count * size, size, dtype=members.dtype, device=members.device)
            for part, share in zip(members.split(count), shares[span].split(count), strict=True):
                tiles.append((part.view(-1), bags[: len(part)], share) if size <= LONG_SUM else (part, None, share))
        mixed, logs = torch.zeros_like(total), block.values.new_empty((rows, self.panel_width))
        few = len(groups) < block.values.shape[1]
        for panel in block.values:
            positive = panel if few else panel + TINY  # once for the panel, or else once for each sum
            for part, starts, share in tiles:
                sums = positive[part].sum(dim=1) if starts is None else torch.embedding_bag(positive, part, starts)[0]
                terms = torch.log2(sums.add_(TINY) if few else sums, out=logs[: len(sums)]).mul_(sums)
                torch.sum(terms, dim=1, out=share)
            mixed += shares

        own, support = block.negentropy.sum(dim=0), block.support.transpose(0, 1).flatten(1)
        for span, members in groups.matrices():
            gains = mixed[span] - own.index_select(0, members.view(-1)).view(members.shape).sum(dim=1)
            # Only a gain as small as rounding may stem from no overlap. Picking those out would make a GPU wait.
            doubtful = slice(None) if self.on_gpu else (gains < 1e-4 * members.shape[1]).nonzero()[:, 0]
            count = max(1, 2 * self.tile // (members.shape[1] * support.shape[1]))
            shared = torch.cat([self._any_shared(support, part) for part in members[doubtful].split(count)])
            gains[doubtful] = gains[doubtful].clamp_min(TINY) * shared
            total[span] += gains

    summarise_pairs = staticmethod(torch_members.summarise_pairs)
    pooled_embeddings = staticmethod(torch_members.pooled_embeddings)
    meetings = staticmethod(torch_members.meetings)
    add_twin_gains = staticmethod(torch_twins.add_gains)
    add_twin_gains_to_table = staticmethod(torch_twins.add_gains_to_table)

    @staticmethod
    def _any_shared(support: torch.Tensor, members: torch.Tensor) -> torch.Tensor:
        """Whether any two members have a support bit in common, by folding the members in half."""
        bits = support.index_select(0, members.T.flatten()).view(*members.T.shape, support.shape[1])
        shared = torch.zeros(len(members), dtype=torch.bool, device=members.device)
        while half := len(bits) // 2:
            shared |= (bits[:half] & bits[-half:]).any(dim=2).any(dim=0)
            bits[:half] |= bits[-half:]
            bits = bits[:-half]
        return shared

    def sparse_overlap(self, rows: Csr, groups: Groups, total: torch.Tensor, budget: int, width: int) -> None:
        """sum_i sum_x s_ix log2(sum_j s_jx / s_ix), where sorting brings a candidate's equal columns together."""
        sizes = groups.per_candidate([size for size, _ in groups.runs], torch.int64)
        ends = rows.offsets.diff()[groups.members].cumsum(0)[sizes.cumsum(0) - 1]
        bounds = torch.cat([ends.new_zeros(1), ends])
        on_host = bounds.cpu().numpy()  # the one synchronisation
        most = max(2**16, min(budget // ENTRY_BYTES, 8 * self.tile))
        for span in spans(on_host, most):
            first, last = span.start, span.stop
            members = groups.members[groups.offsets[first] : groups.offsets[last]]
            size = int(on_host[last] - on_host[first])
            origin, place = expand(rows.offsets, members, size)
            owner = torch.repeat_interleave(sizes[first:last], output_size=len(members))[origin]
            keys, order = (owner * width + rows.columns[place]).sort(stable=True)
            values = rows.values[place[order]].double().clamp_min_(TINY)
            segment = (keys.diff(prepend=keys[:1]) != 0).cumsum(0)
            starts = torch.searchsorted(segment, torch.arange(size + 1, device=keys.device))
            terms = values * torch.log2(segment_sums(values, starts)[segment] / values)
            total[first:last] += segment_sums(terms, bounds[first : last + 1] - bounds[first])

    def pair_table(self, block: Block, table: torch.Tensor) -> None:
        count, width = block.values.shape[1:]
        own = block.negentropy.sum(dim=0)
        side = int((self.tile // width) ** 0.5) // 8 * 8
        breadth = self.tile // width // side
        for low in range(0, count, side):
            high = min(low + side, count)
            mixed = table.new_zeros((high - low, high))
            shared = block.values.new_zeros(mixed.shape)
            for panel in block.values:
                strip = panel[low:high, None] + TINY
                for part, result in zip(panel[:high].split(breadth), mixed.split(breadth, dim=1), strict=True):
                    result += _sum_f(strip + part)
                shared.addmm_(panel[low:high].sign(), panel[:high].T)
            gains = (mixed - own[low:high, None] - own[:high]).clamp_min_(TINY) * (shared > 0)
            j, i = torch.tril_indices(high - low, high, low, device=table.device)
            table[low * (low + 1) // 2 : high * (high + 1) // 2] += gains[j, i] * (j + low != i)

    def reduce_pairs(self, values: torch.Tensor, index: torch.Tensor | None, groups: Groups) -> torch.Tensor:
        out = values.new_empty((3, len(groups)))
        start = 0
        for span, members in groups.matrices():
            size = members.shape[1]
            later, earlier = torch.tril_indices(size, size, -1, device=members.device)
            count = max(1, self.tile // size**2)
            for part, result in zip(members.split(count), out[:, span].split(count, dim=1), strict=True):
                stop = start + len(part) * len(later)
                if index is None:
                    pairs = values[table_places(part[:, later], part[:, earlier])]
                else:
                    pairs = values[index[start:stop]].view(len(part), -1)
                square = pairs.new_zeros((len(part), size, size))
                square[:, later, earlier] = pairs
                result[0] = pairs.mean(dim=1)
                result[1] = (square.sum(dim=1) + square.sum(dim=2)).amin(dim=1) / (size - 1)
                result[2] = pairs.amin(dim=1)
                start = stop
        return out

    def overlap_gradient(
        self, block: Block, groups: Groups, whole: torch.Tensor | None, pairs: torch.Tensor | None
    ) -> torch.Tensor:
        out = torch.zeros_like(block.values)
        if whole is not None:
            torch_gradients.overlap_gradient(block, groups, whole, out, self.tile)
        if pairs is not None:
            torch_gradients.overlap_gradient(block, Groups.from_pairs(*groups.pairs()), pairs, out, self.tile)
        return out

    def coupling_gradient(
        self, job: Job, edges: Csr, vertices: torch.Tensor, slopes: list[torch.Tensor]
    ) -> torch.Tensor:
        step, total = partial(torch_walk.signed_step, job.walk, product=self.product), partial(self.product, edges)
        return torch_gradients.coupling_gradient(job, edges, vertices, slopes, step, total, 1024 if self.on_gpu else 64)
