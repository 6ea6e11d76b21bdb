"""A small model that learns to rank candidates from the observed hypergraph alone."""

from __future__ import annotations

import copy
import os
from functools import partial
from typing import Any

import numpy as np
import torch

from ..engine.engine import check_pairwise
from ..engine.settings import Settings
from ..engine.unknown import WithUnknown
from ..graph.candidates import Batch, Groups, as_sets
from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets
from ..nn.statistics import Statistics
from ..runtime.devices import Device
from ..runtime.limits import check_count
from ..runtime.progress import Progress, part_of, silent
from ..sampling.splits import k_fold
from . import examples as data
from . import model_file
from .inputs import STEPS, Inputs, describe
from .network import Network, train


def _statistics(settings: Settings, graph: Hypergraph) -> Statistics:
    return Statistics(settings.engine(graph))


def _inputs(statistics: Statistics, groups: Groups, progress: Progress) -> list[Inputs]:
    """On the host, in the order of `groups`."""

    def on_host(piece: Groups, values: torch.Tensor) -> Inputs:
        return Inputs(*(part.cpu() for part in describe(statistics, piece, values)))

    return statistics.engine.map_pairs(groups, on_host, progress)


class Ranker:
    """Learns which walk features mark a missing hyperedge of one graph. The options are those of `Scorer`.

    >>> import hyperwalk_gpu as hw
    >>> ranker = Ranker(seed=0).fit(hw.datasets.communities(200, 600))
    >>> within, across = ranker.score([[0, 1, 2], [0, 90, 180]])
    >>> bool(within > across)
    True
    """

    def __init__(
        self,
        seed: int = 0,
        *,
        device: Device = None,
        backend: str = "auto",
        memory_budget: str | int | None = None,
        sketch: int | None = None,
    ) -> None:
        self.seed = check_count("seed", seed, 0, 2**62)
        self._options: dict[str, Any] = {"device": device, "backend": backend, "memory_budget": memory_budget}
        self._fitted: tuple[Hypergraph, Network] | None = None

    def _adopt(self, graph: Hypergraph, network: Network) -> Ranker:
        self._settings = Settings.check(graph, STEPS, **self._options)
        self._models = WithUnknown(graph, partial(_statistics, self._settings))
        self._fitted = graph, network.to(self._settings.device)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_models"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._fitted is not None:
            self._adopt(*self._fitted)

    def _parts(self) -> tuple[Hypergraph, Network]:
        if self._fitted is None:
            raise ValueError("the ranker is not fitted; call fit(graph) or Ranker.load(path) first")
        return self._fitted

    @property
    def graph(self) -> Hypergraph:
        return self._parts()[0]

    def fit(self, graph: Hypergraph, negatives: Batch | str = "mixed", *, progress: Progress | None = None) -> Ranker:
        """Hide folds of the graph in turn, and learn to tell their hyperedges from negatives. Returns self.

        `negatives` is "mixed" (fakes from several samplers), "search" (what `hw.suggest` proposes; use this for
        suggesting), or a batch of your own. A large graph is sampled. Raises ValueError if the graph is too small.
        """
        settings, report = Settings.check(graph, STEPS, **self._options), progress or silent
        given = self._own_negatives(graph, negatives)
        rng, searching = np.random.default_rng(self.seed), given is None and negatives == "search"
        turns = min(data.FOLDS, -(-data.MAX_POSITIVES * data.FOLDS // max(1, graph.num_edges)))
        walking = 0.7 if graph.num_vertices < 10_000 else 0.98  # its share of the time
        inputs, targets, weights = [], [], []
        for turn, split in zip(range(turns), k_fold(graph, data.FOLDS, rng), strict=False):
            usable = np.flatnonzero(split.missing_sets.sizes <= data.MAX_SIZE)
            positives = split.missing_sets.take(rng.permutation(usable)[: data.MAX_POSITIVES])
            if given is not None:
                shared = np.arange(turn % max(1, min(turns, len(given))), len(given), turns)
                examples = data.with_given(positives, given.take(rng.permutation(shared)[: 20 * data.MAX_POSITIVES]))
            else:
                examples = (
                    data.with_proposals(split, rng) if searching else data.with_fakes(graph, split, positives, rng)
                )
            if len(positives):
                groups = Groups.from_sets(examples.sets)
                inputs += _inputs(_statistics(settings, split.observed), groups, part_of(report, walking / turns))
                targets.append(torch.from_numpy(examples.targets)[groups.rows])
                weights.append(torch.from_numpy(examples.weights)[groups.rows])
        if not targets or torch.cat(targets).min() == torch.cat(targets).max():
            raise ValueError(
                "the graph is too small or sparse to learn from: that needs hyperedges whose vertices all occur in "
                "other hyperedges too, and room for negatives"
            )
        with (
            torch.device("cpu"),
            torch.inference_mode(False),
            torch.enable_grad(),
            torch.autocast("cpu", enabled=False),
        ):
            joined = Inputs(*map(torch.cat, zip(*inputs, strict=True)))
            training = part_of(report, 1 - walking)
            network = train(joined, torch.cat(targets).float(), torch.cat(weights), self.seed, training)
        return self._adopt(graph, network)

    @staticmethod
    def _own_negatives(graph: Hypergraph, negatives: Batch | str) -> Sets | None:
        if isinstance(negatives, str):
            if negatives not in ("mixed", "search"):
                raise ValueError(f'negatives must be "mixed", "search" or a batch, not {negatives!r}')
            return None
        sets = as_sets(negatives, graph.label_index)
        check_pairwise(Groups.from_sets(sets))
        known = Sets.concatenate([graph.edge_sets, sets]).first_occurrences()[graph.num_edges :] < graph.num_edges
        if len(sets) == 0 or known.any():
            raise ValueError(f"row {known.argmax()}: a negative is in the graph" if len(sets) else "no negatives given")
        return sets

    def score(self, candidates: Batch, *, unknown: str = "error", progress: Progress | None = None) -> torch.Tensor:
        """float32 [count] log-odds on the ranker's device. Input and errors are as in `Scorer.score`."""
        network, device = self._parts()[1], self._settings.device
        statistics, batch = self._models.prepare(candidates, unknown)
        groups = statistics.engine.group(batch, self.graph.label_index)
        scores = torch.empty(len(groups), dtype=torch.float32, device=device)

        def fill(piece: Groups, values: torch.Tensor) -> None:
            scores[piece.rows] = network(describe(statistics, piece, values))

        statistics.engine.map_pairs(groups, fill, progress or silent)
        return scores

    def to(self, device: Device = None, backend: str = "auto", memory_budget: str | int | None = None) -> Ranker:
        """A copy of this fitted ranker that runs with other options."""
        graph, network = self._parts()
        moved = Ranker(self.seed, device=device, backend=backend, memory_budget=memory_budget)
        return moved._adopt(graph.to(device), copy.deepcopy(network))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and its graph as one versioned safetensors file, whole or not at all."""
        model_file.write(path, *self._parts(), self.seed)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        device: Device = None,
        backend: str = "auto",
        memory_budget: str | int | None = None,
    ) -> Ranker:
        """Read what `save` wrote. Nothing is unpickled. A damaged or newer file raises ValueError."""
        graph, network, seed = model_file.read(path)
        return cls(seed, device=device, backend=backend, memory_budget=memory_budget)._adopt(graph, network)
