"""The ranker's inputs and network: describe each member, embed it, pool over the candidate, and score."""

from __future__ import annotations

import math
from typing import NamedTuple

import torch
from torch import nn

from ..candidates import Groups
from ..kernels.torch_walk import expand
from ..progress import Progress
from .statistics import Statistics, pair_squares

STEPS = (1, 2, 5, 10)
MEMBER_FEATURES, SET_FEATURES = 8 * len(STEPS) + 9, 4
_HIDDEN = 48
_EPOCHS, _LEAST_UPDATES, _MOST_UPDATES, _BATCH = 6, 200, 1200, 256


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


class Network(nn.Module):
    member_scale: torch.Tensor
    set_scale: torch.Tensor

    def __init__(self) -> None:
        super().__init__()
        # Made without values, so that the user's global random state is neither read nor moved.
        with torch.device("meta"):
            self.embed = nn.Sequential(nn.Linear(MEMBER_FEATURES, _HIDDEN), nn.SiLU(), nn.Linear(_HIDDEN, _HIDDEN))
            self.head = nn.Sequential(nn.Linear(2 * _HIDDEN + SET_FEATURES, _HIDDEN), nn.SiLU(), nn.Linear(_HIDDEN, 1))
            self.register_buffer("member_scale", torch.empty(2, MEMBER_FEATURES))  # mean and spread
            self.register_buffer("set_scale", torch.empty(2, SET_FEATURES))
        self.float().to_empty(device="cpu")

    def forward(self, inputs: Inputs) -> torch.Tensor:
        """Logits [candidates]."""
        embedded = self.embed((inputs.members - self.member_scale[0]) / self.member_scale[1])
        pooled = [torch.segment_reduce(embedded, how, lengths=inputs.sizes, unsafe=True) for how in ("mean", "max")]
        return self.head(torch.cat([*pooled, (inputs.sets - self.set_scale[0]) / self.set_scale[1]], dim=1))[:, 0]


def train(inputs: Inputs, targets: torch.Tensor, weights: torch.Tensor, seed: int, progress: Progress) -> Network:
    """Fit on the CPU, where a network this small is quickest and repeats exactly. Targets lie in [0, 1]."""
    network, rng = Network(), torch.Generator().manual_seed(seed)
    with torch.no_grad():
        for parameter in network.parameters():
            parameter.uniform_(-1, 1, generator=rng).mul_(parameter.shape[-1] ** -0.5 * (parameter.ndim - 1))
        for scale, values in ((network.member_scale, inputs.members), (network.set_scale, inputs.sets)):
            scale.copy_(torch.stack([values.mean(dim=0), values.std(dim=0, correction=0).clamp_min(0.1)]))
    updates = min(max(_EPOCHS * len(targets) // _BATCH, _LEAST_UPDATES), _MOST_UPDATES)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1, fused=True)
    offsets = torch.cat([inputs.sizes.new_zeros(1), inputs.sizes.cumsum(0)])
    draws = torch.multinomial(weights, updates * _BATCH, replacement=True, generator=rng)
    for update, rows in enumerate(draws.split(_BATCH)):
        optimiser.param_groups[0]["lr"] = 4e-3 * min((update + 1) / 20, 1 + math.cos(math.pi * update / updates), 1)
        batch = Inputs(inputs.members.index_select(0, expand(offsets, rows)[1]), inputs.sets[rows], inputs.sizes[rows])
        optimiser.zero_grad()
        nn.functional.binary_cross_entropy_with_logits(network(batch), targets[rows]).backward()
        optimiser.step()
        progress(1 / updates)
    return network.requires_grad_(False)
