"""Pictures, with matplotlib from the extra [plot]."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from .evaluation.metrics import cumulative_counts
from .evaluation.protocol import Record, group
from .io.atomic import atomic_output, check_writable
from .io.terminal import printable
from .limits import check_choice

if TYPE_CHECKING:
    from .search.explanation import Explanation

_MARKERS = "osD^vP*Xh<>"


def _kind(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower() or "png"


def check_target(path: str | None) -> None:
    """Fail before the work, and not after it."""
    if path is not None:
        if find_spec("matplotlib") is None:
            raise ValueError("plots need matplotlib, from the extra [plot]: pip install matplotlib")
        check_choice("image format", _kind(path), ("png", "svg", "pdf", "jpg", "jpeg"))
        check_writable(path)


@contextmanager
def figure(path: str, rows: int, columns: int) -> Iterator[Any]:
    """Yields the axes [rows, columns], and then saves the picture."""
    check_target(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False, "axes.formatter.use_mathtext": False, "grid.alpha": 0.3}):
        picture = Figure(figsize=(5 * columns, 4 * rows), layout="constrained")
        yield picture.subplots(rows, columns, squeeze=False)
        with atomic_output(path) as stream:
            picture.savefig(stream, format=_kind(path), dpi=100)


def curves(records: Sequence[Record], path: str) -> None:
    """ROC and precision-recall curves, averaged over the trials; a row for each alpha."""
    by_alpha, grid = group(records, ("alpha",)), np.linspace(0, 1, 401)
    with figure(path, len(by_alpha), 2) as axes:
        for (roc, precision), ((alpha,), part) in zip(axes, by_alpha.items(), strict=True):
            for (method,), trials in group(part, ("method",)).items():
                counts = [cumulative_counts(*trial["scores"]) for trial in trials]
                rates = np.mean([np.interp(grid, f / f[-1], t / t[-1]) for t, f in counts], axis=0)
                shares = [(t[1:] / (t + f)[1:])[np.searchsorted(t[1:] / t[-1], grid)] for t, f in counts]
                auroc, average = (np.mean([trial[name] for trial in trials]) for name in ("auroc", "average_precision"))
                roc.plot([0, *grid], [0, *rates], label=f"{method} (AUROC {auroc:.3f})")
                precision.plot(grid, np.mean(shares, axis=0), label=f"{method} (AP {average:.3f})")
            suffix = "" if alpha is None else f", alpha = {alpha}"
            roc.plot([0, 1], [0, 1], ":", color="grey")
            roc.set(title=f"ROC{suffix}", xlabel="false positive rate", ylabel="true positive rate")
            precision.set(title=f"Precision-recall{suffix}", xlabel="recall", ylabel="precision", ylim=(0, 1.03))
            roc.legend(loc="lower right")
            precision.legend(loc="lower left")


def observed_fractions(points: Sequence[Record], path: str) -> None:
    """The paper's Figure 1."""
    by_dataset = group(points, ("dataset",))
    with figure(path, len(by_dataset), 2) as axes:
        for row, ((dataset,), part) in zip(axes, by_dataset.items(), strict=True):
            for plot, (metric, title) in zip(row, (("auroc", "AUROC"), ("f1", "F1")), strict=True):
                for marker, ((method,), line) in zip(_MARKERS, group(part, ("method",)).items(), strict=False):
                    plot.plot(
                        [p["observed"] for p in line], [p[metric] for p in line], marker=marker, ms=4, label=method
                    )
                plot.set(title=dataset, xlabel="observed fraction", ylabel=title)
                plot.grid()
            row[0].legend(ncols=2, loc="lower right")


def explanation(result: Explanation, top: int, path: str) -> None:
    def names(labels: Sequence[object]) -> list[str]:
        return [printable(str(label))[:24] for label in labels]

    with figure(path, 1, 2) as ((pairs, shares),):
        places = range(len(result.members))
        image = pairs.imshow(
            np.ma.masked_array(result.pair_similarity, np.eye(len(places), dtype=bool)), vmin=0, vmax=1, cmap="Blues"
        )
        pairs.figure.colorbar(image, shrink=0.8)
        pairs.set_xticks(places, names(result.members), rotation=45, ha="right")
        pairs.set_yticks(places, names(result.members))
        for (i, j), value in np.ndenumerate(result.pair_similarity):
            if i != j and len(places) <= 8:
                pairs.text(j, i, f"{value:.2f}", ha="center", va="center", color="white" if value > 0.6 else "black")
        weakest = "" if result.weakest_member is None else f"; weakest: {names([result.weakest_member])[0]}"
        pairs.set_title(f"JS similarity{weakest}")
        shown = names(result.shared_vertices[:top])
        shares.barh(range(len(shown)), result.shares["lrw_js"][:top], tick_label=shown or None)
        shares.invert_yaxis()
        shares.set(
            title="Shared vertices" if shown else "No shared vertex",
            xlabel=f"part of lrw_js = {result.scores['lrw_js']:.4f}",
        )
