"""Compile every Triton kernel ahead of time, with no GPU, and report what the machine code costs.

python -m benchmarks.gpu_kernels [--json]
"""

from __future__ import annotations

import json
import re
import subprocess
import sys
import tempfile
from collections import Counter
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import torch
import triton
from triton.backends.compiler import GPUTarget

import hyperwalk_gpu as hw
from hyperwalk_gpu.engine.engine import STATISTICS, Engine
from hyperwalk_gpu.engine.plan import STRATEGIES
from hyperwalk_gpu.evaluation.report import markdown
from hyperwalk_gpu.graph.candidates import Groups
from hyperwalk_gpu.graph.sets import Sets
from hyperwalk_gpu.kernels.base import LONG_SUM
from hyperwalk_gpu.kernels.triton_gpu import backend, kernels

TARGETS = {
    "sm_80": GPUTarget("cuda", 80, 32),
    "sm_90": GPUTarget("cuda", 90, 32),
    "gfx942": GPUTarget("hip", "gfx942", 64),
}
# Vendors' figures for the SXM parts: float32 instructions, and bytes from memory, per second.
GPUS = {"A100 80GB": ("sm_80", 19.5e12 / 2, 2.039e12), "H100": ("sm_90", 67e12 / 2, 3.35e12)}
Record = dict[str, Any]


def compiled_launches(target: str) -> list[tuple[str, str, dict[str, Any], Any]]:
    """The kernel, dtype, configuration and binary of everything that the backend launches.

    The backend runs on CPU tensors under a stand-in driver, so Triton's own launcher works out each signature and
    calls `triton.compile` for the target. Only the final launch is left out.
    """
    driver = mock.Mock()
    driver.get_current_target.return_value = TARGETS[target]
    driver.get_current_device.return_value = list(TARGETS).index(target)  # compiled kernels are kept by device
    triton.runtime.driver.set_active(driver)
    found: dict[str, tuple[str, str, dict[str, Any], Any]] = {}

    def compile_only(name: str, configuration: dict[str, Any], grid: tuple[int, ...], *arguments: Any) -> None:
        options = configuration | {"enable_fp_fusion": True, "grid": grid, "warmup": True}
        binary = getattr(kernels, name).run(*arguments, **options)
        values = arguments[2 if name == "sparse_overlap" else 0]
        found[binary.hash] = name, f"fp{8 * values.element_size()}", configuration, binary

    graph = hw.datasets.communities(300, 300)
    groups = Groups.from_sets(Sets.from_lists([[0, 1], [0, 1, 2], [3, 4, 5], range(16), range(LONG_SUM + 1)]))
    with mock.patch.object(backend, "launch", compile_only):
        for dtype, strategy, steps in product((torch.float32, torch.float64), STRATEGIES, ((2,), (1, 2))):
            engine = Engine(graph, steps, -1.0, graph.device, backend.TritonBackend(), dtype, 2**30, strategy)
            engine.run(groups, list(STATISTICS))
    return sorted(found.values(), key=lambda launch: (launch[:2], str(launch[2])))


