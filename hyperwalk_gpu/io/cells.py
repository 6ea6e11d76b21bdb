"""Splitting delimited text into cells. Text without quotes never passes through a Python loop."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..graph.sets import Sets, offsets_of
from .headers import assign_roles
from .options import FileError, brief, warn
from .source import Source

SPACE = " "  # runs of spaces and tabs
ANY = " ,;"  # runs of those, commas and semicolons
_MARKS = "\t;,"  # in order of precedence
_QUOTED = r'"(?:[^"]|"")*"'


@dataclass
class Cells:
    """Row r holds values[offsets[r]:offsets[r + 1]], untrimmed, and stood on line lines[r]."""

    values: pa.Array
    offsets: np.ndarray
    lines: np.ndarray
    delimiter: str

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        """Trimmed, without the empty cells at its end."""
        cells = [cell.strip() for cell in self.values[self.offsets[index] : self.offsets[index + 1]].to_pylist()]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def after(self, rows: int) -> Cells:
        start = self.offsets[rows]
        return Cells(self.values[start:], self.offsets[rows:] - start, self.lines[rows:], self.delimiter)

    def column(self, index: int) -> pa.Array:
        """Trimmed; null where a row is too short or the cell is empty."""
        places = self.offsets[:-1] + index
        return blank_to_null(self.values.take(pa.array(places, mask=places >= self.offsets[1:])))

    def beyond(self, width: int) -> tuple[np.ndarray, pa.Array]:
        """The rows and values of the filled cells past the first `width` columns."""
        layout = Sets(self.offsets, np.arange(len(self.values)))
        extra = np.flatnonzero(layout.positions >= width)
        values = blank_to_null(self.values.take(extra))
        return layout.owners[extra[mask(values.is_valid())]], values.drop_null()


def mask(flags: pa.Array) -> np.ndarray:
    return np.asarray(pc.fill_null(flags, False).to_numpy(zero_copy_only=False))


def matching(texts: pa.Array, pattern: str) -> np.ndarray:
    return mask(pc.match_substring_regex(texts, pattern))


def blank_to_null(texts: pa.Array) -> pa.Array:
    texts = pc.utf8_trim_whitespace(texts)
    return pc.if_else(pc.equal(texts, ""), None, texts)


def split_lines(data: bytes) -> pa.Array:
    """Each line with its line feed, sharing the bytes."""
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == 10) + 1
    offsets = np.concatenate([[0], ends]).astype(np.int32)
    return pa.Array.from_buffers(pa.string(), len(ends), [None, pa.py_buffer(offsets), pa.py_buffer(data)])


def detect_delimiter(name: str, lines: pa.Array, numbers: np.ndarray, flag: str, unit: str = "line") -> str:
    """The separator on the most lines. Where lines disagree, and no label seems to hold a separator, any separates."""
    bare = pc.ascii_trim(pc.replace_substring_regex(lines, _QUOTED, "q"), " \n")
    inner = pc.ascii_trim(bare, " \t")
    found = {mark: mask(pc.match_substring(bare, mark)) for mark in _MARKS}
    best = max(_MARKS, key=lambda mark: found[mark].sum())
    if not found[best].any() or (best == "\t" and not matching(inner, "[\t;,]").any() and not found[best].all()):
        return SPACE
    only_ids = not matching(bare, r"[^0-9\s,;]").any() and (best == "," or not (found[best] & found[","]).any())
    if only_ids and (matching(bare, r"[0-9] +[0-9]") | (~found[best] & matching(inner, "[\t;,]"))).any():
        return ANY
    strays = np.flatnonzero(~found[best] & matching(inner, r"[\s;,]"))
    holds_separator = found[best] & matching(bare, rf"[^ {best}] +[^ {best}]|[{_MARKS.replace(best, '')}]")
    if not len(strays):
        return best
    top = int(found[best].argmax())
    if strays[-1] < top and assign_roles(lines[top].as_py().replace('"', "").split(best), {}):
        return best  # the others are a title above a header
    if holds_separator.any() and 2 * found[best].sum() >= len(lines):
        warn(name, f"{unit} {numbers[strays[0]]} lacks the separator {best!r}, so it is one label; {flag} sets another")
        return best
    if holds_separator.any():
        line = int(numbers[np.argmax(holds_separator)])
        cause = f"{best!r} may separate labels or be part of one, as most lines lack it; say which with {flag}"
        raise FileError(name, cause, line, unit)
    warn(name, f"{unit} {numbers[strays[0]]} has another separator than {best!r}, so all separate; {flag} sets one")
    return ANY


def split(name: str, lines: pa.Array, numbers: np.ndarray, delimiter: str, quotes: bool = True) -> Cells:
    if quotes and pc.any(pc.match_substring(lines, '"')).as_py():
        rows = _split_runs if delimiter in (SPACE, ANY) else _split_csv
        parsed = list(rows(name, lines.to_pylist(), numbers, delimiter))
        values = pa.array([cell for _, row in parsed for cell in row], pa.string())
        sizes = np.array([len(row) for _, row in parsed], dtype=np.int64)
        return Cells(values, offsets_of(sizes), np.array([line for line, _ in parsed], dtype=np.int64), delimiter)
    if delimiter == ANY:
        lines = pc.replace_substring(pc.replace_substring(lines, ",", " "), ";", " ")
    if delimiter in (SPACE, ANY):
        lists = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        lists = pc.split_pattern(pc.ascii_rtrim(lines, "\n"), delimiter)
    return Cells(lists.flatten(), lists.offsets.to_numpy().astype(np.int64), numbers, delimiter)


def _split_runs(name: str, lines: list[str], numbers: np.ndarray, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    gaps = rf"\t\n{delimiter}"
    token = re.compile(rf'"((?:[^"]|"")*+)"(?![^{gaps}])|([^{gaps}]+)')
    for number, line in zip(numbers.tolist(), lines, strict=True):
        row = []
        for match in token.finditer(line):
            if match[2] and match[2].startswith('"'):
                raise FileError(name, f"the quote in {brief(match[2])} is not closed at the end of a label", number)
            row.append(match[2] or match[1].replace('""', '"'))
        yield number, row


def _split_csv(name: str, lines: list[str], numbers: np.ndarray, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    mark = re.escape(delimiter)
    padded = re.compile(rf'((?:^|{mark}) *+"(?:[^"]|"")*+") +(?={mark}|$)')
    tidy = (padded.sub(r"\1", line) if '" ' in line else line for line in lines)
    reader = csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=True)
    start = 0
    try:
        for row in reader:
            yield numbers[start], row
            start = reader.line_num
    except csv.Error as error:
        raise FileError(name, f"a quote is not closed at the end of its cell ({error})", numbers[start]) from error


def _content(source: Source, first: int, data: bytes) -> tuple[pa.Array, np.ndarray]:
    """The lines that are neither skipped, blank nor comments, and their numbers."""
    options, lines = source.options, split_lines(data)
    numbers = first + np.arange(len(lines))
    starts = np.frombuffer(data, np.uint8)[np.frombuffer(lines.buffers()[1], np.int32)[:-1]]
    keep = numbers > options.skip
    if options.comment is None and (b"#" in data or b"%" in data):
        comments = matching(lines, r'^\s*"?(#|%[%\s])') & ~matching(lines, r'^\s*"(#\S|%)') & keep
        tags = comments & matching(lines, r"^\s*#[^\s#]")
        if tags.any() and (matching(lines, r"\S[\s,;]+#[^\s#]") & keep & (tags | ~comments)).any():
            cause = f"this may be a comment or a label that starts with #; say which with {options.flag('comment')}"
            raise FileError(source.name, f"{cause} '#' or {options.flag('comment')} ''", numbers[tags.argmax()])
        keep &= ~comments
        lines = pc.replace_substring_regex(lines, r'^((?:[^"#]|"[^"]*")*) # [^\n]*\n', "\\1\n")
    elif options.comment:
        keep &= ~mask(pc.starts_with(pc.ascii_ltrim_whitespace(lines), options.comment))
    doubtful = np.flatnonzero((starts <= 32) | (starts > 127) | np.isin(starts, list(b',;"')))
    keep[doubtful] &= matching(lines.take(doubtful), r'[^\s,;"]')
    return (lines, numbers) if keep.all() else (lines.filter(keep), numbers[keep])


def read_cells(source: Source) -> Iterator[Cells]:
    """The input's rows, a chunk at a time. The first chunk settles the delimiter."""
    options, flag = source.options, source.options.flag("delimiter")
    delimiter, guessed_spaces = options.delimiter, False
    for first, data in source.chunks():
        lines, numbers = _content(source, first, data if data.isascii() else data.replace("\xa0".encode(), b" "))
        if first == 1 and len(lines) and (hint := re.fullmatch(r"sep=(.)\s*", lines[0].as_py())):  # Excel's
            delimiter, lines, numbers = delimiter or hint[1], lines[1:], numbers[1:]
        if not len(lines):
            continue
        marked = any(mark.encode() in data for mark in _MARKS)
        if delimiter is None:
            delimiter = detect_delimiter(source.name, lines, numbers, flag) if marked else SPACE
            guessed_spaces = delimiter == SPACE
        elif guessed_spaces and marked:
            late = matching(pc.replace_substring_regex(lines, _QUOTED, "q"), "[,;]")
            if late.any():
                cause = f"a comma or semicolon, where earlier lines use spaces; set the separator with {flag}"
                raise FileError(source.name, cause, numbers[late.argmax()])
        yield split(source.name, lines, numbers, delimiter, quotes=b'"' in data)
