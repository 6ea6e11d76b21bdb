"""Hyperedge prediction by local random walks and Jensen-Shannon divergence.

Names load on first use, so that `hyperwalk --help` does not wait for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .hypergraph import Hypergraph
    from .scorer import Scorer

_HOMES = {
    "Hypergraph": "hypergraph",
    "Scorer": "scorer",
}
__all__ = ["Hypergraph", "Scorer"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return __all__
