"""The ranker's network: embed each member, pool over the candidate, and score."""

from __future__ import annotations

import math

import torch
from torch import nn

from ..kernels.torch_walk import expand
from ..runtime.progress import Progress
from .inputs import MEMBER_FEATURES, SET_FEATURES, Inputs

_HIDDEN = 48
_EPOCHS, _LEAST_UPDATES, _MOST_UPDATES, _BATCH = 6, 200, 1200, 256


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
