import numpy as np
import pytest

from hyperwalk_gpu import candidates
from hyperwalk_gpu.candidates import Groups


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("count", [1, 25, 999])
def test_a_narrow_batch_in_parts_and_on_threads(monkeypatch, count, order):
    monkeypatch.setattr(candidates, "_PART_ROWS", 10)
    rng = np.random.default_rng(0)
    batch = rng.permuted(np.hstack([rng.integers(-1, 6, (count, 5)), np.tile([6, 7], (count, 1))]), axis=1)
    got = Groups.from_narrow(np.asarray(batch, order=order)).to_sets().tolist()
    assert got == [sorted(set(row) - {-1}) for row in batch.tolist()]
