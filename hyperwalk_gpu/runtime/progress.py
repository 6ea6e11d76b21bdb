"""Reporting how much of the work is done."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[float], None]  # called with each further fraction of the work that is done


def silent(_: float) -> None:
    """Progress that nobody watches."""


def part_of(progress: Progress, share: float) -> Progress:
    return lambda fraction: progress(fraction * share)


@contextmanager
def finishing(progress: Progress) -> Iterator[Progress]:
    """For work that may turn out to be done already: what it does not report is reported at its end."""
    fractions: list[float] = []

    def report(fraction: float) -> None:
        fractions.append(fraction)
        progress(fraction)

    yield report
    progress(1 - sum(fractions))
