"""The five methods that the paper compares with. They run on the CPU in float64, and ignore hyperedge weights.

Each is a class: built from a graph and parameters, and called on canonical `Sets` for a float64 score apiece.
"""

from __future__ import annotations

from collections.abc import Callable
from inspect import signature

import numpy as np

from ..hypergraph import Hypergraph
from ..sets import Sets
from .cmm import Cmm
from .hkatz import HKatz
from .hpls import Hpls
from .local import Hcn, Hpra

_CLASSES = {"hcn": Hcn, "hkatz": HKatz, "hpra": Hpra, "cmm": Cmm, "hpls": Hpls}


def build(name: str, graph: Hypergraph, **parameters: object) -> Callable[[Sets], np.ndarray]:
    accepted = list(signature(_CLASSES[name]).parameters)[1:]
    for parameter in parameters:
        if parameter not in accepted:
            raise ValueError(f"{name} takes no parameter {parameter!r}; it takes {', '.join(accepted) or 'none'}")
    return _CLASSES[name](graph, **parameters)
