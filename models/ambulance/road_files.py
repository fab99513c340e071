"""Road networks from GraphML, or from tables of nodes and edges."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.errors import InputError
from desim.io import ReadOptions, Sheet
from desim.io.documents import text_of
from desim.io.matching import by_name
from desim.io.names import says, terms
from desim.io.reader import sheets_of
from desim.io.sources import TABLES, Location, Source, find_sources
from desim.models.ambulance.coordinates import positions
from desim.models.ambulance.road_tags import BACKWARD, CLOSED_FROM, FORWARD, KM_PER_MILE
from desim.models.ambulance.roads import Roads
from desim.models.ambulance.speeds import Speeds
from desim.notes import Note
from desim.types import Array

if TYPE_CHECKING:
    import networkx as nx

# OSMnx's undirected tables have both pairs, and keep a street's direction in from and to.
_STARTS = ["from", "u", "source", "from node", "start node", "from id", "node1", "tail", "node a"]
_STARTS += ["from node id", "start node id", "source id", "source node", "init node", "src"]
_ENDS = ["to", "v", "target", "to node", "end node", "to id", "node2", "head", "node b"]
_ENDS += ["to node id", "end node id", "target id", "target node", "term node", "dst"]
_ENDS += ["destination"]
_TWO_WAY = ["two way", "undirected", "bidirectional", "is bidirectional"]
_METRES_IN = {"km kilometer kilometre": 1000.0, "mi mile": 1609.344, "ft feet foot": 0.3048}
_BOTH_WAYS = ("false", "no", "n", "f", "0", "0.0", "", "b", "both", "reversible", "alternating")
_TAGS = ("maxspeed", "access", "vehicle", "motor_vehicle", "motorcar", "emergency", "service")
_STRAY_REVERSES = 0.1  # A table of two-way roads has fewer reversed pairs: loops and repeats.
_CONNECTED = 0.8  # Of the nodes. Two-way roads, each taken one way, leave far fewer connected.


def read_roads(
    paths: Location | Sequence[Location],
    speeds: Speeds | None = None,
    options: ReadOptions | None = None,
    *,
    oneway: bool | None = None,
) -> Roads:
    """Read one GraphML file, or a table of edges and one of nodes, in either order.

    ``oneway`` says whether each row of the edges is one direction of travel. By default a
    ``oneway`` column, a mark above the header, or the rows' own reverses decide.

    Returns:
        The network, to be a system's ``travel``.
    """
    options = (options or ReadOptions()).unfiltered()
    sources = find_sources(with_partner(paths), (".graphml", *TABLES))
    label = " and ".join(source.label for source in sources[:3])
    notes = []
    if len(sources) == 1 and b"<graphml" in sources[0].start(4096).replace(b"\0", b""):
        if oneway is not None:
            raise InputError(f"`oneway={oneway}` is for tables: {label} has its own directions")
        graph = _from_graphml(sources[0], options)
    else:
        sheets = [sheet for source in sources[:3] for sheet in sheets_of(source, options)]
        if len(sheets) != 2:
            raise InputError(
                f"{label}: roads are one GraphML file, or a table of nodes and one of edges: "
                "give `roads=FILE` for each"
            )
        nodes, edges = sorted(sheets, key=has_edges)
        if oneway is None:
            oneway = _marked_directed(edges)
        graph = _from_tables(nodes, edges, oneway)
        notes = [*edges.notes, *nodes.notes]
    try:
        roads = Roads(graph, speeds)
    except InputError as error:
        raise InputError(" ".join([f"{label}: {error}.", *notes])) from None
    roads.notes += notes
    return roads


def with_partner(paths: Location | Sequence[Location]) -> list[Path]:
    """Return the paths and, for a lone ``…edges…`` or ``…nodes…``, the other from beside it."""
    given = [Path(path) for path in ([paths] if isinstance(paths, str | PathLike) else paths)]
    if len(given) == 1 and given[0].is_file():
        for one, other in [
            ("edges", "nodes"),
            ("arcs", "nodes"),
            ("nodes", "edges"),
            ("nodes", "arcs"),
        ]:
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


def has_edges(sheet: Sheet) -> bool:
    """Return whether a table has a column for the start of an edge."""
    return by_name(sheet.names, [*sheet.options.named("from"), *_STARTS]) is not None


def edge_ends(edges: Sheet) -> list[str]:
    """Return the columns that hold each edge's start and end."""
    return [edges.find("from", _STARTS), edges.find("to", _ENDS)]


def node_column(nodes: Sheet) -> str:
    """Return the column that holds each node's id."""
    return nodes.find("node", ["id", "node_id", "osmid", "node", "index", "node_number"])


def _marked_directed(edges: Sheet) -> bool | None:
    """What the lines above the header say, as in the files of the simulator JEMSS."""
    mark = re.search(r"\b(un)?directed\b", " ".join(edges.titles).lower())
    return None if mark is None else not mark[1]


def _from_tables(nodes: Sheet, edges: Sheet, oneway: bool | None) -> nx.Graph:
    import networkx as nx

    for sheet, what in [(nodes, "nodes"), (edges, "edges")]:
        if sheet.is_empty:
            raise InputError(f"{sheet.label} has no {what}")
    graph = nx.MultiDiGraph()
    column = node_column(nodes)
    ids = _ids(nodes, column)
    points = positions(nodes, "node_").tolist()
    where = dict(zip(ids[::-1], points[::-1], strict=True))
    moved = np.array([where[node] != point for node, point in zip(ids, points, strict=True)])
    nodes.refuse(moved, column, "is the id of an earlier node somewhere else")
    graph.add_nodes_from((node, {"x": where[node][0], "y": where[node][1]}) for node in ids)
    ends = []
    for column in edge_ends(edges):
        ends.append(_ids(edges, column))
        unknown = np.array([node not in where for node in ends[-1]])
        edges.refuse(unknown, column, f"is not a node of {nodes.label}")
    pairs = list(zip(*ends, strict=True))
    for (u, v), way, road in zip(pairs, _ways(edges, pairs, oneway), _roads(edges), strict=True):
        if way >= 0:
            graph.add_edge(u, v, **road)
        if way <= 0:
            graph.add_edge(v, u, **road)
    return graph


