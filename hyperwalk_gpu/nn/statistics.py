"""Features of candidates, members and pairs, from an engine. Everything stays on its device."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from ..engine.engine import STATISTICS, Engine
from ..graph.candidates import Groups
from ..graph.sets import spans
from ..graph.walk import Csr
from ..kernels.torch_walk import ENTRY_BYTES, expand

INDEX_FEATURES = ("lrw", "lrw_js", "lrw_gjs")
RATIO_FEATURES = {"lrw_min_ratio": ("lrw_min", "lrw"), "lrw_js_min_ratio": ("lrw_js_min", "lrw_js")}
WALK_FEATURES = (*STATISTICS, *RATIO_FEATURES)  # one column for each K
STRUCTURE_FEATURES = ("size", "max_overlap", "overlapping_edges", "min_log_degree", "mean_log_degree")
PAIR_FEATURES = ("lrw", "lrw_js")  # as `Engine.map_pairs` gives them


class Overlaps(NamedTuple):
    """How candidates meet the observed hyperedges. Each member looks at its own hyperedges."""

    largest: torch.Tensor  # [members]: the most members in one hyperedge
    jaccard: torch.Tensor  # [members]: the closest hyperedge
    contained: torch.Tensor  # [members]: the greatest share of a hyperedge that lies in the candidate
    shared: torch.Tensor  # [members]: hyperedges with another member too
    full: torch.Tensor  # [members]: hyperedges that hold the whole candidate
    overlapping: torch.Tensor  # [candidates]: hyperedges with two or more members


class Statistics:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine

    @cached_property
    def _incident(self) -> Csr:
        graph = self.engine.graph
        return Csr.from_scipy(graph.edge_sets.matrix(graph.num_vertices).T.tocsr(), self.engine.device)

    @cached_property
    def edge_sizes(self) -> torch.Tensor:
        return torch.as_tensor(self.engine.graph.edge_sets.sizes, device=self.engine.device)

    @cached_property
    def degrees(self) -> torch.Tensor:
        return self._incident.offsets.diff()

    def _overlaps(self, members: torch.Tensor, sizes: torch.Tensor, entries: int) -> Overlaps:
        origin, place = expand(self._incident.offsets, members, entries)
        owner, edge = torch.repeat_interleave(sizes, output_size=len(members))[origin], self._incident.columns[place]
        keys, order = (owner * len(self.edge_sizes) + edge).sort(stable=True)
        origin, owner, edge = origin[order], owner[order], edge[order]
        first = keys.diff(prepend=keys[:1] - 1) != 0
        run = first.cumsum(0) - 1
        common = torch.zeros_like(keys).index_add_(0, run, torch.ones_like(keys))[run]
        share, size, edge_size = common.double(), sizes[owner], self.edge_sizes[edge]

        def greatest(values: torch.Tensor) -> torch.Tensor:
            return values.new_zeros(len(members)).scatter_reduce_(0, origin, values, "amax")

        def count(flags: torch.Tensor, index: torch.Tensor, length: int) -> torch.Tensor:
            return keys.new_zeros(length).index_add_(0, index, flags.long()).double()

        return Overlaps(
            greatest(share),
            greatest(share / (size + edge_size - common)),
            greatest(share / edge_size),
            count(common >= 2, origin, len(members)),
            count(common == size, origin, len(members)),
            count(first & (common >= 2), owner, len(sizes)),
        )

    def overlaps(self, groups: Groups) -> Overlaps:
        sizes = groups.per_candidate([size for size, _ in groups.runs], torch.int64)
        ends = self.degrees[groups.members].cumsum(0)[sizes.cumsum(0) - 1]
        bounds = np.concatenate([[0], ends.cpu().numpy()])
        most = max(2**16, self.engine.budget // 4 // ENTRY_BYTES)
        parts = []
        for span in spans(bounds, most if self.engine.device.type != "cpu" else min(most, 2**20)):
            members = groups.members[groups.offsets[span.start] : groups.offsets[span.stop]]
            parts.append(self._overlaps(members, sizes[span], int(bounds[span.stop] - bounds[span.start])))
        return Overlaps(*map(torch.cat, zip(*parts, strict=True)))

    def _structure(self, groups: Groups) -> dict[str, torch.Tensor]:
        overlaps, parts, start = self.overlaps(groups), [], 0
        for span, members in groups.matrices():
            largest = overlaps.largest[start : start + members.numel()].view(members.shape).amax(dim=1)
            degrees, size = self.degrees[members].double().log1p(), torch.full_like(largest, members.shape[1])
            parts.append(torch.stack([size, largest, overlaps.overlapping[span], degrees.amin(1), degrees.mean(1)]))
            start += members.numel()
        ordered = torch.cat(parts, dim=1)
        return dict(
            zip(STRUCTURE_FEATURES, torch.empty_like(ordered).index_copy_(1, groups.rows, ordered), strict=True)
        )

    def table(self, groups: Groups, features: Sequence[str]) -> torch.Tensor:
        """float64 [candidates, columns], in the order of `column_names`."""
        walked = [name for name in features if name in WALK_FEATURES]
        needed = list(dict.fromkeys(part for name in walked for part in RATIO_FEATURES.get(name, (name,))))
        columns = []
        if needed:
            values = dict(zip(needed, self.engine.run(groups, needed).unbind(1), strict=True))
            for name in set(walked) & set(RATIO_FEATURES):
                weakest, mean = (values[part] for part in RATIO_FEATURES[name])
                values[name] = torch.where(mean > 0, weakest / mean, 0)
            columns = [values[name][k] for k in range(len(self.engine.steps)) for name in walked]
        if len(walked) < len(features):
            structure = self._structure(groups.to(self.engine.device))
            columns += [structure[name] for name in features if name in structure]
        return torch.stack(columns, dim=1)


def pair_squares(groups: Groups, values: torch.Tensor) -> Iterator[torch.Tensor]:
    """From [pairs, channels], each run's [count, size, size, channels]: symmetric, and 0 on the diagonal."""
    start = 0
    for size, count in groups.runs:
        later, earlier = torch.tril_indices(size, size, -1, device=values.device)
        square = values.new_zeros((count, size, size, values.shape[1]))
        part = values[start : start + count * len(later)].unflatten(0, (count, -1))
        square[:, later, earlier] = square[:, earlier, later] = part
        start += count * len(later)
        yield square


def column_names(features: Sequence[str], steps: Sequence[int]) -> list[str]:
    walked = [f"{name}_k{k}" for k in steps for name in features if name in WALK_FEATURES]
    return walked + [name for name in features if name not in WALK_FEATURES]
