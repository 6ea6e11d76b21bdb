"""hyperwalk fit and hyperwalk rank."""

from __future__ import annotations

from typing import Annotated

from .console import progress_bar, say
from .options import CandidateReading, GraphPath, Reading, Running, Seed, flag, protect, with_groups


@with_groups
def fit(
    graph: GraphPath,
    *,
    output: Annotated[str, flag("The model file to write.", "--output", "-o", metavar="MODEL")],
    negatives: Annotated[str, flag("mixed; search, for hyperwalk suggest; or a file of your own.")] = "mixed",
    seed: Seed = 0,
    reading: Reading,
    candidate_reading: CandidateReading,
    running: Running,
) -> None:
    """Train a ranker on a hypergraph. The model then stands in for the graph in other commands."""
    from ..io.atomic import check_writable
    from ..io.candidate_files import read_whole
    from ..ranker.ranker import Ranker

    protect(output, graph, negatives)
    check_writable(output)
    hypergraph = reading.load(graph)[0]
    given = (
        negatives
        if negatives in ("mixed", "search")
        else read_whole(negatives, candidate_reading.options(reading), hypergraph)
    )
    with progress_bar("Fitting") as progress:
        ranker = Ranker(seed, **running.options()).fit(hypergraph, given, progress=progress)
    ranker.save(output)
    say(f"saved {output}: {hypergraph.num_vertices:,} vertices, {hypergraph.num_edges:,} hyperedges")
