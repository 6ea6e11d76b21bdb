"""hyperwalk score and hyperwalk fit."""

from __future__ import annotations

import os
import sys
from itertools import chain
from typing import Annotated

import typer

from ..runtime.limits import check_choice, check_count
from .console import progress_bar, say
from .options import (
    CandidateReading,
    GraphPath,
    Parameters,
    Reading,
    Running,
    Seed,
    Steps,
    Writing,
    flag,
    parse_parameters,
    protect,
    with_groups,
)

METHODS_HELP = "Comma-separated: lrw, lrw_js, lrw_gjs, lrw_js_min, hcn, hkatz, hpra, cmm, hpls, ranker."


def _check_order(graph: str, candidates: str) -> None:
    if graph == candidates == "-":
        raise ValueError("only one of the graph and the candidates can come from standard input")
    if "candidate" in os.path.basename(graph).lower() and "candidate" not in os.path.basename(candidates).lower():
        say(f"warning: {graph} is read as the graph and {candidates} as the candidates; is that the wrong order?")


@with_groups
def score(
    graph: GraphPath,
    candidates: Annotated[
        str, typer.Argument(metavar="CANDIDATES", help="Text, CSV, Parquet or .npy; - for standard input.")
    ],
    *,
    method: Annotated[
        str | None, flag(f"{METHODS_HELP} By default lrw_js, or a model's ranker.", "--method", "-m")
    ] = None,
    steps: Steps = 2,
    top: Annotated[int | None, flag("Only the best N by the first method, best first.", metavar="N")] = None,
    strict: Annotated[bool, flag("Refuse labels that the graph lacks.", "--strict")] = False,
    sigma: Annotated[float, flag("Pairs weigh (size - 1)^sigma: -1 is the paper's walk, 1 is Carletti's.")] = -1.0,
    dtype: Annotated[str, flag("float32 or float64.")] = "float32",
    param: Parameters = None,
    ray: Annotated[
        str | None, flag("Score Parquet on this Ray cluster, into the folder -o.", metavar="ADDRESS")
    ] = None,
    actors: Annotated[int | None, flag("With --ray: by default, one for each GPU.")] = None,
    writing: Writing,
    reading: Reading,
    candidate_reading: CandidateReading,
    running: Running,
) -> None:
    """Score candidate hyperedges, and print CSV in their order."""
    top = None if top is None else check_count("--top", top)
    check_choice("dtype", dtype, ("float32", "float64"))
    _check_order(graph, candidates)
    options = candidate_reading.options(reading)

    import torch

    from ..io.source import Source
    from ..jobs.streaming import FileScorer, best
    from ..scorer import parse_methods

    methods = None if method is None else parse_methods(method, learned=True)
    hypergraph, ranker = reading.load(graph, running)
    methods = methods or ["lrw_js" if ranker is None else "ranker"]
    if "ranker" in methods and ranker is None:
        raise ValueError("the method ranker needs a model in place of the graph; make one with hyperwalk fit")
    parameters = parse_parameters(param, methods)
    walk = {"steps": steps, "sigma": sigma, "dtype": getattr(torch, dtype)}
    if ray is not None:
        if writing.output is None or top is not None or writing.output_format not in (None, "parquet"):
            raise ValueError("--ray writes every score as Parquet: name a new folder with -o, and leave out --top")
        from ..jobs.cluster import score_on_ray

        score_on_ray(
            ranker or hypergraph,
            candidates,
            writing.output,
            methods,
            address=ray,
            actors=actors,
            strict=strict,
            parameters=parameters,
            columns=options.columns,
            **walk,
            **vars(running),
        )
        return
    scorer = FileScorer(hypergraph, methods, ranker, strict, parameters, walk | running.options())
    on_screen = writing.output is None and top is None and sys.stdout.isatty()
    with writing.open(graph, candidates) as writer, Source(candidates, options) as source:
        with progress_bar("Scoring") as progress:
            tables = scorer.score_file(source, progress)
            # On one terminal the bar and the results would overwrite each other, so the bar ends first.
            if top or on_screen:
                tables = iter([best(tables, methods[0], top)]) if top else chain([next(tables)], tables)
            else:
                writer.write_all(tables)
        writer.write_all(tables)
    for warning in scorer.matcher.warnings():
        say(f"warning: {source.name}: {warning}")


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
