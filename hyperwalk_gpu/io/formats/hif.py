"""HIF (read and written), XGI's JSON and COBRA's JSON."""

from __future__ import annotations

import json
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from ..graph.hypergraph import Hypergraph, check_graph
from ..graph.labels import intern, is_integer
from ..runtime import limits
from .atomic import atomic_output
from .numbers import seconds
from .options import FileError, brief, warn
from .records import Records
from .source import Source


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _is_id(value: Any) -> bool:
    return type(value) in (str, int) or (type(value) is float and value.is_integer())


Rule = tuple[Callable[[Any], bool], str]
_ID: Rule = (_is_id, "a string or an integer")
_OBJECT: Rule = (lambda value: isinstance(value, dict), "an object")
_ARRAY: Rule = (lambda value: isinstance(value, list), "an array")
_OPTIONAL: dict[str, Rule] = {"weight": (_is_number, "a number"), "attrs": _OBJECT}
_HIF: dict[str, Rule] = {
    "incidences": _ARRAY,
    "nodes": _ARRAY,
    "edges": _ARRAY,
    "metadata": _OBJECT,
    "network-type": (lambda value: value in ("undirected", "directed", "asc"), "undirected, directed or asc"),
}
_DIRECTION: Rule = (lambda value: value in ("head", "tail"), "head or tail")
_HIF_ITEMS: dict[str, dict[str, Rule]] = {
    "incidences": {"edge": _ID, "node": _ID, "direction": _DIRECTION, **_OPTIONAL},
    "nodes": {"node": _ID, **_OPTIONAL},
    "edges": {"edge": _ID, **_OPTIONAL},
}


