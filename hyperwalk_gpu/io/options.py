"""What a reader can be told, and how it reports trouble."""

from __future__ import annotations

import codecs
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..runtime.limits import check_choice, check_count

GRAPH_FORMATS = ("auto", "lines", "table", "parquet", "hif", "xgi", "cobra", "benson", "hmetis", "mtx", "matlab")
CANDIDATE_FORMATS = ("auto", "lines", "table", "parquet", "npy")
ROLES = ("edge", "vertex", "members", "weight", "time")
DELIMITERS = {"space": " ", "tab": "\t", "comma": ",", "semicolon": ";", "\\t": "\t"}


class FileError(ValueError):
    """Bad input, at a known place."""

    def __init__(self, name: str, cause: str, line: int | None = None, unit: str = "line") -> None:
        super().__init__(f"{name}: {cause}" if line is None else f"{name}, {unit} {line}: {cause}")
        self._parts = name, cause, line, unit

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return FileError, self._parts


def warn(name: str, message: str) -> None:
    warnings.warn(f"{name}: {message}", UserWarning, stacklevel=2)


def brief(value: object) -> str:
    """A value from a file, safe and short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


@dataclass
class Options:
    format: str = "auto"
    delimiter: str | None = None
    encoding: str | None = None
    comment: str | None = None
    skip: int = 0
    columns: Mapping[str, str] = field(default_factory=dict)
    variable: str | None = None
    transpose: bool = False
    flag_prefix: str = "--"  # how messages spell the options for this file

    def __post_init__(self) -> None:
        self.skip = check_count("skip", self.skip, 0)
        for role in self.columns:
            check_choice("column role", role, ROLES)
        if self.delimiter is not None:
            self.delimiter = DELIMITERS.get(self.delimiter, self.delimiter)
            if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
                raise ValueError(f"the delimiter must be one character, space or tab, not {self.delimiter!r}")
        if self.encoding is not None:
            try:
                b"\0\0\0\0".decode(self.encoding)
                self.encoding = codecs.lookup(self.encoding).name
            except (LookupError, UnicodeError) as error:
                raise ValueError(f"unknown text encoding {self.encoding!r}") from error

    def flag(self, option: str) -> str:
        return ("--" if option in ("encoding", "comment") else self.flag_prefix) + option  # those two cover all files
