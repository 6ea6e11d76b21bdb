"""Train a small classifier on walk features, without letting a hyperedge score itself.

python examples/train.py [GRAPH]
"""

import sys

import torch
from torch.utils.data import DataLoader, TensorDataset

import hyperwalk_gpu as hw
from hyperwalk_gpu.evaluation import auroc, random_split, sample_negatives

torch.manual_seed(0)
graph = hw.read_hypergraph(sys.argv[1]) if len(sys.argv) > 1 else hw.datasets.communities(600, 1800)
split = random_split(graph, observed=0.8)
observed = split.observed

# Training rows: the observed hyperedges and as many fakes, each seen from a graph without that hyperedge.
positives = observed.encode(observed.edges())
candidates = torch.cat([positives, sample_negatives(observed, positives, per_positive=1, alpha=0.8)])
labels = (torch.arange(len(candidates)) < len(positives)).float()
parents = torch.arange(len(positives)).repeat(2)
rows = hw.nn.out_of_fold_features(observed, candidates, folds=5, parents=parents, steps=(2, 5), features="all")

width = rows.shape[1]
head = torch.nn.Sequential(
    torch.nn.BatchNorm1d(width), torch.nn.Linear(width, 32), torch.nn.ReLU(), torch.nn.Linear(32, 1)
)
optimiser = torch.optim.AdamW(head.parameters(), lr=3e-3)
for _epoch in range(15):
    for features, targets in DataLoader(TensorDataset(rows, labels), batch_size=128, shuffle=True, drop_last=True):
        optimiser.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(head(features)[:, 0], targets).backward()
        optimiser.step()

# New candidates are not in the graph, so they are seen from all of it.
model = torch.nn.Sequential(hw.nn.WalkFeatures(observed, steps=(2, 5), features="all"), head).eval()
fakes = sample_negatives(observed, split.missing, alpha=0.8, seed=1)
scorer = hw.Scorer(observed, steps=5)
print(f"AUROC of lrw_js:    {auroc(scorer.score(split.missing), scorer.score(fakes)):.3f}")
print(f"AUROC of the model: {auroc(model(split.missing)[:, 0], model(fakes)[:, 0]):.3f}")
