"""What is measured."""

from __future__ import annotations

from dataclasses import replace

from .baselines import PlainTorch, RowwiseScipy
from .files import Files
from .fitting import Fitting
from .pair_kernel import PairKernel
from .scoring import Scoring

Case = Scoring | PairKernel | Files | Fitting
_METHODS = ("lrw", "lrw_js", "lrw_gjs")
_DBLP = [
    Scoring("dblp", steps, method, baseline=PlainTorch, sample=sample, target=target, runs=5)
    for steps, method, sample, target in (
        (5, "lrw_gjs", 200_000, 6),
        (2, "lrw_gjs", 200_000, 12),
        (5, "lrw_js", 20_000, 25),
        (2, "lrw_js", 20_000, 100),
    )
]

GROUPS: dict[str, list[Case]] = {
    "dblp": [
        *_DBLP,
        Scoring("dblp", 5, "lrw_gjs", 1024, PlainTorch, 1024, 2.5, warm=True),
        Scoring("dblp", 5, "lrw_gjs", baseline=PlainTorch, sample=100_000, near=True, runs=1),
        Scoring("dblp", 2, "lrw_js", baseline=PlainTorch, sample=10_000, near=True, runs=1),
    ],
    "torch": [replace(case, backend="torch", target=1, runs=1, contenders=False) for case in _DBLP],
    "kernel": [PairKernel()],
    "files": [Files(1_000_000), Files(10_000_000)],
    "walmart": [
        Scoring("walmart-trips", steps, method, baseline=RowwiseScipy, sample=sample, target=target, runs=1)
        for steps, method, sample, target in ((2, "lrw_gjs", 3000, 30), (3, "lrw_gjs", 200, 200), (2, "lrw", 3000, 100))
    ],
    "threads": [Scoring("threads-math-sx", steps, ",".join(_METHODS), 20_000, runs=1) for steps in (2, 3)],
    "scale": [
        Scoring("walmart-trips", 3, "lrw_gjs", 100),
        Scoring("ring-100000", 3, "lrw_gjs", 100_000),
        Scoring("ring-1000000", 3, "lrw_gjs", 1_000_000),
        Scoring("giant-50000", 2, "lrw_gjs", 10_000, budget="500MB", runs=1),
    ],
    "ranker": [Fitting("dblp", "fit"), Fitting("dblp", "suggest")],
    "ranker-large": [Fitting("walmart-trips", "fit"), Fitting("walmart-trips", "fit", "500MB")],
    "sweeps": [
        *(Scoring("dblp", 3, m, 10**power, runs=1, contenders=False) for m in _METHODS for power in (2, 3, 4, 5, 6)),
        *(
            Scoring(f"communities-{n}", 3, m, 10_000, runs=1, contenders=False)
            for m in _METHODS
            for n in (500, 2000, 8000, 32000)
        ),
        *(Scoring("dblp", k, m, 100_000, runs=1, contenders=False) for m in _METHODS for k in (1, 2, 5, 8)),
    ],
}
