import numpy as np
import pytest

from hyperwalk_gpu.graph import candidates
from hyperwalk_gpu.graph.candidates import Groups


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("count", [1, 25, 999])
def test_a_narrow_batch_in_parts_and_on_threads(monkeypatch, count, order):
    monkeypatch.setattr(candidates, "_PART_ROWS", 10)
    rng = np.random.default_rng(0)
    batch = rng.permuted(np.hstack([rng.integers(-1, 6, (count, 5)), np.tile([6, 7], (count, 1))]), axis=1)
    groups = Groups.from_narrow(np.asarray(batch, order=order))
    by_size = [row for _, members in groups.matrices() for row in members.tolist()]
    got = [by_size[place] for place in groups.rows.argsort()]
    assert got == [sorted(set(row) - {-1}) for row in batch.tolist()]
