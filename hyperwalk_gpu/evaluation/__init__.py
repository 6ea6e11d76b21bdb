"""The parts of an experiment: splits, negative samplers and metrics. `hw.evaluate` puts them together."""

from ..sampling.fakes import sample_negatives
from ..sampling.metrics import auroc, average_precision, f1_at_missing
from ..sampling.splits import chronological_split, k_fold, random_split

__all__ = [
    "auroc",
    "average_precision",
    "chronological_split",
    "f1_at_missing",
    "k_fold",
    "random_split",
    "sample_negatives",
]
