"""The README's first command with an empty kernel cache, against importing torch."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from .measure import Setup, number, spread, timed

_EXAMPLES = Path(__file__).parent.parent / "examples"


class Startup:
    name = "startup"

    def run(self, setup: Setup) -> dict[str, Any]:
        files = [str(_EXAMPLES / name) for name in ("coauthors.txt", "candidates.txt")]
        score = ["-m", "hyperwalk_gpu", "score", *files, "--method", "lrw,lrw_js,lrw_gjs", "--steps", "5"]
        ours: list[float] = []
        theirs: list[float] = []
        for _ in range(1 if setup.quick else 3):
            for arguments, samples in ((["-c", "import torch"], theirs), (score, ours)):
                with tempfile.TemporaryDirectory() as empty:
                    options: dict[str, Any] = {"env": os.environ | {"NUMBA_CACHE_DIR": empty}, "capture_output": True}
                    samples.append(
                        timed(
                            partial(subprocess.run, [sys.executable, *arguments], check=True, **options), setup.device
                        )[0]
                    )
        seconds, baseline = spread(ours), spread(theirs)
        row = {
            "hyperwalk score, with an empty kernel cache": f"{number(seconds['median'])} s",
            'python -c "import torch"': f"{number(baseline['median'])} s",
            "ratio": f"{number(seconds['median'] / baseline['median'])}x",
        }
        return {"seconds": seconds, "baseline": "import torch", "baseline_seconds": baseline, "row": row}
