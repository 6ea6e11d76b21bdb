"""One training step through the walk, against autograd through plain torch."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch

import hyperwalk_gpu as hw

from . import workloads
from .baselines import by_size
from .measure import Setup, number, reset_peak, resident_bytes, spread, timed

_STEPS, _BATCH = 3, 1024


class _Entropy(torch.autograd.Function):
    """sum x log2 x by rows, with its slope written out, so that autograd keeps one tensor for it and not three."""

    @staticmethod
    def forward(ctx: Any, x: torch.Tensor) -> torch.Tensor:
        ctx.save_for_backward(logs := x.clamp_min(1e-30).log2_())
        return torch.linalg.vecdot(x, logs)

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> torch.Tensor:
        return (ctx.saved_tensors[0] + 1 / math.log(2)).mul_(gradient[:, None])


def plain_features(graph: hw.Hypergraph, batch: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    """lrw, lrw_js and lrw_gjs from the batch's rows alone, by products with the sparse incidence matrix."""
    h, (vertices, slots) = graph.incidence, batch.clamp_min(0).unique(return_inverse=True)
    h_t, sizes = h.T.coalesce(), torch.sparse.sum(h, 0).to_dense()
    coupling = (weights / (sizes - 1))[:, None]
    own, strength = torch.sparse.mm(h, coupling), torch.sparse.mm(h, weights[:, None]).clamp_min(1e-30)
    units = weights.new_zeros((graph.num_vertices, len(vertices))).scatter_(0, vertices[None], 1)
    walked = torch.zeros_like(units)
    for _ in range(_STEPS):
        shares = (walked + units) / strength
        walked = torch.sparse.mm(h, coupling * torch.sparse.mm(h_t, shares)) - own * shares
    s = (walked / _STEPS).T.contiguous()
    entropy, out = _Entropy.apply(s), weights.new_empty((len(batch), 3))

    def overlap(sets: torch.Tensor) -> torch.Tensor:
        places = torch.stack([torch.arange(sets.numel(), device=s.device) // sets.shape[1], sets.flatten()])
        adder = torch.sparse_coo_tensor(places, s.new_ones(sets.numel()), (len(sets), len(s)), check_invariants=False)
        return _Entropy.apply(torch.sparse.mm(adder, s)) - entropy[sets].sum(dim=1)

    runs = list(by_size(slots.masked_fill(batch < 0, -1)))
    pairs = [members[:, torch.combinations(torch.arange(members.shape[1]))].flatten(0, 1) for _, members in runs]
    i, j = torch.cat(pairs).T  # one gather for all sizes, as each has a dense gradient
    values = torch.stack(
        [s[torch.cat([i, j]), vertices[torch.cat([j, i])]].view(2, -1).sum(0), overlap(torch.cat(pairs)) / 2], 1
    )
    for (rows, members), part in zip(runs, values.split([len(each) for each in pairs]), strict=True):
        size = members.shape[1]
        whole = overlap(members) / (size * math.log2(size))
        out[rows] = torch.cat([part.view(len(rows), -1, 2).mean(dim=1), whole[:, None]], dim=1)
    return out


@dataclass(frozen=True)
class TrainingStep:
    graph: str
    compared: bool = True

    @property
    def name(self) -> str:
        return f"gradients/{self.graph}"

    def run(self, setup: Setup) -> dict[str, Any]:
        label, graph = workloads.graph(self.graph, setup.data, 0.02 if setup.quick else 1)
        device, runs = setup.device, 3 if self.compared and not setup.quick else 1
        graph, batch = (
            graph.to(device),
            workloads.uniform(graph.num_vertices, _BATCH // (8 if setup.quick else 1)).to(device),
        )
        weights = (torch.arange(graph.num_edges, device=device) % 7 + 1.0).requires_grad_()
        features = hw.nn.WalkFeatures(graph, _STEPS)

        def step(forward: Callable[[torch.Tensor], torch.Tensor]) -> tuple[float, int, torch.Tensor]:
            with suppress(OSError, AttributeError):  # hand freed memory back, or reusing it would not count
                ctypes.CDLL("libc.so.6").malloc_trim(0)
            reset_peak()
            before = resident_bytes("VmRSS")
            if device.type == "cuda":
                torch.cuda.reset_peak_memory_stats(device)
            seconds, (gradient,) = timed(lambda: torch.autograd.grad(forward(weights).sum(), weights), device)
            return (
                seconds,
                torch.cuda.max_memory_allocated(device) if device.type == "cuda" else resident_bytes() - before,
                gradient,
            )

        step(lambda w: features(batch[:64], edge_weight=w))  # compiles
        forwards: list[Any] = [lambda w: features(batch, edge_weight=w), partial(plain_features, graph, batch)]
        results = [[step(forward) for forward in forwards[: 1 + self.compared]] for _ in range(runs)]
        seconds = [spread([each[k][0] for each in results]) for k in range(1 + self.compared)]
        added = [max(each[k][1] for each in results) for k in range(1 + self.compared)]
        ours = results[0][0][2]
        if not abs(float(ours @ weights.detach())) < 1e-3 * float(ours.abs() @ weights.detach()):
            raise AssertionError("scaling all weights alike would change the scores")
        row = {"graph": label, "seconds": number(seconds[0]["median"]), "added memory": f"{added[0] / 1e6:,.0f} MB"}
        if self.compared:
            if not (ours - results[0][1][2]).norm() < 0.02 * ours.norm():
                raise AssertionError("the baseline's gradient differs")
            row["plain torch, seconds"] = (
                f"{number(seconds[1]['median'])} ({number(seconds[1]['median'] / seconds[0]['median'])}x)"
            )
            row["its memory"] = f"{added[1] / 1e6:,.0f} MB ({number(added[1] / max(added[0], 1))}x)"
        return {"graph": label, "seconds": seconds[0], "all_seconds": seconds, "added_bytes": added, "row": row}
