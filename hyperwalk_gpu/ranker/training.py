"""From lessons to networks, and a measure of how well they do on examples that they were not shown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from ..engine.settings import Settings
from ..graph.candidates import Groups
from ..graph.sets import Sets
from ..kernels.torch_members import logged
from ..kernels.torch_walk import row_offsets
from ..runtime.progress import Progress, part_of
from ..sampling.metrics import auroc
from .inputs import Describer, Inputs, Recipe
from .lessons import Lesson
from .network import Network, Schedule, take, train

_WALKING_SHARE = 0.6  # of the progress


class Described(NamedTuple):
    inputs: Inputs
    targets: np.ndarray
    weights: np.ndarray
    fingerprints: np.ndarray


def _describe(lessons: Sequence[Lesson], recipe: Recipe, settings: Settings, progress: Progress) -> Described:
    inputs, columns = [], []
    for observed, pool, (sets, targets, weights) in lessons:
        groups, describer = Groups.from_sets(sets), Describer(recipe._replace(pool=pool), settings, observed)
        inputs += describer.map(groups, lambda _, piece: piece, part_of(progress, 1 / len(lessons)))
        columns.append([column[groups.rows.numpy()] for column in (targets, weights, sets.fingerprints())])
    members, *rest = (torch.cat([piece[k] for piece in inputs]) for k in range(3))
    joined = Inputs(logged(members, inputs[0].floors), *rest, inputs[0].floors)  # type: ignore[call-arg]
    return Described(joined, *map(np.concatenate, zip(*columns, strict=True)))


def learn(
    lessons: Sequence[Lesson],
    recipe: Recipe,
    settings: Settings,
    schedule: Schedule,
    rivals: Sets | None,
    seed: int,
    progress: Progress,
) -> tuple[list[Network], float | None]:
    """Where there are several networks, each leaves out its own part of the sets, and is tested on it.

    The AUROC is that of the true sets against `rivals`, or else against all negatives.
    """
    count = schedule.networks
    if not lessons or len({target for lesson in lessons for target in np.unique(lesson.examples.targets)}) < 2:
        raise ValueError(
            "the graph is too small or sparse to learn from: that needs hyperedges whose vertices all occur in "
            "other hyperedges too, and room for negatives"
        )
    with torch.inference_mode(False), torch.autocast(settings.device.type, enabled=False):
        inputs, targets, weights, fingerprints = _describe(lessons, recipe, settings, part_of(progress, _WALKING_SHARE))
        part = (fingerprints >> np.uint64(32)) % np.uint64(count)
        wanted, networks = torch.as_tensor(targets, dtype=torch.float32, device=settings.device), []
        unseen, report = np.zeros(len(targets)), part_of(progress, (1 - _WALKING_SHARE) / count)
        for turn in range(count):
            left_out = (part == turn) & (count > 1) & (part != turn).any()
            with torch.enable_grad():
                networks.append(
                    train(inputs, wanted, torch.from_numpy(weights * ~left_out), schedule, seed + turn, report)
                )
            if left_out.any():
                rows = torch.as_tensor(np.flatnonzero(left_out), device=settings.device)
                unseen[left_out] = networks[-1](take(inputs, row_offsets(inputs.sizes), rows)).cpu().numpy()
    true, other = targets == 1, (targets < 1) & (rivals is None or np.isin(fingerprints, rivals.fingerprints()))
    return networks, auroc(unseen[true], unseen[other]) if count > 1 and true.any() and other.any() else None
