import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import hyperwalk_gpu as hw
from hyperwalk_gpu.kernels.base import LOG2_POLYNOMIAL

from ..helpers import python

SCORE = "print(round(hw.Scorer(hw.Hypergraph.from_edges([[0, 1, 2], [2, 3]]), {}).score([[0, 3]]).item(), 4))"


def test_the_polynomials_error_bound():
    m = np.linspace(1, 2, 100_001)
    assert np.abs(np.polynomial.polynomial.polyval(m, LOG2_POLYNOMIAL) - np.log2(m)).max() < 1.91e-6


def test_without_numba_triton_torch_sparse_or_mkl():
    code = f"""
import sys, torch
sys.modules.update(numba=None, triton=None, torch_sparse=None)
import hyperwalk_gpu as hw
real = torch.sparse.mm
def without_mkl(a, b):
    assert b.layout == torch.strided, "sparse @ sparse needs MKL"
    return real(a, b)
torch.sparse.mm = without_mkl
for strategy in ("auto", "table", "columns", "sparse"):
    {SCORE.format("strategy=strategy")}
"""
    assert python(code).split() == ["0.9437"] * 4


def test_a_read_only_install_on_a_plain_processor(tmp_path):
    """A file where each cache folder would go stops even root. The generic target takes the portable logarithm."""
    package = shutil.copytree(
        Path(hw.__file__).parent, tmp_path / "hyperwalk_gpu", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "kernels" / "numba_cpu" / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {
        name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    environment |= {"HOME": str(tmp_path / "home"), "NUMBA_CPU_NAME": "generic", "NUMBA_OPT": "1"}
    code = "import hyperwalk_gpu as hw; print(hw.__file__); " + SCORE.format("backend='numba', strategy='table'")
    assert python(code, cwd=tmp_path, env=environment).split() == [str(package / "__init__.py"), "0.9437"]


@pytest.mark.skipif(not os.access(Path(hw.__file__).parent, os.W_OK), reason="the package's folder is read-only")
def test_compiled_code_is_cached_on_disk():
    hw.Scorer(hw.Hypergraph.from_edges([[0, 1]]), strategy="rows").score([[0, 1]])
    code = "import hyperwalk_gpu as hw; " + SCORE.format("strategy='rows'")
    code += "; from hyperwalk_gpu.kernels.numba_cpu.overlap import overlap; print(len(overlap.stats.cache_hits))"
    assert python(code).split() == ["0.9437", "1"]
