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
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from hyperwalk_gpu.evaluation.report import markdown
from hyperwalk_gpu.kernels.triton_gpu import kernels
from hyperwalk_gpu.kernels.triton_gpu.backend import CONFIGURATIONS

TARGETS = {
    "sm_80": GPUTarget("cuda", 80, 32),
    "sm_90": GPUTarget("cuda", 90, 32),
    "gfx942": GPUTarget("hip", "gfx942", 64),
}
# The element type of each pointer; "value" is the dtype of S.
POINTERS = {
    "overlap": {"values": "value", "negentropy": "fp64", "members": "i32", "total": "fp64"},
    "pair_table": {"columns": "value", "table": "fp64"},
    "sparse_overlap": {"offsets": "i64", "columns": "i32", "values": "value", "members": "i32", "total": "fp64"},
    "reduce_pairs": {"values": "fp64", "index": "i64", "members": "i32", "out": "fp64"},
}
# Vendors' figures for the SXM parts: float32 instructions, and bytes from memory, per second.
GPUS = {"A100 80GB": ("sm_80", 19.5e12 / 2, 2.039e12), "H100": ("sm_90", 67e12 / 2, 3.35e12)}
Record = dict[str, Any]


def launches() -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each kernel, dtype and configuration that the backend can launch."""
    for name, configurations in CONFIGURATIONS.items():
        for variant, configuration in enumerate(configurations):
            dtypes = {"pair_table": [("fp32", "fp64")[variant % 2]], "reduce_pairs": ["fp64"]}
            for dtype in dtypes.get(name, ["fp32", "fp64"]):
                yield name, dtype, configuration


def compile_for(name: str, dtype: str, configuration: dict[str, Any], target: GPUTarget) -> Any:
    function, pointers = getattr(kernels, name), POINTERS[name]
    constants = {key: value for key, value in configuration.items() if key != "num_warps"}
    signature, aligned = {}, {}
    for place, parameter in enumerate(function.params):
        if parameter.name in pointers:
            signature[parameter.name] = "*" + pointers[parameter.name].replace("value", dtype)
            if not parameter.do_not_specialize_on_alignment:  # as the launcher finds for a fresh tensor
                aligned[place,] = [["tt.divisibility", 16]]
        else:
            signature[parameter.name] = "constexpr" if parameter.is_constexpr else parameter.annotation_type
    source = ASTSource(function, signature, constants, aligned)
    return triton.compile(source, target=target, options={"num_warps": configuration["num_warps"]})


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
            max(loops, key=lambda loop: (_loads(loop).total(), len(loop))),
            configuration["TILE"] ** 2 // threads,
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


def inspect(name: str, dtype: str, configuration: dict[str, Any], target: str) -> Record:
    compiled = compile_for(name, dtype, configuration, TARGETS[target])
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
        by_memory = bandwidth / (n * size * overlap["bytes"])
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
    records = [inspect(*launch, target) for target in TARGETS for launch in launches()]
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
