"""Bounds on input, all far above real use. docs/formats.md lists them."""

from numbers import Integral

MAX_STEPS = 1_000
MAX_PAIRWISE_SIZE = 5_000  # a candidate this large has 12.5 million pairs
MAX_VERTICES = 200_000_000
MAX_UNUSED = 2_000_000  # rows or columns that a header may claim beyond the number of entries
MAX_LINE_BYTES = 16 * 2**20
MAX_JSON_DEPTH = 100
MAX_EXPANSION = 500  # decompressed bytes per compressed byte, once past FREE_EXPANSION_BYTES
FREE_EXPANSION_BYTES = 64 * 2**20


def check_count(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int, or raise a ValueError that names the argument and its range."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        count = int(value)
        if count >= least and (most is None or count <= most):
            return count
    span = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise ValueError(f"{name} must be an integer {span}, not {value!r}")


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")
