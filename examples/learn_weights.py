"""Learn which hyperedges are noise, by gradients through the walk.

Random hyperedges are mixed into a generated hypergraph. Each hyperedge has attributes that hint at whether it is
real. A small network turns them into weights, and is trained only to predict hidden hyperedges: it is never told
which are noise.
"""

import numpy as np
import torch

import hyperwalk_gpu as hw
from hyperwalk_gpu.evaluation import auroc, random_split, sample_negatives

VERTICES, FOLDS, UPDATES = 400, 5, 60
rng = np.random.default_rng(0)
torch.manual_seed(0)

split = random_split(hw.datasets.communities(VERTICES, 900))
real = split.observed.edges()
noise = [rng.choice(VERTICES, len(edge), replace=False).tolist() for edge in real + real]
noisy = hw.Hypergraph.from_edges(real + noise, num_vertices=VERTICES)
edges = noisy.encode(noisy.edges())  # repeats are gone, and the real ones still come first
is_real = torch.arange(len(edges)) < len(real)
attributes = torch.randn(len(edges), 4) + torch.tensor([2.0, -1.5, 0.0, 0.0]) * is_real[:, None]

# A training positive that stayed in the graph would link its own members. So each fold's walk lacks that fold.
fold = torch.randperm(len(edges)) % FOLDS
lessons = []
for turn in range(FOLDS):
    rest, positives = hw.Hypergraph.from_edges(edges[fold != turn], num_vertices=VERTICES), edges[fold == turn]
    batch = torch.cat([positives, sample_negatives(noisy, positives, 1, seed=turn)])
    targets = (torch.arange(len(batch)) < len(positives)).float()
    lessons.append((hw.nn.WalkFeatures(rest, steps=2, features=["lrw_js"]), attributes[fold != turn], batch, targets))

weigh = torch.nn.Sequential(torch.nn.Linear(4, 16), torch.nn.Tanh(), torch.nn.Linear(16, 1), torch.nn.Flatten(0))
head = torch.nn.Sequential(torch.nn.BatchNorm1d(1), torch.nn.Flatten(0))
optimiser = torch.optim.Adam([*weigh.parameters(), *head.parameters()], lr=0.03)
for update in range(UPDATES):
    features, known, batch, targets = lessons[update % FOLDS]
    logits = head(features(batch, edge_weight=weigh(known).exp()))
    optimiser.zero_grad()
    torch.nn.functional.binary_cross_entropy_with_logits(logits, targets).backward()
    optimiser.step()

fakes = sample_negatives(noisy, split.missing, 3)
for name, graph, weights in (
    ("without noise", split.observed, None),
    ("with noise", noisy, None),
    ("with learned weights", noisy, weigh(attributes).exp().detach()),
):
    features = hw.nn.WalkFeatures(graph, steps=2, features=["lrw_js"])
    true, fake = (features(sets, edge_weight=weights)[:, 0] for sets in (split.missing, fakes))
    print(f"held-out AUROC {name}: {auroc(true, fake):.3f}")
