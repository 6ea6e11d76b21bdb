"""Scoring a file of candidates, chunk by chunk, into tables of results."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..graph.hypergraph import Hypergraph
from ..graph.sets import Sets
from ..io.candidate_files import Matcher, read_candidates
from ..io.options import FileError, brief, warn
from ..io.records import Records, join
from ..io.source import Source
from ..runtime.limits import MAX_PAIRWISE_SIZE
from ..runtime.progress import Progress, part_of, silent
from ..scorer import WHOLE_SET, Scorer

if TYPE_CHECKING:
    from ..ranker.ranker import Ranker

Item = TypeVar("Item")
_SMALL_GRAPH = 2_000  # vertices; S and the pair table are cheap and kept, so small chunks cost nothing
_MEMBERS_AT_ONCE = 5_500_000  # on larger graphs a chunk may pay for a pass over the walk
_WHOLE_SET_ROWS = 100_000


def _read_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """Read the next while this one is scored. Not for pipes, where a waiting thread could not be interrupted."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


class FileScorer:
    """`options` are those of `Scorer`. `matcher` counts unknown labels and candidates that are too small."""

    def __init__(
        self,
        graph: Hypergraph,
        methods: Sequence[str],
        ranker: Ranker | None,
        strict: bool,
        parameters: dict[str, dict[str, Any]],
        options: dict[str, Any],
    ) -> None:
        self._methods, self._ranker, self._parameters = methods, ranker, parameters
        self._scorer, self.matcher = Scorer(graph, **options), Matcher(graph, strict)

    def score(self, records: Records, progress: Progress = silent) -> pa.Table:
        chunk = self.matcher.match(records)
        if chunk.sets.sizes.max(initial=0) > MAX_PAIRWISE_SIZE and list(self._methods) != ["lrw_gjs"]:
            cause = f"a candidate of {chunk.sets.sizes.max():,} vertices is past the limit of {MAX_PAIRWISE_SIZE:,}"
            row = np.flatnonzero(chunk.scorable)[chunk.sets.sizes.argmax()]
            raise records.error(int(row), f"{cause}; only lrw_gjs has none")
        unknown = "error" if self.matcher.strict else "isolated"
        others, share = [name for name in self._methods if name != "ranker"], part_of(progress, 1 / len(self._methods))
        scores = {}
        if others:
            report = part_of(share, len(others))
            scores = self._scorer.score_many(
                chunk.sets, others, unknown=unknown, parameters=self._parameters, progress=report
            )
        if self._ranker is not None and "ranker" in self._methods:
            scores["ranker"] = self._ranker.score(chunk.sets, unknown=unknown, progress=share)
        columns = chunk.columns()
        for name in self._methods:
            values = scores[name].cpu().numpy()
            spread = np.zeros(len(chunk.scorable), values.dtype)
            spread[chunk.scorable] = values
            columns[name] = pa.array(spread, mask=~chunk.scorable)
        return pa.table(columns)

    def _batches(self, source: Source) -> Iterator[Records]:
        graph, whole = self._scorer.graph, [name for name in self._methods if name in WHOLE_SET]
        enough = 1 if graph.num_vertices <= _SMALL_GRAPH else _MEMBERS_AT_ONCE
        pending: list[Records] = []
        for records in read_candidates(source, graph):
            pending.append(records)
            if whole and sum(len(part.sets) for part in pending) > _WHOLE_SET_ROWS:
                raise FileError(source.name, f"{whole[0]} takes all candidates at once, and these are past its limit")
            if not whole and sum(len(part.sets.members) for part in pending) >= enough:
                batch, pending = join(pending), []
                yield batch
        if pending:
            yield join(pending)

    def score_file(self, source: Source, progress: Progress = silent) -> Iterator[pa.Table]:
        """At least one table, so that an empty file still gets a header."""
        done, graph = 0.0, self._scorer.graph
        batches = ((records, source.fraction_read) for records in self._batches(source))
        for records, fraction in _read_ahead(batches) if source.size else batches:
            if not self.matcher.rows and records.labels and (graph.label_index.find(records.labels) < 0).all():
                raise records.error(
                    0,
                    f"the candidates share no label with the graph: {brief(records.labels[0])} is unlike "
                    f"{brief(graph.label_index.values[0])}. Are these the right files, in the right order?",
                )
            read = fraction or (1 + done) / 2
            yield self.score(records, part_of(progress, read - done))
            done = read
        if not self.matcher.rows:
            warn(source.name, "there are no candidates")
            yield self.score(Records(source.name, Sets.concatenate([]), []))


def best(tables: Iterable[pa.Table], method: str, count: int) -> pa.Table:
    """The highest scores, best first; among equals, the earlier candidate. Memory does not grow with the input."""
    kept: list[pa.Table] = []
    for table in tables:
        pool = pa.concat_tables([*kept, table.filter(table[method].is_valid())])
        kept = [pool.take(pc.sort_indices(pool, [(method, "descending")])[:count])]
    return kept[0]
