"""Numba's cache of compiled kernels, made to notice every edit and to survive damage."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


@cache
def sources_digest() -> str:
    """Of all that a kernel may inline. Numba's own stamp covers only the file that defines the kernel."""
    folder = Path(__file__).parent
    sources = [*sorted(folder.glob("*.py")), folder.parent / "base.py"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources if path.is_file())).hexdigest()


@cache
def _announce() -> None:
    logging.getLogger("hyperwalk_gpu").info("compiling CPU kernels for this job; they are cached for later runs")


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, sources_digest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """None has the kernel compiled again."""
        try:
            loaded = super().load_overload(signature, context)
        except Exception:  # unpickling an empty or damaged file can raise anything
            loaded = None
            with suppress(OSError):
                self.flush()
        if loaded is None:
            _announce()
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk, or an index that could not be replaced: the kernel still runs
            super().save_overload(signature, compiled)
