"""The names of the scoring methods. Packages built on the core add theirs here, so the core need not import them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from .limits import check_choice

INDICES = ("lrw", "lrw_js", "lrw_gjs", "lrw_js_min")

# name -> factory(graph, **parameters) -> a function from canonical Sets to a float64 array
PLUGINS: dict[str, Callable[..., Any]] = {}
WHOLE_SET = ("cmm", "hpls")  # a score depends on the other candidates, so they cannot be streamed


def parse_methods(methods: str | Sequence[str], extra: tuple[str, ...] = ()) -> list[str]:
    """Distinct, known names from a sequence or a comma-separated text."""
    names = [name.strip() for name in methods.split(",")] if isinstance(methods, str) else list(methods)
    for name in names or [""]:
        check_choice("method", name, (*INDICES, *PLUGINS, *extra))
    return list(dict.fromkeys(names))
