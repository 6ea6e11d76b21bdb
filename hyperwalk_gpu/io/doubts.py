"""Signs that a graph read as one hyperedge a line was meant as something else."""

from __future__ import annotations

import re

import numpy as np

from . import tables
from .cells import Cells
from .headers import looks_like_header
from .options import FileError, brief, warn
from .records import Records
from .source import Source

TITLE_LINES = 6
_SEPARATORS = re.compile(r"[\s,;]+")


def refuse_unclear_header(source: Source, cells: Cells, records: Records) -> None:
    top, below = np.split(records.sets.members, [records.sets.offsets[1]])
    if looks_like_header(cells.row(0)) and len(below) and not np.isin(top, below).any():
        other = f", or use {source.options.flag('format')} lines if line {cells.lines[0]} is no header"
        raise tables.unclear_columns(source.name, cells.row(0), source.options, other)


def refuse_if_ambiguous(source: Source, records: Records) -> None:
    """A graph without a header that looks like another layout."""
    sets, flag = records.sets, source.options.flag("format")
    labels = [str(label) for label in records.labels]
    whole = np.array([label.isascii() and label.isdigit() for label in labels], dtype=bool)
    decimal = np.array([bool(re.fullmatch(r"\d*[.,]\d+", label)) for label in labels], dtype=bool)
    words = sets.sum(~(whole | decimal)[sets.members])
    top = int(np.flatnonzero(words).max(initial=-1)) + 1
    if 0 < top <= TITLE_LINES and len(sets) - top >= (3 if (words == sets.sizes)[:top].all() else 10):
        skip = f"{source.options.flag('skip')} {records.place(top - 1)}"
        raise records.error(0, f"words above lines of numbers may be a title: use {skip}, or {flag} lines to keep them")

    if len(sets) >= 10 and not words.any() and sets.sizes[0] in (2, 3) and whole.all():
        edges, vertices = (int(labels[code][:18]) for code in sets.members[:2])
        if len(sets) - 1 in (edges, edges + vertices) and len(labels) <= vertices + 3:
            raise records.error(0, f"this looks like a hMETIS header; use {flag} hmetis, or {flag} lines if it is not")

    width = int(sets.sizes[0]) if len(sets) else 0
    if width not in (2, 3, 4) or (sets.sizes != width).any():
        return
    columns = sets.members.reshape(-1, width).T
    groups = len(np.unique(columns[0]))
    apart = len(np.intersect1d(columns[0], columns[1])) == 0
    grouped = groups >= 2 and len(sets) >= 2 * groups
    if width == 2 and grouped and (apart or whole.all()):
        raise FileError(
            source.name,
            f"two columns may be pairs of vertices ({flag} lines) or an edge and a vertex ({flag} table); say which",
        )
    numeric = (whole | decimal)[columns[2:]].all() and width > 2
    if numeric and (
        (decimal[columns[2]].any() and not decimal[columns[1]].any()) or (grouped and apart and words.any())
    ):
        raise FileError(
            source.name,
            f"the third column looks like weights; use {flag} table for edge, vertex and weight, add a header such "
            f"as source,target,weight for pairs, or use {flag} lines if these are all vertices",
        )


def warn_if_ambiguous(source: Source, records: Records) -> None:
    """For the whole of a large file whose start was clear. That is weaker evidence, so it refuses nothing."""
    try:
        refuse_if_ambiguous(source, records)
    except FileError as error:
        warn(source.name, f"read as one hyperedge a line, but {str(error).removeprefix(source.name).lstrip(',: ')}")


def warn_of_joined_labels(source: Source, records: Records, delimiter: str, checked: int) -> None:
    """A label that may be several: its parts are all labels or numbers, or it fills a line past the `checked` ones."""
    known, sets = set(records.labels), records.sets
    several = [code for code, label in enumerate(records.labels) if _SEPARATORS.search(str(label))]
    joined = [
        code
        for code in several
        if all(part in known or part.isdigit() for part in _SEPARATORS.split(str(records.labels[code])))
    ]
    alone = np.repeat((sets.sizes == 1) & (np.arange(len(sets)) >= checked), sets.sizes)
    if (doubtful := np.isin(sets.members, joined) | (alone & np.isin(sets.members, several))).any():
        member = int(doubtful.argmax())
        label, line = brief(records.labels[sets.members[member]]), records.place(sets.owner(member))
        flag = source.options.flag("delimiter")
        warn(source.name, f"line {line}: {label} is one label, as only {delimiter!r} separates; {flag} settles it")
