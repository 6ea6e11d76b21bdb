"""How well scores separate positives from negatives, and how well predicted sets match true ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..graph.sets import Sets


def _scores(values: Any, name: str) -> np.ndarray:
    scores = np.asarray(values.detach().cpu().double() if hasattr(values, "detach") else values, dtype=np.float64)
    if scores.ndim != 1 or len(scores) == 0 or np.isnan(scores).any():
        raise ValueError(f"the {name} scores must be a non-empty, one-dimensional array without NaN")
    return scores


def cumulative_counts(positive: Any, negative: Any) -> tuple[np.ndarray, np.ndarray]:
    """Positives and negatives at or above each distinct score, from the top and starting at 0. Ties move together."""
    positive, negative = _scores(positive, "positive"), _scores(negative, "negative")
    levels, level = np.unique(-np.concatenate([positive, negative]), return_inverse=True)
    hits, misses = (np.bincount(part + 1, minlength=len(levels) + 1) for part in np.split(level, [len(positive)]))
    return np.cumsum(hits), np.cumsum(misses)


def auroc(positive: Any, negative: Any) -> float:
    """The chance that a positive's score is above a negative's, with a tie counted half.

    >>> auroc([0.9, 0.5], [0.5, 0.1])
    0.875
    """
    hits, misses = cumulative_counts(positive, negative)
    return float(np.trapezoid(hits / hits[-1], misses / misses[-1]))


def average_precision(positive: Any, negative: Any) -> float:
    """The mean, over the positives, of the precision at their score.

    >>> average_precision([0.9, 0.2], [0.5, 0.4])
    0.75
    """
    hits, misses = cumulative_counts(positive, negative)
    return float((np.diff(hits) * hits[1:] / (hits + misses)[1:]).sum() / hits[-1])


def f1_at_missing(positive: Any, negative: Any) -> float:
    """The paper's F1: predict as many as there are positives. A tie at the cut counts by its share of positives.

    >>> f1_at_missing([1.0], [1.0, 1.0, 1.0])
    0.25
    """
    hits, misses = cumulative_counts(positive, negative)
    return float(np.interp(hits[-1], hits + misses, hits) / hits[-1])


def best_matches(sets: Sets, others: Sets, n: int, others_only: bool = False) -> np.ndarray:
    """For each set a, the greatest 2 |a & b| / (|a| + |b|) over the others. It is 1 only for an equal set."""
    best, members, transposed = np.zeros(len(sets)), sets.matrix(n), others.matrix(n).T.tocsr()
    for span in sets.spans(np.diff(transposed.indptr)[sets.members], 2**23):
        shared = (members[span] @ transposed).tocoo()
        row = shared.row + span.start
        match = 2 * shared.data / (sets.sizes[row] + others.sizes[shared.col])
        np.maximum.at(best, row, match * (match < 1) if others_only else match)
    return best


def recall_and_average_f1(truths: Sets, predictions: Sets, n: int) -> tuple[float, float]:
    """The share of truths predicted exactly, and the mean best match in both directions (Kumar et al. 2020)."""
    if len(predictions) == 0:
        return 0.0, 0.0
    found = best_matches(truths, predictions, n)
    return float((found == 1).mean()), float(found.mean() + best_matches(predictions, truths, n).mean()) / 2
