"""Benson's simplices, hMETIS and MatrixMarket. Their vertices are numbered from 1, and keep those numbers."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse as sp

from ..graph.sets import Sets
from ..runtime import limits
from .cells import SPACE, Cells, matching, split, split_lines
from .numbers import parse_numbers
from .options import FileError, Options, brief, warn
from .records import Records
from .source import Source

BENSON = re.compile(r"(.*?)(nverts|simplices|times|node-labels)\.txt(\.gz)?")


def _cells(source: Source) -> Cells:
    lines = split_lines(source.text())
    keep = matching(lines, r"^\s*[^\s%#]")
    return split(source.name, lines.filter(keep), np.flatnonzero(keep) + 1, SPACE, quotes=False)


def _refuse(name: str, cells: Cells, cell: int, cause: str) -> FileError:
    return FileError(name, cause, cells.lines[np.searchsorted(cells.offsets, cell, side="right") - 1])


def _integers(name: str, cells: Cells, chosen: np.ndarray | None = None) -> np.ndarray:
    values = cells.values if chosen is None else cells.values.take(chosen)
    if len(bad := np.flatnonzero(~matching(values, r"^[0-9]{1,18}$"))):
        cell = int(bad[0] if chosen is None else chosen[bad[0]])
        raise _refuse(name, cells, cell, f"expected a whole number, not {brief(cells.values[cell].as_py())}")
    return np.array(pc.cast(values, pa.int64()).to_numpy())


def _numbers(name: str, cells: Cells, chosen: np.ndarray, what: str) -> np.ndarray:
    values = cells.values.take(chosen)
    return parse_numbers(values, what, " ", lambda row, cause: _refuse(name, cells, chosen[row], cause))


def _check_claim(name: str, claimed: int, entries: int, what: str, line: int | None = None) -> None:
    if claimed > entries + limits.MAX_UNUSED:
        cause = f"it claims {claimed:,} {what} for {entries:,} entries; at most {limits.MAX_UNUSED:,} may be unused"
        raise FileError(name, cause, line)


def _check_range(name: str, cells: Cells, chosen: np.ndarray, count: int, what: str) -> np.ndarray:
    """Numbers from 1 to `count`, as indices from 0."""
    numbers = _integers(name, cells, chosen)
    if len(bad := np.flatnonzero((numbers < 1) | (numbers > count))):
        raise _refuse(name, cells, chosen[bad[0]], f"the {what} {numbers[bad[0]]} is outside the header's 1 to {count}")
    return numbers - 1


def benson_files(path: str) -> dict[str, str]:
    """The files of a data set, given its folder, its common prefix or any one of them. Empty if it is none."""
    prefix = path + "-"
    if os.path.isdir(path):
        found = [match for name in sorted(os.listdir(path)) if (match := BENSON.fullmatch(name))]
        prefixes = {match[1] for match in found if match[2] == "nverts"}
        if len(prefixes) != 1:
            return {}
        prefix = os.path.join(path, prefixes.pop())
    elif match := BENSON.fullmatch(path):
        prefix = match[1]
    elif os.path.exists(path):
        return {}
    parts = ("nverts", "simplices", "times", "node-labels")
    files = {p: prefix + p + end for p in parts for end in (".txt.gz", ".txt") if os.path.isfile(prefix + p + end)}
    return files if "nverts" in files or path.endswith(("-simplices.txt", "-simplices.txt.gz")) else {}


def read_benson(path: str, options: Options) -> Records:
    files = benson_files(path)
    for part in ("nverts", "simplices"):
        if part not in files:
            raise FileError(path, f"Benson's format needs a file NAME-{part}.txt beside the others")
    cells = {}
    for part in files.keys() - {"node-labels"}:
        with Source(files[part], options) as source:
            cells[part] = _cells(source)
    sizes, members = (_integers(files[part], cells[part]) for part in ("nverts", "simplices"))
    if (total := sum(sizes.tolist())) != len(members):
        raise FileError(files["simplices"], f"it has {len(members):,} vertices, but the sizes add up to {total:,}")
    ids, codes = np.unique(members, return_inverse=True)
    records = Records(files["nverts"], Sets.from_sizes(sizes, codes), ids.tolist(), unit="simplex")
    if "times" in files:
        records.times = _numbers(files["times"], cells["times"], np.arange(len(cells["times"].values)), "time")
        if len(records.times) != len(sizes):
            raise FileError(files["times"], f"it has {len(records.times):,} times for {len(sizes):,} simplices")
    if "node-labels" in files:
        records.labels = _benson_labels(files["node-labels"], options, records.labels)
    return records


def _benson_labels(path: str, options: Options, ids: Sequence[Hashable]) -> Sequence[Hashable]:
    names: dict[Hashable, str] = {}
    with Source(path, options) as source:
        for number, line in enumerate(source.text().decode().split("\n"), 1):
            if match := re.fullmatch(r"([0-9]{1,18})\s+(.*)", line.strip()):
                names[int(match[1])] = match[2]
            elif line.strip():
                raise FileError(path, f"expected a number and a label, not {brief(line)}", number)
    return distinct_names(path, [names.get(vertex, str(vertex)) for vertex in ids], ids)


def distinct_names(name: str, labels: Sequence[Hashable], numbers: Sequence[Hashable]) -> Sequence[Hashable]:
    if len(set(labels)) == len(numbers) == len(labels):
        return labels
    warn(name, "the vertices' names are not one to one, so their numbers are used as labels")
    return numbers


def read_hmetis(source: Source) -> Records:
    name, cells = source.name, _cells(source)
    header = _integers(name, cells, np.arange(cells.offsets[1])).tolist() if len(cells) else []
    if len(header) not in (2, 3) or header[2:] not in ([], [0], [1], [10], [11]):
        cause = "a hMETIS header holds the numbers of hyperedges and vertices, and optionally 1, 10 or 11"
        raise FileError(name, cause, cells.lines[0] if len(cells) else 1)
    edges, vertices, kind = (*header, 0)[:3]
    _check_claim(name, vertices, len(cells.values), "vertices", cells.lines[0])
    expected = edges + vertices * (kind >= 10)  # vertex weights follow, and play no part in a walk
    if len(cells) - 1 != expected:
        raise FileError(name, f"the header promises {expected:,} lines, but {len(cells) - 1:,} follow", cells.lines[0])
    layout = Sets(cells.offsets, np.arange(len(cells.values))).take(np.arange(1, edges + 1))
    weights = None
    if kind % 10:
        weights = _numbers(name, cells, layout.members[layout.offsets[:-1]], "weight")
        layout = layout.keep(layout.positions > 0)
    sets = Sets(layout.offsets, _check_range(name, cells, layout.members, vertices, "vertex"))
    return Records(name, sets, range(1, vertices + 1), cells.lines[1 : edges + 1], weights=weights)


def from_entries(name: str, matrix: sp.coo_array, transpose: bool, first: int) -> Records:
    """Rows are vertices, labelled from `first`; a column's non-zeros are a hyperedge."""
    matrix = matrix.T if transpose else matrix
    for count, what in zip(matrix.shape, ("vertices", "hyperedges"), strict=True):
        _check_claim(name, count, matrix.nnz, what)
    if len(bad := np.flatnonzero(~np.isfinite(matrix.data))):
        place = f"vertex {matrix.row[bad[0]] + first}, hyperedge {matrix.col[bad[0]] + first}"
        raise FileError(name, f"the entry for {place} is {matrix.data[bad[0]]}")
    filled = matrix.data != 0
    sets = Sets.from_owners(matrix.col[filled], matrix.row[filled], matrix.shape[1])
    return Records(name, sets, range(first, first + matrix.shape[0]), unit="column")


