"""Hyperedge prediction by local random walks and Jensen-Shannon divergence.

Names load on first use, so that `hyperwalk --help` does not wait for torch.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from .runtime import old_paths as _old_paths

__version__ = "0.1.0"
_old_paths.install()

if TYPE_CHECKING:
    from . import datasets, evaluation, nn
    from .evaluation.protocol import evaluate
    from .graph.hypergraph import Hypergraph
    from .io.convert import as_hypergraph, export
    from .io.formats.hif import write_hif
    from .io.read import read_hypergraph
    from .jobs.cluster import score_on_ray
    from .ranker.ranker import Ranker
    from .scorer import Scorer
    from .search.completion import complete
    from .search.explanation import explain
    from .search.suggestion import suggest

__all__ = [
    "Hypergraph",
    "Ranker",
    "Scorer",
    "as_hypergraph",
    "complete",
    "datasets",
    "evaluate",
    "evaluation",
    "explain",
    "export",
    "nn",
    "read_hypergraph",
    "score_on_ray",
    "suggest",
    "write_hif",
]
_HOMES = {
    "Hypergraph": "graph.hypergraph",
    "Ranker": "ranker.ranker",
    "Scorer": "scorer",
    "as_hypergraph": "io.convert",
    "complete": "search.completion",
    "evaluate": "evaluation.protocol",
    "explain": "search.explanation",
    "export": "io.convert",
    "read_hypergraph": "io.read",
    "score_on_ray": "jobs.cluster",
    "suggest": "search.suggestion",
    "write_hif": "io.formats.hif",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _HOMES:
        return getattr(_import_module(f".{_HOMES[name]}", __name__), name)
    return _import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return __all__
