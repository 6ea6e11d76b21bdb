"""An open file as the formats see it, and what a format is. Each view is made once, and shared by all tests."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

from . import documents
from .cells import Cells, read_cells
from .other_text import refuse_other_text
from .records import Records
from .source import Source

TEXT_OPTIONS = ("encoding", "comment", "skip")
CELL_OPTIONS = (*TEXT_OPTIONS, "delimiter")


class Content:
    def __init__(self, source: Source, is_graph: bool, cells: Iterator[Cells] | None = None) -> None:
        """`cells` replaces those of the text, as a spreadsheet's do."""
        self.source, self.name, self.options, self.is_graph = source, source.name, source.options, is_graph
        self._cells = read_cells(source) if cells is None else cells

    @property
    def guessing(self) -> bool:
        """Whether the layout is ours to tell, so that a doubt is a reason to refuse."""
        return self.options.format in ("auto", "xlsx")

    @cached_property
    def first_cells(self) -> Cells | None:
        """The first chunk of rows, or None if there is no row."""
        if self.guessing:
            refuse_other_text(self.source)
        return next(self._cells, None)

    def cells(self, without: int = 0) -> Iterator[Cells]:
        """All chunks, less so many rows at the top. None is empty."""
        first = [] if self.first_cells is None else [self.first_cells.after(without)]
        return (cells for cells in chain(first, self._cells) if len(cells))

    @cached_property
    def document(self) -> Any:
        """The whole text as one JSON value or Python literal."""
        return documents.parse(self.source)

    def has_key(self, key: str) -> bool:
        """Whether it is a JSON object with that key."""
        return documents.is_document(self.source) and isinstance(self.document, dict) and key in self.document


class Format(NamedTuple):
    name: str  # for --format
    noun: str  # in messages
    recognises: Callable[[Content], bool]  # asked only if no earlier format of the table has said yes
    read: Callable[[Content], Iterator[Records]]  # chunk by chunk, where the format allows
    options: tuple[str, ...] = ()  # those that apply to it
    typed: bool = True  # whether it tells integer labels from text; if not, labels that all spell integers are
