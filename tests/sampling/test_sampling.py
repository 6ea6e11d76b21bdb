from collections import Counter
from itertools import combinations

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import hyperwalk_gpu as hw
from hyperwalk_gpu.evaluation import (
    auroc,
    average_precision,
    chronological_split,
    f1_at_missing,
    k_fold,
    random_split,
    sample_negatives,
)
from hyperwalk_gpu.graph.sets import Sets
from hyperwalk_gpu.sampling.fakes import SAMPLERS, replaced_count
from hyperwalk_gpu.sampling.metrics import recall_and_average_f1

from ..helpers import edge_sets, sets_of

TIED = st.lists(st.integers(0, 4), min_size=1, max_size=12)


@given(TIED, TIED)
def test_metrics_agree_with_scikit_learn(positive, negative):
    metrics = pytest.importorskip("sklearn.metrics")
    truth = [1] * len(positive) + [0] * len(negative), positive + negative
    assert auroc(positive, negative) == pytest.approx(metrics.roc_auc_score(*truth))
    assert average_precision(positive, negative) == pytest.approx(metrics.average_precision_score(*truth))


def test_f1_shares_a_tie_at_the_cut():
    assert f1_at_missing([9, 5, 5], [5, 5, 1]) == pytest.approx((1 + 2 * 2 / 4) / 3)
    assert f1_at_missing([3, 2], [1]) == 1
    with pytest.raises(ValueError, match="NaN"):
        auroc([float("nan")], [1])


def test_average_f1():
    truths, predictions = Sets.from_lists([[0, 1], [2, 3, 4]]), Sets.from_lists([[0, 1], [2, 3], [5, 6]])
    assert recall_and_average_f1(truths, predictions, 7) == pytest.approx((0.5, (1.8 / 2 + 1.8 / 3) / 2))


def test_splits(graph):
    split = random_split(graph, 0.3, seed=1)
    missing = sets_of(*graph.decode(split.missing))
    seen = {v for edge in split.observed.edges() for v in edge}
    assert split.observed.num_edges == round(0.3 * graph.num_edges) and split.observed.labels == graph.labels
    assert missing == {edge for edge in edge_sets(graph) - edge_sets(split.observed) if edge <= seen}
    assert len(missing) < graph.num_edges - split.observed.num_edges
    hidden = Counter(edge for fold in k_fold(graph, 4) for edge in edge_sets(graph) - edge_sets(fold.observed))
    assert hidden == Counter(edge_sets(graph))
    timed = hw.Hypergraph.from_edges(combinations(range(4), 2), times=[1, 2, 2, 2, 3, 0])
    assert chronological_split(timed, 0.5).missing.tolist() == [[1, 3]]


def test_how_many_members_are_replaced():
    assert [[replaced_count(alpha, size) for size in range(2, 9)] for alpha in (0.2, 0.5, 0.8)] == [
        [2, 3, 4, 4, 5, 6, 7],
        [1, 2, 2, 3, 3, 4, 4],
        [1, 1, 1, 1, 2, 2, 2],
    ]


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_samplers(graph, sampler):
    observed, missing = (split := random_split(graph, 0.7)).observed, split.missing[:40]
    batch = sample_negatives(observed, missing, 2, sampler, alpha=0.8, seed=5)
    assert torch.equal(batch, sample_negatives(observed, missing, 2, sampler, alpha=0.8, seed=5))
    assert not torch.equal(batch, sample_negatives(observed, missing, 2, sampler, alpha=0.8, seed=6))
    fakes, positives = [set(f) for f in graph.decode(batch)], graph.decode(missing.repeat_interleave(2, dim=0))
    assert len(sets_of(*fakes) - edge_sets(observed) - sets_of(*positives)) == 80
    linked = {frozenset(pair) for edge in observed.edges() for pair in combinations(edge, 2)}
    for fake, positive in zip(fakes, positives, strict=True):
        assert len(fake) == len(positive) and observed.degrees[list(fake)].min() > 0
        inner = [pair for pair in linked if pair <= fake]
        if sampler in ("alpha", "degree"):
            assert len(fake - set(positive)) == replaced_count(0.8, len(fake))
        if sampler == "mns":
            assert hw.Hypergraph.from_edges(inner).largest_component().num_vertices == len(fake)
        if sampler == "cns":
            assert len(inner) == len(fake) * (len(fake) - 1) // 2
            assert any(len(edge) == len(fake) and len(edge - fake) == 1 for edge in edge_sets(observed))


def test_replacements_by_degree():
    graph = hw.Hypergraph.from_edges([[0, 1], *([2, v] for v in range(3, 12))])
    for sampler, share in (("alpha", 1 / 10), ("degree", 9 / 18)):
        fakes = sample_negatives(graph, [[0, 1]], 4000, sampler, paper=True)
        assert (fakes == 2).any(dim=1).float().mean() == pytest.approx(share, abs=0.03)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_shortfall_is_reported(sampler):
    graph = hw.Hypergraph.from_edges([[0, 1, 2], [0, 1, 3], [0, 2, 3]])
    with pytest.raises(ValueError, match="only 1 of the 2 negatives"):
        sample_negatives(graph, [[0, 1, 2]], 2, sampler, alpha=0.8)
    with pytest.raises(ValueError, match="only 0 of the 1"):
        sample_negatives(hw.Hypergraph.from_edges([[0, 1, 2]]), [[0, 1, 2]], 1, sampler)


def test_only_the_papers_protocol_allows_known_fakes():
    graph = hw.Hypergraph.from_edges(combinations(range(4), 2))
    assert np.isin(sample_negatives(graph, [[0, 1]], 9, paper=True), range(4)).all()
    with pytest.raises(ValueError, match="only 0"):
        sample_negatives(graph, [[0, 1]], 9)
