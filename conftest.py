import os

import pytest
import torch
from hypothesis import HealthCheck, settings

if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"  # the real Triton kernels, run by its interpreter

if "PYTEST_XDIST_WORKER" in os.environ:
    torch.set_num_threads(1)  # spinning OpenMP threads of several workers would starve each other
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _from_the_root(request, monkeypatch):
    monkeypatch.chdir(request.config.rootpath)
