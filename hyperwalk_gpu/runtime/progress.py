"""Reporting how much of the work is done."""

from collections.abc import Callable

Progress = Callable[[float], None]  # called with each further fraction of the work that is done


def silent(_: float) -> None:
    """Progress that nobody watches."""


def part_of(progress: Progress, share: float) -> Progress:
    return lambda fraction: progress(fraction * share)
