"""Between a sketch and the exact engine: how far apart they are, and the exact best from an approximate ranking."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_FIRST_ROUND = 2  # times the number wanted are rescored at once...
_LEAST_ROUND = 200  # ...or this many, from which the sketch's error is judged
_MARGIN = 1.25  # times the worst error seen: whatever could still be among the best by so much is rescored too


class SketchError(NamedTuple):
    """Approximate against exact scores, on a sample."""

    candidates: int
    mean: float  # of the absolute differences
    worst: float
    spearman: float  # NaN where either kind of score is constant

    @classmethod
    def between(cls, approximate: np.ndarray, exact: np.ndarray) -> SketchError:
        differences = np.abs(approximate.astype(np.float64) - exact)
        varied = min(np.ptp(approximate), np.ptp(exact)) > 0
        spearman = np.corrcoef(_ranks(approximate), _ranks(exact))[0, 1] if varied else np.nan
        return cls(len(exact), float(differences.mean()), float(differences.max()), float(spearman))

    def __str__(self) -> str:
        ranks = "" if np.isnan(self.spearman) else f", Spearman {self.spearman:.4f}"
        return f"on {self.candidates:,} candidates the mean error is {self.mean:.2g}, the worst {self.worst:.2g}{ranks}"


def _ranks(values: np.ndarray) -> np.ndarray:
    """Equal values share the mean of their ranks."""
    _, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[level])


def shortlist_length(count: int) -> int:
    """The most candidates that `refine` rescores to find so many."""
    return 20 * count + 10 * _LEAST_ROUND


def rescore_best(approximate: np.ndarray, exact: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """From approximate scores [lists, candidates], exact ones for all that may be among a list's `count` best.

    The others become -inf, and those that are -inf stay so. `exact(mask)` scores the candidates that a mask marks.
    """
    ranks = np.empty(approximate.shape, np.int64)
    np.put_along_axis(ranks, np.argsort(-approximate, axis=1, kind="stable"), np.arange(approximate.shape[1]), axis=1)
    listed, scores = (ranks < shortlist_length(count)) & (approximate > -np.inf), np.full(approximate.shape, -np.inf)
    first = listed & (ranks < max(_FIRST_ROUND * count, _LEAST_ROUND))
    scores[first] = exact(first)
    if (rest := listed & ~first).any():
        bar = np.sort(scores, axis=1)[:, -count, None]
        worst = np.abs(np.subtract(scores, approximate, where=first, out=np.zeros(scores.shape))).max(axis=1)
        rest &= approximate + _MARGIN * worst[:, None] > bar
        scores[rest] = exact(rest)
    return scores


def refine(
    approximate: np.ndarray, exact: Callable[[np.ndarray], np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the `count` best by exact score, and those scores. `exact(rows)` is asked for a shortlist only."""
    (scores,) = rescore_best(approximate[None], lambda mask: exact(np.flatnonzero(mask)), count)
    best = np.argsort(-scores, kind="stable")[:count]
    return best, scores[best].astype(approximate.dtype)
