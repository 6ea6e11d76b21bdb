import numpy as np
import pytest
import torch

import hyperwalk_gpu as hw
from hyperwalk_gpu.engine.scan import Scan
from hyperwalk_gpu.engine.settings import Settings
from hyperwalk_gpu.graph.candidates import as_groups

from ..helpers import STRATEGIES, expected, interpreted, random_batch


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_piece_gets_the_values_of_its_own_pairs(engine, strategy):
    n, count = (12, 5) if interpreted(engine) else (90, 900)
    graph = hw.datasets.communities(n, n)
    groups = as_groups(random_batch(n, count, 4), graph.label_index)
    model = Settings.check(graph, (1, 3), memory_budget="4MB", strategy=strategy, **engine).engine(graph)
    pieces = model.map_pairs(groups, lambda piece, values: (torch.stack(piece.pairs(), dim=1).cpu(), values.cpu()))
    assert len(pieces) == (1 if interpreted(engine) else 3)
    pairs, values = map(torch.cat, zip(*pieces, strict=True))
    assert torch.equal(pairs, torch.stack(groups.pairs(), dim=1))
    want = [[expected(graph, pairs, method, k) for method in ("lrw", "lrw_js")] for k in (1, 3)]
    np.testing.assert_allclose(values.permute(1, 2, 0), want, rtol=0, atol=1e-5)


def test_out_of_memory_repeats_only_the_chunk_that_failed(graph, monkeypatch):
    batch, seen, real = random_batch(150, 30_000), [], Scan.sums
    want = hw.Scorer(graph).score(batch, "lrw_gjs")

    def sums(self, chunk, *rest):
        seen.append(len(chunk))
        if len(seen) == 2:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return real(self, chunk, *rest)

    monkeypatch.setattr(Scan, "sums", sums)
    got = hw.Scorer(graph, memory_budget="3MB").score(batch, "lrw_gjs")
    torch.testing.assert_close(got, want, rtol=0, atol=1e-5)
    assert sum(seen) - seen[1] == len(batch) and max(seen[2:]) < seen[1]
