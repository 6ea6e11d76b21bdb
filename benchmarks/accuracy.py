"""The tables of docs/accuracy.md. Data comes through hw.datasets, so HYPERWALK_MIRROR applies.

python -m benchmarks.accuracy {ranker,real,search} [--seed 0] [--trials N] [--reproduction FOLDER]
"""

from __future__ import annotations

import argparse
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import hyperwalk_gpu as hw
from hyperwalk_gpu.evaluation import auroc, search_tasks
from hyperwalk_gpu.evaluation.protocol import Experiment, group, trial_split
from hyperwalk_gpu.evaluation.report import markdown
from hyperwalk_gpu.evaluation.reproduction import Reproduction
from hyperwalk_gpu.evaluation.selection import score_pools
from hyperwalk_gpu.graph.sets import Sets
from hyperwalk_gpu.sampling.splits import Split

INDICES = ["lrw", "lrw_js", "lrw_gjs"]
ALPHAS = [0.2, 0.5, 0.8]
OTHERS = {"degree": 0.8, "mns": 0.5, "cns": 0.5}  # alpha matters to the first alone


def _aurocs(split: Split, fakes: Sequence[Sets], methods: list[str], seed: int) -> list[dict[str, float]]:
    count, pools = len(split.missing_sets), [Sets.concatenate([split.missing_sets, part]) for part in fakes]
    results: list[dict[str, float]] = [{} for _ in pools]
    for scored, _ in score_pools(split.observed, pools, methods, None, {}, seed, {}):
        for result, part in zip(results, scored, strict=True):
            result |= {method: auroc(s.scores[:count], s.scores[count:]) for method, s in part.items()}
    return results


def _with_mean(rows: list[list[float]]) -> list[list[str]]:
    named = zip([*hw.datasets.NAMES, "mean"], [*rows, np.mean(rows, axis=0)], strict=True)
    return [[name, *(f"{value:.3f}" for value in row)] for name, row in named]


def ranker(seed: int, trials: int, folder: str, slow_trials: int) -> None:
    """One fit for each split, against every kind of negative. The paper's methods come from `hyperwalk reproduce`."""
    graphs = {name: hw.datasets.load(name, quiet=True) for name in hw.datasets.NAMES}
    paper, ours = Experiment(["ranker"], ALPHAS, seed=seed, paper=True), defaultdict(list)
    for name, graph in graphs.items():
        for trial in range(trials):
            split = trial_split(graph, "random", 0.8, seed, trial)
            fakes = [paper.fakes(graph, split, trial, alpha) for alpha in ALPHAS]
            fakes += [replace(paper, sampler=s, paper=False).fakes(graph, split, trial, a) for s, a in OTHERS.items()]
            for key, result in zip(
                [*ALPHAS, *OTHERS], _aurocs(split, fakes, ["ranker"], seed * 1000 + trial), strict=True
            ):
                ours[name, key, "ranker"].append(result["ranker"])
            for key, result in zip(OTHERS, _aurocs(split, fakes[3:], INDICES, seed * 1000 + trial), strict=True):
                for method, value in result.items():
                    ours[name, key, method].append(value)
    records = []
    for methods, count in ((["hcn", "hkatz", "hpra", *INDICES, "lrw_js_min"], trials), (["cmm", "hpls"], slow_trials)):
        records += Reproduction(["tables"], list(graphs), methods, ALPHAS, [3], count, seed).run(graphs, folder)[
            "tables"
        ]
    theirs = {
        key: np.mean([r["auroc"] for r in part]) for key, part in group(records, ("dataset", "alpha", "method")).items()
    }

    def cell(name: str, alpha: float) -> list[float]:
        best = max(
            value for (d, a, method), value in theirs.items() if (d, a) == (name, alpha) and method != "lrw_js_min"
        )
        return [float(np.mean(ours[name, alpha, "ranker"])), float(best), float(theirs[name, alpha, "lrw_js_min"])]

    header = [f"{column} {alpha}" for alpha in ALPHAS for column in ("ranker", "best", "min")]
    print(markdown(["data set", *header], _with_mean([[v for a in ALPHAS for v in cell(name, a)] for name in graphs])))
    print(f"\nleast lead over the best: {min(cell(n, a)[0] - cell(n, a)[1] for n in graphs for a in ALPHAS):+.4f}")
    for sampler in OTHERS:
        rows = [[float(np.mean(ours[name, sampler, m])) for m in ("ranker", *INDICES)] for name in graphs]
        print("", markdown([sampler, "ranker", *INDICES], _with_mean(rows)), sep="\n")


def real(seed: int, trials: int) -> None:
    """Real reactions of other organisms as the negatives, and Enron's future as the positives."""
    methods, graph = ["ranker", *INDICES], hw.datasets.load("iaf1260b", quiet=True)
    pool = graph.label_index.encode(
        hw.read_hypergraph(hw.datasets.fetch("iaf1260b"), variable="Model.US").edges()
    ).canonical()
    pool = pool.take(~np.isin(pool.fingerprints(), graph.edge_sets.fingerprints()))
    enron, paper = hw.datasets.load("enron-email", quiet=True), Experiment(methods, [0.8], seed=seed, paper=True)
    results: dict[str, list[dict[str, float]]] = defaultdict(list)
    for trial in range(trials):
        split = trial_split(graph, "random", 0.8, seed, trial)
        seen = pool.take(pool.sum(split.observed.host_degrees[pool.members] == 0) == 0)
        results["iaf1260b, real reactions"] += _aurocs(split, [seen], methods, seed * 1000 + trial)
        split = trial_split(enron, "chronological", 0.8, seed, trial)
        fakes = [paper.fakes(enron, split, trial, 0.8)]
        results["enron-email by time, alpha 0.8"] += _aurocs(split, fakes, methods, seed * 1000 + trial)
    rows = [[name, *(f"{np.mean([r[m] for r in part]):.3f}" for m in methods)] for name, part in results.items()]
    print(markdown(["test", *methods], rows))


def search(seed: int, trials: int) -> None:
    for task, methods in (("suggest", ["ranker", "lrw_js", "hpra"]), ("complete", ["lrw", "lrw_js", "hcn", "hpra"])):
        columns, rows = [(metric, method) for metric in search_tasks.TASK_METRICS[task] for method in methods], []
        for name in hw.datasets.NAMES:
            records = search_tasks.run(task, Experiment(methods, seed=seed), hw.datasets.load(name, quiet=True), trials)
            rows.append([float(np.mean([r[metric] for r in records if r["method"] == m])) for metric, m in columns])
        print(
            markdown([task, *(f"{metric} {method}" for metric, method in columns)], _with_mean(rows)),
            end="\n\n",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("part", choices=["ranker", "real", "search"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, help="10, or 5 for search")
    parser.add_argument("--slow-trials", type=int, default=3, help="for cmm and hpls")
    parser.add_argument("--reproduction", default="reproduction", help="the folder of hyperwalk reproduce, to reuse")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "trial .* found only")
    if arguments.part == "ranker":
        ranker(arguments.seed, arguments.trials or 10, arguments.reproduction, arguments.slow_trials)
    elif arguments.part == "real":
        real(arguments.seed, arguments.trials or 10)
    else:
        search(arguments.seed, arguments.trials or 5)


if __name__ == "__main__":
    main()
