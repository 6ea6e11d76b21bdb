"""Do weights that are learnt from a hyperedge's age, size and count beat equal weights, on timed hypergraphs?"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import torch

import hyperwalk_gpu as hw
from hyperwalk_gpu.evaluation import auroc, sample_negatives

from . import protocols

_UPDATES, _POSITIVES = 60, 256


def _attributes(graph: hw.Hypergraph) -> torch.Tensor:
    """Standardised: the age of the last occurrence, as a share of all occurrences, and the size and the count."""
    assert graph.occurrences is not None
    edges, times = graph.occurrences
    age = np.ones(graph.num_edges)
    np.minimum.at(age, edges, 1 - np.searchsorted(np.sort(times), times) / len(times))
    columns = np.log(np.stack([age + 0.01, graph.edge_sets.sizes, np.bincount(edges)], axis=1))
    return torch.tensor((columns - columns.mean(axis=0)) / columns.std(axis=0), dtype=torch.float32)


def compare(data: Path, name: str, seed: int) -> dict[str, float]:
    """Learn on the lines up to 80%, split at 64%. Test on the last 20%, against the paper's fakes at alpha = 0.8."""
    torch.manual_seed(seed)
    weigh = torch.nn.Sequential(torch.nn.Linear(3, 16), torch.nn.Tanh(), torch.nn.Linear(16, 1), torch.nn.Flatten(0))
    head = torch.nn.Sequential(torch.nn.BatchNorm1d(1), torch.nn.Flatten(0))
    optimiser = torch.optim.Adam([*weigh.parameters(), *head.parameters()], lr=0.03)
    graph, later = protocols.by_time(data, name, 0.64, 0.8)
    features, attributes, positives = (
        hw.nn.WalkFeatures(graph, 2, ["lrw_js"]),
        _attributes(graph),
        torch.from_numpy(later.padded()),
    )
    for update in range(_UPDATES):
        true = positives[torch.randperm(len(positives))[:_POSITIVES]]
        fakes = sample_negatives(graph, true, 1, alpha=0.8, seed=update, paper=True)
        logits = head(torch.cat([features(sets, edge_weight=weigh(attributes).exp()) for sets in (true, fakes)]))
        optimiser.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(
            logits, (torch.arange(len(logits)) < len(true)).float()
        ).backward()
        optimiser.step()
    graph, later = protocols.by_time(data, name)
    features, true = hw.nn.WalkFeatures(graph, 2, ["lrw_js"]), torch.from_numpy(later.padded())
    fakes = sample_negatives(graph, true, 3, alpha=0.8, seed=seed, paper=True)
    return {
        title: auroc(*(features(sets, edge_weight=weights)[:, 0] for sets in (true, fakes)))
        for title, weights in (("equal weights", None), ("learned weights", weigh(_attributes(graph)).exp().detach()))
    }
