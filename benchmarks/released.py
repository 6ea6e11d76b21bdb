"""An earlier commit as the baseline: its package, from git, in a process of its own."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import torch

import hyperwalk_gpu as hw

COMMIT = "7e19105"
_ROOT = Path(__file__).parent.parent
_PRELUDE = """
import json, time, numpy as np, torch, hyperwalk_gpu as hw
stored = np.load("input.npz")
graph = hw.Hypergraph.from_edges(stored["edges"], num_vertices=int(stored["n"]))
batch = torch.from_numpy(stored["batch"])
small, few = hw.datasets.communities(200, 600), torch.tensor([[0, 1, 2]])
for strategy in ("table", "columns", "sparse"):
    hw.Scorer(small, strategy=strategy).score_many(few)
"""


def run_released(graph: hw.Hypergraph, batch: torch.Tensor, timed: str, then: str = "None") -> tuple[float, Any]:
    """The seconds that the statement `timed` takes there, once kernels are compiled, and the JSON value of `then`."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", COMMIT, "hyperwalk_gpu"], cwd=_ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
        np.savez(Path(folder, "input.npz"), edges=graph.edge_sets.padded(), n=graph.num_vertices, batch=batch.numpy())
        code = (
            f"{_PRELUDE}start = time.perf_counter()\n{timed}\nprint(json.dumps([time.perf_counter() - start, {then}]))"
        )
        environment = os.environ | {"PYTHONPATH": folder}
        printed = subprocess.run(
            [sys.executable, "-c", code], cwd=folder, env=environment, stdout=subprocess.PIPE, check=True
        )
    seconds, value = json.loads(printed.stdout)
    return seconds, value