def _cuobjdump(cubin: bytes, flag: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.cubin").write_bytes(cubin)
        tool = Path(triton.knobs.nvidia.cuobjdump.path)
        command = [str(tool), flag, "kernel.cubin"]
        return subprocess.run(
            command, cwd=folder, env={"PATH": str(tool.parent)}, check=True, capture_output=True, text=True
        ).stdout


def _loops(code: list[tuple[int, str]]) -> list[list[str]]:
    """The instructions of each loop, less those of the loops inside it."""
    jumps = [(address, re.search(r"BRA.* 0x([0-9a-f]+)", text)) for address, text in code]
    spans = [range(int(jump[1], 16), address + 1) for address, jump in jumps if jump and int(jump[1], 16) < address]
    return [
        [text for at, text in code if at in span and not any(at in other and len(other) < len(span) for other in spans)]
        for span in spans
    ]


def _loads(code: list[str]) -> Counter[int]:
    """Global loads, by their width in bytes."""
    found = (re.search(r"LDG\S*", text) for text in code)
    return Counter(16 if ".128" in load[0] else 8 if ".64" in load[0] else 4 for load in found if load)


def _hot_loop(name: str, dtype: str, configuration: dict[str, Any], loops: list[list[str]]) -> Record:
    """Per element: a member's column, a column of a pair, a step of a bisection, or one end of a pair."""
    threads, size = 32 * configuration["num_warps"], 4 if dtype == "fp32" else 8
    if name == "overlap":
        each = configuration["CANDIDATES"] * configuration["WIDTH"] // threads
        loop = max(
            (loop for loop in loops if not any("SHFL" in text for text in loop)), key=lambda loop: _loads(loop)[16]
        )
        elements = 16 * _loads(loop)[16] // size
        extra = {"per_column": max(len(loop) for loop in loops if any("SHFL" in text for text in loop)) / each}
    elif name == "pair_table":
        loop, each, extra = (
            max(loops, key=len),
            configuration["LOW"] * configuration["HIGH"] // threads,
            {},
        )
        elements = each  # the loop is not unrolled
    else:
        innermost = [loop for loop in loops if _loads(loop) and not any("SHFL" in t or "BAR" in t for t in loop)]
        width = 4 if name == "sparse_overlap" else 8
        loop, extra = min((loop for loop in innermost if _loads(loop)[width]), key=len), {}
        elements = _loads(loop)[width] // (1 if name == "sparse_overlap" or configuration["TABLE"] else 2)
    loaded = sum(width * count for width, count in _loads(loop).items())
    return {"instructions": len(loop) / elements, "bytes": loaded / elements} | extra


def inspect(name: str, dtype: str, configuration: dict[str, Any], compiled: Any, target: str) -> Record:
    variant = " ".join(f"{key}={configuration[key]}" for key in ("LONG", "TABLE", "MEMBERS") if key in configuration)
    record: Record = {"kernel": name, "dtype": dtype, "variant": variant, "target": target}
    if target == "gfx942":
        assembly = compiled.asm["amdgcn"]
        registers, spills = (int(re.findall(rf"\.vgpr_{key}count:\s*(\d+)", assembly)[0]) for key in ("", "spill_"))
        return record | {"registers": registers, "spills": spills, "atomics": assembly.count("_atomic_")}
    usage = dict(re.findall(r"(REG|STACK|LOCAL):(\d+)", _cuobjdump(compiled.asm["cubin"], "-res-usage")))
    listing = _cuobjdump(compiled.asm["cubin"], "-sass")
    code = [(int(address, 16), text) for address, text in re.findall(r"/\*([0-9a-f]{4,})\*/\s+(.*?);", listing)]
    return record | {
        "registers": int(usage["REG"]),
        "spills": int(usage["STACK"]) + int(usage["LOCAL"]),
        "atomics": len(re.findall(r"\b(ATOM|RED)G?\.", listing)),
        "load_bits": sorted(8 * width for width in _loads([text for _, text in code])),
        **_hot_loop(name, dtype, configuration, _loops(code)),
    }


def roofline(records: list[Record], n: int = 4695, size: int = 5) -> str:
    """Upper bounds from issue rate and bandwidth, for a graph of n vertices and candidates of one size."""
    rows = []
    for gpu, (target, issue, bandwidth) in GPUS.items():
        plain = [
            r for r in records if (r["target"], r["dtype"]) == (target, "fp32") and "LONG=True" not in r["variant"]
        ]
        overlap, table = (next(r for r in plain if r["kernel"] == name) for name in ("overlap", "pair_table"))
        by_issue = issue / (n * (size * overlap["instructions"] + overlap["per_column"]))
        by_memory = bandwidth / (n * size * 4)  # the other loads are one broadcast value per row
        rows.append(
            [
                gpu,
                f"{by_memory / 1e6:.0f}M",
                f"{by_issue / 1e6:.0f}M",
                f"{n**3 / 2 * table['instructions'] / issue * 1e3:.0f} ms",
            ]
        )
    return markdown(["model of", "lrw_gjs/s, rows from memory", "lrw_gjs/s, rows from cache", "whole pair table"], rows)


def main() -> None:
    records = [inspect(*launch, target) for target in TARGETS for launch in compiled_launches(target)]
    if "--json" in sys.argv:
        print(json.dumps(records))
        return
    rows = []
    for first in (record for record in records if record["target"] == "sm_80"):
        alike = [r for r in records if all(r[key] == first[key] for key in ("kernel", "dtype", "variant"))]
        per_column = f" + {first['per_column']:.0f} a column" if "per_column" in first else ""
        rows.append(
            [
                f"{first['kernel']} {first['dtype']} {first['variant']}".strip(),
                " / ".join(str(r["registers"]) for r in alike),
                sum(r["spills"] for r in alike),
                ", ".join(map(str, first["load_bits"])),
                f"{first['instructions']:.1f}{per_column}",
                f"{first['bytes']:.2f}",
            ]
        )
    print(f"triton {triton.__version__}; registers for {' / '.join(TARGETS)}; the last three columns for sm_80\n")
    print(
        markdown(["kernel", "registers", "spills", "load bits", "instructions", "bytes"], rows),
        roofline(records),
        sep="\n\n",
    )


if __name__ == "__main__":
    main()