def _parse(source: Source) -> Any:
    data = source.text(limit_lines=False)
    # Python's parser recurses, so the depth is measured first, on the brackets outside strings.
    outside = b"".join(data.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2])
    brackets = np.frombuffer(re.sub(rb"[^][{}]+", b"", outside), np.uint8)
    if np.cumsum(np.where(brackets & 2, 1, -1)).max(initial=0) > limits.MAX_JSON_DEPTH:
        raise FileError(source.name, f"the JSON nests deeper than the limit of {limits.MAX_JSON_DEPTH}")

    def unique(items: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(result := dict(items)) < len(items):
            repeated = Counter(key for key, _ in items).most_common(1)[0][0]
            raise ValueError(f"the key {brief(repeated)} repeats")
        return result

    try:
        return json.loads(data.decode(), object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise FileError(source.name, f"not valid JSON: {error.msg} (column {error.colno})", error.lineno) from error
    except ValueError as error:
        raise FileError(source.name, f"not valid JSON: {error}") from error


def _expect(name: str, where: str, value: Any, rule: Rule) -> Any:
    if not rule[0](value):
        raise FileError(name, f"{where} must be {rule[1]}, not {brief(value)}")
    return value


def _check_hif(name: str, where: str, item: Any, rules: dict[str, Rule], required: Iterable[str]) -> None:
    for key, value in _expect(name, where, item, _OBJECT).items():
        if key not in rules:
            raise FileError(name, f"{where} has the field {brief(key)}, which HIF does not allow")
        if not rules[key][0](value):
            _expect(name, f"{key!r} in {where}", value, rules[key])
    for key in required:
        if key not in item:
            raise FileError(name, f"{where} lacks the field {key!r}, which HIF requires")


def _records(name: str, vertices: list[Any], edges: dict[Any, list[Any]], attributes: dict[Any, Any]) -> Records:
    """`attributes` may give a hyperedge's weight and time."""
    listed = [[int(v) if type(v) is float else v for v in group] for group in (vertices, *edges.values())]
    sets, labels = intern(listed, "hyperedge")
    for label in labels:
        if isinstance(label, str) and re.search("[\ud800-\udfff]", label):
            raise FileError(name, f"the label {brief(label)} is not valid Unicode")
    records = Records(name, sets.take(np.arange(1, len(sets))), labels, unit="hyperedge")
    known = [attributes.get(edge, {}) for edge in edges]
    weights = [_expect(name, "a weight", item.get("weight", 1), _OPTIONAL["weight"]) for item in known]
    records.weights = np.array([w if abs(w) < 10**308 else math.inf for w in weights], dtype=np.float64)
    times = [item.get("time", item.get("timestamp")) for item in known]
    if any(time is not None for time in times):
        try:
            records.times = np.array([math.nan if time is None else seconds(time) for time in times])
        except (ValueError, OverflowError) as error:
            warn(name, f"times are ignored: {error}")
    return records


def _hif(name: str, document: Any) -> Records:
    _check_hif(name, "the top level", document, _HIF, ["incidences"])
    for section, rules in _HIF_ITEMS.items():
        required = [key for key in ("edge", "node") if key in rules]
        for index, item in enumerate(document.get(section, [])):
            _check_hif(name, f"{section}[{index}]", item, rules, required)
    incidences = document["incidences"]
    if document.get("network-type") == "directed" or any("direction" in item for item in incidences):
        warn(name, "direction is dropped: heads and tails become one undirected hyperedge")
    if any(item.get("weight", 1) != 1 for item in incidences):
        warn(name, "the weights of incidences are ignored; only those of hyperedges count")
    attributes = {item["edge"]: item.get("attrs", {}) | item for item in document.get("edges", [])}
    edges: dict[Hashable, list[Any]] = {edge: [] for edge in attributes}
    for item in incidences:
        edges.setdefault(item["edge"], []).append(item["node"])
    return _records(name, [item["node"] for item in document.get("nodes", [])], edges, attributes)


def _xgi(name: str, document: Any) -> Records:
    edges = _expect(name, "'edge-dict'", document.get("edge-dict"), _OBJECT)
    for edge, members in edges.items():
        for member in _expect(name, f"the hyperedge {brief(edge)}", members, _ARRAY):
            _expect(name, f"a member of the hyperedge {brief(edge)}", member, _ID)
    attributes = _expect(name, "'edge-data'", document.get("edge-data", {}), _OBJECT)
    for edge, item in attributes.items():
        _expect(name, f"the data of the hyperedge {brief(edge)}", item, _OBJECT)
    vertices = list(_expect(name, "'node-data'", document.get("node-data", {}), _OBJECT))
    # Keys are always text in JSON, so members must be too, or the node 7 would be two vertices.
    edges = {edge: [v if isinstance(v, str) else str(int(v)) for v in members] for edge, members in edges.items()}
    return _records(name, vertices, edges, attributes)


def _cobra(name: str, document: Any) -> Records:
    vertices, edges = [], {}
    for index, item in enumerate(_expect(name, "'metabolites'", document.get("metabolites", []), _ARRAY)):
        where = f"metabolites[{index}]"
        vertices.append(_expect(name, f"the id of {where}", _expect(name, where, item, _OBJECT).get("id"), _ID))
    for index, item in enumerate(_expect(name, "'reactions'", document.get("reactions"), _ARRAY)):
        where = f"reactions[{index}]"
        amounts = _expect(name, f"{where}.metabolites", _expect(name, where, item, _OBJECT).get("metabolites"), _OBJECT)
        edges[index] = [key for key, value in amounts.items() if _expect(name, where, value, _OPTIONAL["weight"]) != 0]
    return _records(name, vertices, edges, {})


def read_json(source: Source, format: str) -> Records:
    document = _expect(source.name, "the top level", _parse(source), _OBJECT)
    if format == "json":
        format = "xgi" if "edge-dict" in document else "cobra" if "reactions" in document else "hif"
    records = {"hif": _hif, "xgi": _xgi, "cobra": _cobra}[format](source.name, document)
    if format != "hif":  # whose ids stay exactly as written, so that any graph survives write_hif
        records.tidy_text()
    return records


def write_hif(graph: Hypergraph, path: str | os.PathLike[str]) -> None:
    """Write the Hypergraph Interchange Format, with isolated vertices, weights and times. Labels are str or int.

    >>> import tempfile, hyperwalk_gpu as hw
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     hw.write_hif(hw.Hypergraph.from_edges([["a", "b"]], weights=[2]), f"{folder}/graph.json")
    ...     hw.read_hypergraph(f"{folder}/graph.json").weights.tolist()
    [2.0]
    """
    check_graph(graph)
    labels: list[Any] = list(graph.labels)
    for label in labels:
        if not isinstance(label, str) and not is_integer(label):
            raise ValueError(f"HIF holds only strings and integers as labels, not {label!r}")
    edges: list[dict[str, Any]] = [{"edge": e, "weight": w} for e, w in enumerate(graph.host_weights.tolist())]
    if graph.host_times is not None:
        for edge, time in zip(edges, graph.host_times.tolist(), strict=True):
            edge["attrs"] = {"time": time}
    pairs = zip(graph.edge_sets.owners.tolist(), graph.edge_sets.members.tolist(), strict=True)
    document = {
        "network-type": "undirected",
        "metadata": {"generator": "hyperwalk_gpu", "format_version": 1},
        "nodes": [{"node": label} for label in labels],
        "edges": edges,
        "incidences": [{"edge": edge, "node": labels[vertex]} for edge, vertex in pairs],
    }
    with atomic_output(path) as stream:
        stream.write(json.dumps(document).encode() + b"\n")
