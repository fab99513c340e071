"""Road networks from GraphML, or from tables of nodes and edges."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet
from desim.io.documents import text_of
from desim.io.reader import sheets_of
from desim.io.sources import TABLES, Location, Source, find_sources
from desim.models.ambulance.files import positions
from desim.models.ambulance.roads import Roads
from desim.models.ambulance.speeds import Speeds

if TYPE_CHECKING:
    import networkx as nx

_STARTS = ("u", "from", "source", "from_node", "start_node", "from_id", "node1")
_ENDS = ("v", "to", "target", "to_node", "end_node", "to_id", "node2")
_METRES_IN = {"km": 1000.0, "mi": 1609.344, "miles": 1609.344, "ft": 0.3048, "feet": 0.3048}
_FORWARD, _BACKWARD = ("true", "yes", "y", "t", "1", "1.0"), ("-1", "-1.0", "reverse")
_BOTH_WAYS = ("false", "no", "n", "f", "0", "0.0", "", "reversible", "alternating")


def read_roads(
    paths: Location | Sequence[Location],
    speeds: Speeds | None = None,
    options: ReadOptions | None = None,
) -> Roads:
    """One GraphML file, or a table of edges and one of nodes, in either order."""
    options = options or ReadOptions()
    sources = find_sources(with_partner(paths), (".graphml", *TABLES))
    label = " and ".join(source.label for source in sources[:3])
    if len(sources) == 1 and b"<graphml" in sources[0].start(4096).replace(b"\0", b""):
        graph = _from_graphml(sources[0], options)
    else:
        sheets = [sheet for source in sources[:3] for sheet in sheets_of(source, options)]
        if len(sheets) != 2:
            raise InputError(
                f"{label}: roads are one GraphML file, or a table of nodes and one of edges, "
                "as in --roads nodes.csv --roads edges.csv"
            )
        graph = _from_tables(*sorted(sheets, key=_has_edges))
    try:
        return Roads(graph, speeds)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def with_partner(paths: Location | Sequence[Location]) -> list[Path]:
    """The paths and, for a lone ``…edges…`` or ``…nodes…``, the other if it lies beside it."""
    given = [Path(path) for path in ([paths] if isinstance(paths, str | PathLike) else paths)]
    if len(given) == 1 and given[0].is_file():
        for one, other in [("edges", "nodes"), ("nodes", "edges")]:
            partner = given[0].with_name(given[0].name.replace(one, other))
            if partner != given[0] and partner.is_file():
                return [*given, partner]
    return given


def _from_graphml(source: Source, options: ReadOptions) -> nx.Graph:
    from xml.etree.ElementTree import ParseError

    import networkx as nx

    declared = re.search(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", source.start(200))
    if declared and not options.encoding and declared[1].lower() != b"utf-8":
        options = replace(options, encoding=declared[1].decode())
    text = text_of(source, options)
    if "<!ENTITY" in text:
        raise InputError(f"{source.label} defines XML entities, which GraphML has no use for")
    try:
        return nx.parse_graphml(text.lstrip(), force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{source.label} is not valid GraphML: {error}") from None


def _has_edges(sheet: Sheet) -> bool:
    given = sheet.options.columns.get("from", "").split("|")
    return sheet.find("edge start", [*given, *_STARTS], required=False) is not None


def _from_tables(nodes: Sheet, edges: Sheet) -> nx.Graph:
    import networkx as nx

    graph = nx.MultiDiGraph()
    column = nodes.find("node", ["id", "node_id", "osmid", "node"])
    ids, points = nodes.text(column).tolist(), positions(nodes, "node_").tolist()
    where = dict(zip(ids[::-1], points[::-1], strict=True))
    moved = np.array([where[node] != point for node, point in zip(ids, points, strict=True)])
    nodes.refuse(moved, column, "is the id of an earlier node somewhere else")
    graph.add_nodes_from((node, {"x": where[node][0], "y": where[node][1]}) for node in ids)
    ends = []
    for role, known in [("from", _STARTS), ("to", _ENDS)]:
        column = edges.find(role, known)
        ends.append(edges.text(column).tolist())
        unknown = np.array([node not in where for node in ends[-1]])
        edges.refuse(unknown, column, f"is not a node of {nodes.label}")
    ways = [""] * len(edges)
    if oneway := edges.find("oneway", required=False):
        ways = [way.lower() for way in edges.text(oneway)]
        unknown = ~np.isin(ways, [*_FORWARD, *_BACKWARD, *_BOTH_WAYS])
        edges.refuse(unknown, oneway, "is not yes, no or -1")
    for u, v, way, road in zip(*ends, ways, _attributes(edges), strict=True):
        if way not in _BACKWARD:
            graph.add_edge(u, v, **road)
        if way not in _FORWARD:
            graph.add_edge(v, u, **road)
    return graph


def _attributes(edges: Sheet) -> list[dict[str, Any]]:
    """For each edge, what it has of OSMnx's attributes."""
    found: dict[str, list[Any]] = {}
    lengths = [f"length_{unit}" for unit in ("m", "meters", "metres", *_METRES_IN)]
    numeric = {
        "length": edges.find("length", [*lengths, "length", "distance"], required=False),
        "speed_kph": edges.find("speed", ["speed_kph", "speed_kmh", "speed_mph"], required=False),
        "travel_time": edges.find("travel_time", ["travel_time_s"], required=False),
    }
    for name, column in numeric.items():
        if column:
            read = edges.durations if name == "travel_time" else edges.numbers
            values = read(column, blank=np.nan)
            edges.refuse(values < 0, column, "is negative")
            unit = column.lower().strip(")]").replace("(", "_").replace("[", "_")
            unit = unit.replace(" ", "_").rpartition("_")[2]
            found[name] = (values * {**_METRES_IN, "mph": 1.609344}.get(unit, 1)).tolist()
    if column := edges.find("class", ["highway", "mtfcc", "fclass", "road_class"], required=False):
        found["highway"] = edges.text(column).tolist()
    if column := edges.find("maxspeed", required=False):
        found["maxspeed"] = edges.text(column).tolist()
    # NaN, an empty cell, is the one value that differs from itself.
    return [{k: v[i] for k, v in found.items() if v[i] == v[i]} for i in range(len(edges))]
