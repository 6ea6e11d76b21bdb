"""Streams of candidates from files, matched to a graph's vertices."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..graph.candidates import check_indices
from ..graph.hypergraph import Hypergraph
from ..graph.labels import UNKNOWN
from ..graph.sets import Sets
from ..runtime.limits import check_choice
from .delimited import read_delimited
from .options import CANDIDATE_FORMATS, FileError, Options, brief
from .parquet import read_parquet
from .read import detect
from .records import Records
from .results import spell
from .source import Source

_ARRAY_ELEMENTS = 2**23


def _read_array(source: Source, graph: Hypergraph) -> Iterator[Records]:
    """An array holds indices, as everywhere. It is read in slices, and never unpickled."""
    name, stream = source.name, source.seekable()
    try:
        version = np.lib.format.read_magic(stream)
        reader = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = reader(stream)
    except Exception as error:  # NumPy's header parser raises several kinds
        raise FileError(name, f"not a readable .npy file: {error}") from error
    if dtype.kind not in "iu" or len(shape) != 2 or min(shape) < 0 or (shape[0] and not shape[1]):
        raise FileError(name, f"expected integer indices of shape [rows, size], not {dtype} of shape {list(shape)}")
    (count, width), start = shape, stream.tell()
    if stream.seek(0, 2) - start < count * width * dtype.itemsize:
        raise FileError(name, f"the header promises {count:,} rows, but the file is cut short")
    stream.seek(start)
    rows = max(1, count if fortran else _ARRAY_ELEMENTS // max(1, width))
    for first in range(0, count, rows):
        taken = min(rows, count - first)
        flat = np.frombuffer(stream.read(taken * width * dtype.itemsize), dtype)
        part = flat.reshape(taken, width, order="F" if fortran else "C")
        outside = ((part < -1) | (part >= graph.num_vertices)).any(axis=1)
        if outside.any():
            cause = f"an array holds indices from 0 to {graph.num_vertices - 1}, or -1, not {part[outside][0].tolist()}"
            raise FileError(name, cause, first + int(outside.argmax()) + 1, "row")
        padded = check_indices(part, graph.num_vertices).numpy()
        coded = pc.dictionary_encode(pa.array(padded[padded >= 0]))
        sets = Sets.from_sizes((padded >= 0).sum(axis=1), coded.indices.to_numpy())
        labels = [graph.label_index.values[vertex] for vertex in coded.dictionary.to_pylist()]
        yield Records(name, sets, labels, first + 1 + np.arange(taken), "row")


def read_candidates(source: Source, graph: Hypergraph) -> Iterator[Records]:
    check_choice("candidate format", source.options.format, CANDIDATE_FORMATS)
    format = detect(source)
    if format == "npy":
        return _read_array(source, graph)
    if format == "parquet":
        return read_parquet(source.name, source.seekable(), source.options)
    if format not in CANDIDATE_FORMATS:
        kind = "a fitted model" if format == "model" else f"a hypergraph ({format})"
        raise FileError(source.name, f"this is {kind}, not candidates; are the files in the wrong order?")
    return read_delimited(source, is_graph=False)


def read_whole(path: str, options: Options, graph: Hypergraph, least: int = 2) -> Sets:
    """A file of sets that must all be known to the graph, and of `least` vertices or more."""
    parts = []
    with Source(path, options) as source:
        for records in read_candidates(source, graph):
            parts.append(Matcher(graph, strict=True).indices(records))
            if (small := parts[-1].sizes < least).any():
                raise records.error(int(small.argmax()), f"fewer than {least} distinct vertices")
    return Sets.concatenate(parts)


@dataclass
class Chunk:
    records: Records
    sets: Sets  # canonical; unknown labels have indices from n upwards. Only the scorable candidates.
    scorable: np.ndarray  # bool, for each record

    def columns(self) -> dict[str, pa.Array]:
        """What stands before the scores in the output."""
        records = self.records
        ids = {} if records.ids is None else {"id" if records.id_name == "candidate" else records.id_name: records.ids}
        return ids | {"candidate": spell(records.sets, records.labels)}


@dataclass
class Matcher:
    """Turns records into vertex indices, and counts what did not fit."""

    graph: Hypergraph
    strict: bool = False
    rows: int = 0
    counts: dict[str, int] = field(default_factory=lambda: {"unknown": 0, "small": 0})
    examples: dict[str, str] = field(default_factory=dict)
    any_known: bool = False

    def _note(self, kind: str, records: Records, rows: np.ndarray, cause: str) -> None:
        if self.strict and kind == "unknown":
            raise records.error(int(rows[0]), cause)
        self.counts[kind] += len(rows)
        self.examples.setdefault(kind, f"{records.unit} {records.place(int(rows[0]))}: {cause}")

    def indices(self, records: Records) -> Sets:
        n, indices = self.graph.num_vertices, self.graph.label_index.find(records.labels)
        unknown = indices == UNKNOWN
        self.any_known |= not unknown.all()
        if unknown.any():
            outside = unknown[records.sets.members]
            cause = f"the graph has no vertex {brief(records.labels[records.sets.members[outside.argmax()]])}"
            self._note("unknown", records, np.flatnonzero(records.sets.sum(outside)), cause)
            indices[unknown] = n + np.arange(unknown.sum())
        return records.sets.relabel(indices).canonical()

    def match(self, records: Records) -> Chunk:
        sets = self.indices(records)
        scorable = sets.sizes >= 2
        if not scorable.all():
            self._note("small", records, np.flatnonzero(~scorable), "fewer than two distinct vertices")
            sets = sets.take(scorable)
        self.rows += len(scorable)
        return Chunk(records, sets, scorable)

    def warnings(self) -> Iterator[str]:
        if count := self.counts["unknown"]:
            hint = "; are the files in the right order?" if 2 * count > self.rows else ""
            yield (
                f"{count:,} of {self.rows:,} candidates have unknown labels, which are treated as isolated vertices "
                f"({self.examples['unknown']}); --strict refuses them{hint}"
            )
        if count := self.counts["small"]:
            yield f"{count:,} of {self.rows:,} candidates are left without a score ({self.examples['small']})"
