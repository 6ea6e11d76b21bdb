"""Telling a file's format, and reading it as a hypergraph."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping

from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets
from ..runtime.devices import Device
from ..runtime.limits import check_choice
from . import numeric_formats
from .delimited import read_delimited
from .json_formats import read_json
from .matlab import read_matlab
from .options import GRAPH_FORMATS, FileError, Options
from .parquet import read_parquet
from .records import Records, join
from .source import Source

_SUFFIXES = {
    ".hgr": "hmetis",
    ".mtx": "mtx",
    ".mat": "matlab",
    ".json": "json",
    ".hif": "json",
    ".parquet": "parquet",
    ".safetensors": "model",
}
_MAGIC = {b"PAR1\x15": "parquet", b"MATLAB 5": "matlab", b"MATLAB 7": "matlab", b"\x93NUMPY": "npy"}


def detect(source: Source) -> str:
    """The format asked for, or else the one that the content or the name shows. "auto" is delimited text."""
    if source.options.format != "auto":
        return source.options.format
    for magic, format in _MAGIC.items():
        if source.head.startswith(magic):
            return format
    if source.head[8:10] == b'{"' and source.head[5:8] == b"\0\0\0":
        return "model"
    if source.head_text.lower().startswith("%%matrixmarket"):
        return "mtx"
    if re.match(r'\{\s*("[^"]*"\s*:|\}\s*$)|\[\s*[\[{]', source.head_text):
        return "json"
    return _SUFFIXES.get(os.path.splitext(source.path.lower().removesuffix(".gz"))[1], "auto")


def is_stored(path: str) -> bool:
    """Whether it is a fitted model or an index."""
    if not os.path.isfile(path):  # a pipe can be read only once
        return False
    with Source(path, Options()) as source:
        return detect(source) == "model"


def _records(source: Source) -> Records:
    format = detect(source)
    if format == "model":
        raise FileError(
            source.name, "this is a fitted model or an index, not a hypergraph; see Ranker.load and Scorer.load"
        )
    if format == "npy":
        raise FileError(
            source.name, "a .npy file holds candidates, not a hypergraph; are the files in the wrong order?"
        )
    if format in ("json", "hif", "xgi", "cobra"):
        return read_json(source, format)
    readers = {
        "hmetis": numeric_formats.read_hmetis,
        "mtx": numeric_formats.read_matrix_market,
        "matlab": read_matlab,
    }
    if format in readers:
        return readers[format](source)
    is_text = format != "parquet"
    parts = list(
        read_delimited(source, True) if is_text else read_parquet(source.name, source.seekable(), source.options)
    )
    records = join(parts) if parts else Records(source.name, Sets.from_sizes([], []), [])
    if is_text:
        records.type_labels()
    return records


def read_records(path: str | os.PathLike[str], options: Options) -> Records:
    check_choice("format", options.format, GRAPH_FORMATS)
    if options.format == "benson" or (options.format == "auto" and numeric_formats.benson_files(os.fspath(path))):
        return numeric_formats.read_benson(os.fspath(path), options)
    with Source(path, options) as source:
        return _records(source)


def read_hypergraph(
    path: str | os.PathLike[str],
    format: str = "auto",
    *,
    duplicates: str = "drop",
    min_size: int = 2,
    device: Device = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    comment: str | None = None,
    skip: int = 0,
    columns: Mapping[str, str] | None = None,
    variable: str | None = None,
    transpose: bool = False,
) -> Hypergraph:
    """Read a file, or standard input for "-", in any format of docs/formats.md. It is detected unless named.

    Labels in text are integers if all plainly spell one, and else strings. `duplicates` and `min_size` are as in
    `Hypergraph.from_edges`; the other options settle what a file leaves open, and are the command line's flags of the
    same names. Raises ValueError, naming the file and the line.

    >>> read_hypergraph("examples/coauthors.txt")
    Hypergraph(16 vertices, 18 hyperedges, device=cpu)
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"expected a path, not a {type(path).__name__}; as_hypergraph converts objects in memory")
    options = Options(format, delimiter, encoding, comment, skip, columns or {}, variable, transpose)
    return read_records(path, options).graph(duplicates, min_size).to(device)
