"""Module paths of earlier releases. Pickles name them, so each still resolves, to the module's present home."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = "hyperwalk_gpu."
MOVED = {
    "candidates": "graph.candidates",
    "cluster": "jobs.cluster",
    "evaluation.metrics": "sampling.metrics",
    "evaluation.samplers": "sampling.fakes",
    "evaluation.splits": "sampling.splits",
    "hypergraph": "graph.hypergraph",
    "labels": "graph.labels",
    "nn.ranker": "ranker.ranker",
    "nn.ranker_model": "ranker.network",
    "sets": "graph.sets",
}


class _Redirect:
    """An import hook: the finder of the old paths, and their loader."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        moved = name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own empty module will do, as `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_PACKAGE + MOVED[module.__name__.removeprefix(_PACKAGE)])


def install() -> None:
    sys.meta_path.append(_Redirect())
