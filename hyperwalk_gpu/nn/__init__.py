"""Walk features for PyTorch models."""

from .batches import collate, from_hyperedge_index
from .features import WalkFeatures
from .folds import out_of_fold_features

__all__ = ["WalkFeatures", "collate", "from_hyperedge_index", "out_of_fold_features"]