def read_matrix_market(source: Source) -> Records:
    """Parsed here, not by SciPy, whose reader allocates whatever a header claims and names no line."""
    name, banner = source.name, source.head_text.lower().replace("\r", "\n").partition("\n")[0].split()
    if len(banner) != 5 or banner[:2] != ["%%matrixmarket", "matrix"] or banner[2] not in ("coordinate", "array"):
        raise FileError(name, "expected a banner such as %%MatrixMarket matrix coordinate pattern general", 1)
    if banner[3] not in ("pattern", "integer", "real", "double") or banner[4] != "general":
        raise FileError(name, f"a {banner[3]} {banner[4]} matrix is no incidence matrix of vertices by hyperedges", 1)
    cells, listed = _cells(source), banner[2] == "coordinate"
    header = _integers(name, cells, np.arange(cells.offsets[1])).tolist() if len(cells) else []
    if len(header) != 2 + listed:
        raise FileError(name, f"expected a line of {2 + listed} sizes", cells.lines[0] if len(cells) else 1)
    count, width = (header[2], 2 + (banner[3] != "pattern")) if listed else (header[0] * header[1], 1)
    if len(cells) - 1 != count:
        raise FileError(name, f"the header promises {count:,} entries, but {len(cells) - 1:,} follow", cells.lines[0])
    if len(bad := np.flatnonzero(np.diff(cells.offsets)[1:] != width)):
        raise FileError(name, f"expected {width} numbers on the line", cells.lines[bad[0] + 1])
    _check_claim(name, max(header[:2]), count, "rows or columns", cells.lines[0])
    starts = cells.offsets[1:-1]
    values = np.ones(count) if width == 2 else _numbers(name, cells, starts + width - 1, "entry")
    if listed:
        places = [_check_range(name, cells, starts + k, header[k], what) for k, what in enumerate(("row", "column"))]
    else:
        places = list(np.divmod(np.arange(count), max(1, header[0]))[::-1])
    return from_entries(name, sp.coo_array((values, places), shape=header[:2]), source.options.transpose, 1)
