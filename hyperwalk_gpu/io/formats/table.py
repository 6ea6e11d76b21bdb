"""Delimited text: one hyperedge a line, or a table under a header. Where it could be either, the user is asked."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow.compute as pc

from ..graph.sets import Sets
from . import ambiguity, tables
from .cells import ANY, SPACE, Cells, mask, matching, read_cells
from .headers import NUMBERED, Roles, assign_roles, plain
from .options import FileError, brief, warn
from .records import Records, join
from .source import Source

_SAMPLE_CELLS = 100_000


def _find_header(source: Source, cells: Cells) -> tuple[int, Roles] | None:
    """The first row that names columns. Names that come back further down are labels, so that row is data."""
    given = source.options.columns
    for index in range(min(ambiguity.TITLE_LINES + 1, len(cells))):
        row = cells.row(index)
        if (roles := assign_roles(row, given)) is None:
            continue
        below = pc.utf8_lower(pc.utf8_trim_whitespace(cells.after(index + 1).values[:_SAMPLE_CELLS]))
        named = roles.wide or [k for k in (roles.vertex, roles.members) if k is not None]
        patterns = [
            re.sub(r"\d+", r"\\d+", row[k].lower()) if re.fullmatch(NUMBERED, row[k].lower()) else plain(row[k])
            for k in named
            if re.fullmatch(r"[\w -]+", row[k], re.ASCII)
        ]
        repeats = sum(cells.row(k) == row for k in range(index + 1, min(len(cells), 200))) * len(named)
        recurs = bool(patterns) and matching(below, f"^({'|'.join(patterns)})$").sum() > repeats
        numbered = all(re.fullmatch(NUMBERED, cell.lower()) for cell in row)
        if given or (index == 0 and roles.edge is not None and re.search("id$|edge", plain(row[roles.edge]))):
            return index, roles
        if not recurs and not (numbered and len(cells) == index + 1 and cells.delimiter == SPACE):
            return index, roles
    if given:
        raise FileError(source.name, f"no header names the columns {', '.join(map(brief, given.values()))}")
    return None


def _lines(source: Source, cells: Cells) -> Records:
    records = Records(source.name, Sets.from_sizes([], []), [], cells.lines)
    return tables.fill(records, cells.offsets, cells.values)


def _graph_lines(source: Source, first: Cells, rest: Iterator[Cells]) -> Records:
    """A graph is needed whole, so the whole of it is checked."""
    start, guessing = _lines(source, first), source.options.format == "auto"
    if guessing:
        ambiguity.refuse_unclear_header(source, first, start)
        ambiguity.refuse_if_ambiguous(source, start)
    whole = join([start, *(_lines(source, cells) for cells in rest)])
    if guessing and whole is not start:
        ambiguity.warn_if_ambiguous(source, whole)
    if source.options.delimiter is None and first.delimiter not in (SPACE, ANY):
        ambiguity.warn_of_joined_labels(source, whole, first.delimiter, len(first))
    return whole


def _table(source: Source, cells: Cells, header: list[str], roles: Roles) -> Records:
    width = len(header)
    columns = [cells.column(k) for k in range(width)]
    rows, extra = cells.beyond(width)
    overflows = width - 1 == roles.members or width - 1 in roles.wide
    if len(rows) and not overflows:
        cause = f"more cells than the {width} columns ({brief(extra[0].as_py())}); quote a cell that holds a separator"
        raise FileError(source.name, cause, cells.lines[rows[0]])
    if len(rows):  # as in "id,members" above "7,a,b,c": the last column runs on
        last = int(np.diff(cells.offsets).max())
        if last * len(cells) > 50 * len(cells.values) + 10**6:
            raise FileError(source.name, f"{last:,} cells under a header of {width}", cells.lines[rows[0]])
        columns += [cells.column(k) for k in range(width, last)]
        roles = roles._replace(members=None, wide=(*(roles.wide or [width - 1]), *range(width, last)))
    return tables.from_columns(
        source.name, header, columns, roles, source.options, cells.lines, "line", cells.delimiter
    )


def read_delimited(source: Source, is_graph: bool) -> Iterator[Records]:
    layout, chunks = source.options.format, read_cells(source)
    if (first := next(chunks, None)) is None:
        return
    found = None if layout == "lines" else _find_header(source, first)
    if found is None and layout != "table":
        if is_graph:
            yield _graph_lines(source, first, chunks)
        else:
            yield from (_lines(source, cells) for cells in chain([first], chunks))
        return

    if found is None:
        header = ["edge", "vertex", "weight", "time"][: max(2, len(first.row(0)))]
        roles, start = assign_roles(header, {}) or Roles(), 0
        top = [pc.sum(pc.equal(first.column(k), first.column(k)[0])).as_py() for k in (0, 1)]
        if top == [1, 1] and len(first) > 2 and not any(re.search(r"\d", cell) for cell in first.row(0)):
            warn(source.name, f"line {first.lines[0]} is taken for a header: {brief(first.row(0))}")
            start = 1
    else:
        index, roles = found
        header, start = first.row(index), index + 1
        if index:
            warn(source.name, f"what stands above the header on line {first.lines[index]} is taken for a title")
        if is_graph and roles.members is not None and plain(header[roles.members]).startswith("candidate"):
            warn(source.name, "the header says candidates, but this is read as the graph; the graph comes first")

    def parts() -> Iterator[Records]:
        for cells in chain([first.after(start)], chunks):
            if len(cells):
                yield _table(source, _without(cells, header), header, roles)

    yield from tables.finish(parts(), roles)


def _without(cells: Cells, header: list[str]) -> Cells:
    """Drop repeats of the header, which joined exports have."""
    alike = mask(pc.equal(cells.column(0), header[0]))
    repeats = [row for row in np.flatnonzero(alike).tolist() if cells.row(row) == header]
    if not repeats:
        return cells
    kept = np.delete(np.arange(len(cells)), repeats)
    layout = Sets(cells.offsets, np.arange(len(cells.values))).take(kept)
    return Cells(cells.values.take(layout.members), layout.offsets, cells.lines[kept], cells.delimiter)
