"""Results as a table and a picture."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from hyperwalk_gpu.evaluation.report import markdown
from hyperwalk_gpu.io.pictures import figure

Record = dict[str, Any]


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _row(record: Record) -> list[str]:
    seconds, name = record["seconds"], record["case"]
    if "method" in record:
        name = "/".join([record["graph"], *name.split("/")[1:3], str(record["candidates"]), *name.split("/")[4:]])
    time = _number(seconds["median"])
    time += f" ({_number(seconds['min'])}-{_number(seconds['max'])})" if seconds["runs"] > 1 else ""
    baseline = ratio = ""
    if "ratio" in record:
        baseline = (
            f"{record['baseline']} {_number(record['baseline_seconds']['median'])}" + "*" * record["extrapolated"]
        )
        ratio = f"{_number(record['ratio'])}x"
        if target := record["target"]:
            ratio += f" (target {_number(target)}x{'' if record['ratio'] >= target else ', missed'})"
    others = ", ".join(f"{other} {_number(t['median'])}" for other, t in record.get("other_strategies", {}).items())
    return [
        name,
        time,
        _number(record["walk_seconds"]["median"]) if "walk_seconds" in record else "",
        f"{record['peak_bytes'] / 1e9:.2f}" if "peak_bytes" in record else "",
        baseline,
        ratio,
        record.get("note") or record["strategy"] + (f"; {others}" if others else ""),
    ]


def table(records: Sequence[Record]) -> str:
    header = ["case", "seconds", "of it walk", "peak GB", "baseline, seconds", "ratio", "strategy; others, seconds"]
    return markdown(header, [_row(record) for record in records if record["group"] != "sweeps"])


def draw(records: Sequence[Record], machine: Record, path: str) -> None:
    sweeps = [record for record in records if record["group"] == "sweeps"]
    fixed = [record for record in sweeps if record["case"].startswith("dblp")]
    panels = {
        "candidates": [record for record in fixed if record["steps"] == 3],
        "vertices": [record for record in sweeps if record not in fixed],
        "steps": [record for record in fixed if record["case"].endswith("/100000")],
    }
    with figure(path, 1, 3) as (axes,):
        for plot, (along, points) in zip(axes, panels.items(), strict=True):
            for method in dict.fromkeys(point["method"] for point in points):
                line = sorted(
                    (p[along], p["candidates"] / p["seconds"]["median"]) for p in points if p["method"] == method
                )
                plot.plot(*zip(*line, strict=True), marker="o", label=method)
            last = points[-1]
            parts = {"vertices": last["graph"], "candidates": f"{last['candidates']:,} candidates", "steps": "K = 3"}
            plot.set(
                xscale="linear" if along == "steps" else "log", yscale="log", xlabel="K" if along == "steps" else along
            )
            plot.set_title(", ".join(text for key, text in parts.items() if key != along))
            low, high = plot.get_ylim()
            plot.locator_params(axis="y", subs=(1,) if high > 50 * low else (1, 2, 5))
            for axis in (plot.yaxis, *([plot.xaxis] if along != "steps" else [])):
                axis.set_major_formatter("{x:,.0f}")
                axis.set_minor_formatter("")
            plot.grid()
            plot.legend()
        where = f"{machine['threads']} CPU threads" if machine["device"] == "cpu" else machine["device"]
        axes[0].set_ylabel(f"candidates/s, walk included ({where})")
