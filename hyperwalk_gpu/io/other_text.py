"""Kinds of text that are known, but not read."""

from __future__ import annotations

import re

from .options import FileError
from .source import Source

_OTHER_TEXT = {
    r"^<[a-zA-Z][^<>]*(>(?s:.*)</[a-zA-Z]|/>)": "markup",
    r"(?m)^\s*graph\s*\[": "GML",
    r"(?i)^(strict\s+)?(di)?graph\b[^\n{]*\{": "Graphviz's DOT",
    r"(?im)^\*(vertices|network)\b": "Pajek's format",
    r"(?im)^@relation\b": "ARFF",
    r"(?m)^\|?\s*:?-{3,}:?\s*\|": "a Markdown table",
    r"(?im)^(create table|insert into) ": "SQL",
    r"(?m)^>\S.*\r?\n[A-Za-z*]{20,}\r?$": "FASTA",
}


def refuse_other_text(source: Source) -> None:
    for pattern, kind in _OTHER_TEXT.items():
        if re.search(pattern, source.head_text):
            advice = f"export a table or an edge list, or use {source.options.flag('format')} lines if it is labels"
            raise FileError(source.name, f"this looks like {kind}, which is not read; {advice}")
