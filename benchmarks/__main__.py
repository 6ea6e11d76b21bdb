"""Run the cases, each in a process of its own so that its peak memory is its own."""

from __future__ import annotations

import argparse
import json
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from hyperwalk_gpu.runtime.devices import resolve_device

from . import report
from .cases import GROUPS
from .measure import machine
from .scoring import Setup


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--device", default="cpu", help="cpu, cuda or cuda:N")
    parser.add_argument("--quick", action="store_true", help="small cases, once each; the targets do not apply")
    parser.add_argument("--data", default=os.environ.get("HYPERWALK_DATA"), help="a folder with paper/ and large/")
    parser.add_argument("--only", default=",".join(GROUPS), help="comma-separated, from: %(default)s")
    parser.add_argument("--output", type=Path, default=Path("benchmark-results"), help="the folder for the results")
    arguments = parser.parse_args()
    if unknown := set(arguments.only.split(",")) - set(GROUPS):
        parser.error(f"unknown group {unknown.pop()!r}")
    try:
        setup = Setup(arguments.data or None, resolve_device(arguments.device), arguments.quick)
    except ValueError as error:
        parser.error(str(error))
    arguments.output.mkdir(parents=True, exist_ok=True)
    hardware, records = machine(setup.device), []
    for group in arguments.only.split(","):
        alone = 1 if group != "sweeps" and not setup.quick else None
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=alone) as pool:
            for case in GROUPS[group]:
                record = {"group": group, "case": case.name} | pool.submit(case.run, setup).result()
                records.append(record | {"target": None} if setup.quick else record)
                print(f"{case.name}: {record['seconds']['median']:.3g} s", file=sys.stderr)
                results = {"version": 1, "machine": hardware, "quick": setup.quick, "cases": records}
                (arguments.output / "results.json").write_text(json.dumps(results, indent=1))
    if any(record["group"] == "sweeps" for record in records):
        report.draw(records, hardware, str(arguments.output / "throughput.png"))
    print(report.table(records), "\n* extrapolated from a sample", sep="\n")


if __name__ == "__main__":
    main()