def _ids(sheet: Sheet, column: str) -> list[str]:
    """One table may have 7 where the other has 7.0."""
    return [cell.removesuffix(".0") for cell in sheet.text(column)]


def _ways(edges: Sheet, pairs: list[tuple[str, str]], oneway: bool | None) -> Array:
    """For each row: 1 if it runs from start to end, −1 if the other way, and 0 if both."""
    column = edges.find("oneway", ["oneway", "is oneway", "directed", *_TWO_WAY], required=False)
    if column:
        cells = np.array([cell.lower() for cell in edges.text(column)])
        known = np.isin(cells, [*FORWARD, *BACKWARD, *_BOTH_WAYS])
        edges.refuse(~known, column, "is not yes, no or -1")
        ways = np.isin(cells, FORWARD).astype(int) - np.isin(cells, BACKWARD)
        if by_name([column], _TWO_WAY):
            ways = 1 - np.abs(ways)
        elif "b" in cells and set(cells) <= {"b", "f", "t"}:  # Geofabrik's: both, forward, reverse.
            ways = (cells == "f").astype(int) - (cells == "t")
        edges.notes.append(
            f"Each row of {edges.label} is a road; {column!r} makes {np.mean(ways != 0):.0%} of "
            "them one-way."
        )
        # Where a two-way road has a row for each direction, each keeps its own time.
        listed = set(pairs)
        return np.where((ways == 0) & [(v, u) in listed for u, v in pairs], 1, ways)
    if oneway is None:
        oneway = _look_directed(edges, pairs)
    meaning = "one direction of travel" if oneway else "a road that runs both ways"
    edges.notes.append(
        f"Each row of {edges.label} is {meaning}; if not, give `oneway={not oneway}`."
    )
    return np.full(len(pairs), int(oneway))


def _look_directed(edges: Sheet, pairs: list[tuple[str, str]]) -> bool:
    import networkx as nx

    listed = {(u, v) for u, v in pairs if u != v}
    if not listed:
        return False
    reversed_share = np.mean([(v, u) in listed for u, v in listed])
    if reversed_share >= 0.5:
        return True
    graph = nx.DiGraph(listed)
    one_way = max(map(len, nx.strongly_connected_components(graph)))
    both_ways = max(map(len, nx.weakly_connected_components(graph)))
    if one_way < _CONNECTED * both_ways:
        return False
    if reversed_share >= _STRAY_REVERSES:
        return True
    doubt = (
        f"few rows of {edges.label} have a reverse, yet as one-way arcs they connect "
        f"{one_way:,} of {both_ways:,} nodes"
    )
    if says(edges.roles["from"], "from", "source", "start", "tail"):
        raise InputError(f"{doubt}: give `oneway=True` if they are that, or else `oneway=False`")
    edges.notes.append(Note.warning("doubtful directions", f"Warning: {doubt}."))
    return False


def _roads(edges: Sheet) -> list[dict[str, Any]]:
    """For each edge, what it has of OSMnx's attributes."""
    found: dict[str, Array] = {}
    for tag in _TAGS:
        if column := edges.find(tag, required=False):
            found[tag] = edges.text(column)
    if column := by_name(edges.names, ["name", "full name", "street name", "road name", "street"]):
        found["name"] = edges.text(column)
    classes = ["highway", "mtfcc", "fclass", "road_class", "road_type"]
    if column := edges.find("class", classes, required=False):
        found["highway"] = edges.text(column)
    # A GIS's own Shape_Length is in whatever unit its map has.
    lengths = ["length", "distance", "dist", "len"]
    if column := edges.find("length", lengths, False, holds="anything", without=["shape"]):
        units = [metres for names, metres in _METRES_IN.items() if terms(column) & terms(names)]
        found["length"] = _amounts(edges, column, edges.numbers) * (*units, 1)[0]
    if column := edges.find(
        "speed", ["speed", "kph", "mph"], False, holds="anything", without=["category", "class"]
    ):
        unit = KM_PER_MILE if says(column, "mph") else 1
        found["speed_kph"] = _amounts(edges, column, edges.numbers) * unit
    if column := edges.find("travel_time", ["travel time", "drive time"], False, holds="anything"):
        found["travel_time"] = _amounts(edges, column, edges.durations)
    cells = {name: values.tolist() for name, values in found.items()}
    # NaN, an empty cell, is the one value that differs from itself.
    return [{k: v[i] for k, v in cells.items() if v[i] == v[i]} for i in range(len(edges))]


def _amounts(edges: Sheet, column: str, read: Callable[..., Array]) -> Array:
    """A column's numbers, with NaN for an empty cell. "inf" marks a closed road."""
    values = read(column, strict=False, blank=-np.inf)
    if np.isnan(values).any():
        values[[cell.lower() in ("inf", "infinity") for cell in edges.text(column)]] = CLOSED_FROM
    edges.refuse(np.isnan(values), column, "is not a number")
    values[values == -np.inf] = np.nan
    edges.refuse(values < 0, column, "is negative")
    return values
