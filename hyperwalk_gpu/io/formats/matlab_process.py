"""A script for matlab.py: a MATLAB file on standard input, the chosen matrix as .npz on standard output."""

from __future__ import annotations

import io
import json
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp


def _variables(struct_: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each numeric matrix, with its dotted name and the metabolite names beside it."""
    for key, value in struct_.items():
        if isinstance(value, dict):
            yield from _variables(value, f"{prefix}{key}.")
        elif (sp.issparse(value) or isinstance(value, np.ndarray)) and value.ndim == 2 and value.dtype.kind in "biuf":
            yield prefix + key, value, struct_.get("mets")


def extract(data: bytes, variable: str) -> bytes:
    """Without a single match for `variable`, the result only lists the matrices."""
    found = {key: rest for key, *rest in _variables(scipy.io.loadmat(io.BytesIO(data), simplify_cells=True))}
    for matrix, _ in found.values():
        if sp.issparse(matrix):
            matrix.check_format(full_check=True)
    if variable:
        names = [key for key in found if variable in (key, key.rpartition(".")[2])]
    else:
        names = [key for key in found if key.rpartition(".")[2] in ("S", "H")] or list(found)
    about: dict[str, Any] = {"matrices": list(found)}
    arrays, out = {}, io.BytesIO()
    if len(names) == 1:
        matrix, metabolites = found[names[0]]
        entries = sp.coo_array(matrix)
        about["shape"] = list(map(int, entries.shape))
        arrays = {"values": entries.data, "rows": entries.row, "columns": entries.col}
        if isinstance(metabolites, np.ndarray):
            about["metabolites"] = [str(metabolite).strip() for metabolite in metabolites.ravel()]
    np.savez(out, about=json.dumps(about), **arrays)
    return out.getvalue()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.stdout.buffer.write(extract(sys.stdin.buffer.read(), sys.argv[1]))
