import numpy as np
import pandas as pd
import pytest

import hyperwalk_gpu as hw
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


@pytest.mark.parametrize("missing", [None, float("nan"), np.float32("nan"), pd.NA, pd.NaT, np.datetime64("NaT")])
def test_missing_values_are_no_members(missing):
    graph = hw.Hypergraph.from_edges([["a", "b", missing], [missing, "c", "d"]])
    assert (graph.labels, graph.edges()) == (["a", "b", "c", "d"], [["a", "b"], ["c", "d"]])
    assert hw.Scorer(graph).score([["a", "c", missing], ["a", missing, "b"]]).tolist() == [0, 1]
    with pytest.raises(ValueError, match="row 0: a candidate needs at least two"):
        hw.Scorer(graph).score([["a", missing]])
