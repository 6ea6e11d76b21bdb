import pytest
import torch

import hyperwalk_gpu as hw
from hyperwalk_gpu.engine.engine import Engine
from hyperwalk_gpu.engine.twins import Twins

from ..helpers import TOLERANCE, assert_matches_reference, interpreted

GRAPH = hw.Hypergraph.from_edges([[0, 1, 2, 3, 4], [3, 4, 5], [5, 6, 7], [8, 9]], [1, 2, 3, 4], num_vertices=12)


def test_classes():
    assert Twins.find(GRAPH.edge_sets, torch.arange(12)).classes.tolist() == [0, 0, 0, 1, 1, 2, 3, 3, 4, 4, 5, 6]


@pytest.mark.parametrize("dtype", TOLERANCE)
def test_a_table_of_classes_is_exact(engine, dtype, monkeypatch):
    monkeypatch.setattr(Engine, "twins", property(lambda self: Twins.find(GRAPH.edge_sets, self.walk.position)))
    batch = torch.cat([torch.combinations(torch.arange(12), 2)[:, [0, 1, 1]], torch.tensor([[0, 1, 6], [3, 4, 9]])])
    for steps in (1,) if interpreted(engine) else (1, 2, 5):
        assert_matches_reference(hw.Scorer(GRAPH, steps, dtype=dtype, strategy="table", **engine), batch)
