"""What the network is told about a candidate: a row for each member, and one for the whole set."""

from __future__ import annotations

from typing import NamedTuple

import torch

from ..graph.candidates import Groups
from ..nn.statistics import Statistics, pair_squares

STEPS = (1, 2, 5, 10)
MEMBER_FEATURES, SET_FEATURES = 8 * len(STEPS) + 9, 4


class Inputs(NamedTuple):
    members: torch.Tensor  # float32 [members, MEMBER_FEATURES], candidate by candidate
    sets: torch.Tensor  # float32 [candidates, SET_FEATURES]
    sizes: torch.Tensor  # int64 [candidates]


def _log(values: torch.Tensor) -> torch.Tensor:
    """Similarities span many orders of magnitude; the floor lies above the kernels' rounding."""
    return (values + 1e-4).log()


def describe(statistics: Statistics, groups: Groups, pair_values: torch.Tensor) -> Inputs:
    """For a piece of `Engine.map_pairs`. Stored models depend on this layout: a change needs a new format version."""
    overlaps, walked = statistics.overlaps(groups), []
    for square in pair_squares(groups, pair_values.flatten(1).float()):
        size = square.shape[1]
        mean = square.sum(dim=2) / (size - 1)
        least = (square + 2 * torch.eye(size, device=square.device)[:, :, None]).amin(dim=2)
        reached = (square[..., 0:4:2] > 0).sum(dim=2) / (size - 1)  # the others within one step, and two
        relative = _log(mean) - _log(mean.mean(dim=1, keepdim=True))
        parts = [_log(mean), _log(least), _log(square.amax(dim=2)), relative, reached]
        walked.append(torch.cat(parts, dim=2).flatten(0, 1))
    sizes = groups.per_candidate([size for size, _ in groups.runs], torch.int64)
    their_size, degrees = (
        sizes.repeat_interleave(sizes, output_size=len(groups.members)),
        statistics.degrees[groups.members],
    )
    structure = [
        degrees.log1p(),
        their_size.log(),
        overlaps.largest / their_size,
        overlaps.jaccard,
        overlaps.contained,
        overlaps.shared.log1p(),
        overlaps.shared / degrees.clamp_min(1),
    ]
    members = torch.cat([torch.cat(walked), torch.stack([column.float() for column in structure], dim=1)], dim=1)
    whole = [sizes.log(), 1 / sizes, overlaps.overlapping.log1p(), overlaps.full[sizes.cumsum(0) - 1].log1p()]
    return Inputs(members, torch.stack([column.float() for column in whole], dim=1), sizes)
