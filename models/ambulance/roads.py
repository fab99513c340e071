"""Travel on a road network."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from desim.errors import InputError
from desim.models.ambulance import road_tags
from desim.models.ambulance.speeds import Speeds
from desim.models.ambulance.travel import Place, Plane, Travel, km_per_degree
from desim.notes import Note
from desim.types import Array

if TYPE_CHECKING:
    import networkx as nx

_CACHE_BYTES = 200_000_000
_NEAR_KM = 0.5  # A road farther off does not say where a place is.
_ONE_WAY = road_tags.FORWARD + road_tags.BACKWARD
_CACHES = ("_node", "_outward", "_inward", "_next_nodes")


class _Arc(NamedTuple):
    start: Hashable
    end: Hashable
    road: dict[str, Any]


class Roads(Travel):
    """The quickest routes through a networkx graph, in the form that OSMnx gives.

    Nodes have a longitude ``x`` and a latitude ``y``; edges may have a ``length`` in metres and
    what ``Speeds`` reads. Only the largest part within which every node can reach every other is
    used. Calls and bases stand at the nearest of its nodes that is not on a motorway alone.

    Paths, cycleways, and roads that are closed or marked ``access=no`` are not driven. In an
    undirected graph, a ``oneway`` edge runs from its ``from`` to its ``to``.

    Attributes:
        points: the coordinates of the nodes in use.
        unreachable: the coordinates of the other nodes, by id.
        assumed_speeds: the km/h of each class of road whose speed the graph does not state.
        stated_share: the share of edges whose speed it does state.
        closed: how many edges are not driven, by reason.
        notes: sentences on how the network was read.
    """

    def __init__(self, graph: nx.Graph, speeds: Speeds | None = None) -> None:
        import networkx as nx
        from scipy.spatial import KDTree

        if not graph.number_of_edges():
            raise InputError("the road network has no edges")
        self.closed: Counter[str] = Counter()
        self.notes: list[str] = []
        speeds = speeds or Speeds()
        arcs = self._open_arcs(graph, speeds)
        links = nx.DiGraph((arc.start, arc.end) for arc in arcs)
        main = max(nx.strongly_connected_components(links), key=len, default=())
        if len(main) < 2:
            shut = "".join(f"; {n:,} edges are {why}" for why, n in self.closed.items())
            raise InputError(f"no two nodes of the road network can reach each other{shut}")
        where = {node: _position(node, data) for node, data in graph.nodes(data=True)}
        index = {node: i for i, node in enumerate(node for node in graph if node in main)}
        self.points = np.array([where[node] for node in index])
        self.unreachable = {node: at for node, at in where.items() if node not in main}
        self.assumed_speeds: dict[str, float] = {}
        self._km = np.array(km_per_degree(float(np.median(self.points[:, 1]))))
        self._names: dict[int, str] = {}
        self._connect(arcs, index, speeds)
        self._finder = KDTree(self.points[self._stops] * self._km)
        self._open_caches()

    def locate(self, x: float, y: float) -> Place:
        return self._node(x, y)

    def minutes_from(self, origin: Place) -> Callable[[Place], float]:
        return self._outward(origin).item

    def minutes_to(self, destination: Place) -> Callable[[Place], float]:
        return self._inward(destination).item

    def along(self, origin: Place, destination: Place, share: float) -> Place:
        left, following = self._inward(destination).item, self._next_nodes(destination).item
        node, remaining = origin, (1 - share) * left(origin)
        # The vehicle counts as being at whichever end of its edge is nearer in time.
        while node != destination and (left(node) + left(following(node))) / 2 > remaining:
            node = following(node)
        return node

    def table(self, origins: Array, destinations: Array) -> Array:
        ends = self._nodes(destinations)
        return np.array([self._outward(int(node))[ends] for node in self._nodes(origins)])

    @property
    def plane(self) -> Plane:
        return Plane(self._speed, "straight", (float(self._km[0]), float(self._km[1])))

    def faster(self, factor: float) -> Roads:
        other = copy.copy(self)
        other._forward, other._backward = self._forward / factor, self._backward / factor
        other._speed = factor * self._speed
        other._open_caches()
        return other

    def road_near(self, x: float, y: float) -> str:
        nodes = list(self._names)
        km = np.hypot(*((self.points[nodes] - (x, y)) * self._km).T)
        return self._names[nodes[km.argmin()]] if km.min(initial=math.inf) <= _NEAR_KM else ""

    def snap(self, points: Array) -> Array:
        return np.asarray(self.points[self._nodes(points)])

    def km_off(self, points: Array) -> Array:
        """Return how far each of ``points`` is from the node that stands for it."""
        return np.asarray(self._finder.query(points * self._km)[0])

    def segments(self, most: int | None = None) -> Array:
        """Return the two ends of each edge, for drawing; or of the ``most`` that are fastest."""
        edges = self._forward.tocoo()
        pairs, first = np.unique(np.sort(np.c_[edges.row, edges.col]), axis=0, return_index=True)
        ends = self.points[pairs]
        km = np.hypot(*((ends[:, 0] - ends[:, 1]) * self._km).T)
        fastest = np.argsort(-km / edges.data[first], kind="stable")[:most]
        return np.asarray(ends[np.sort(fastest)])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _CACHES}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open_caches()

    def __repr__(self) -> str:
        return f"<Roads: {len(self.points):,} nodes, {self._forward.nnz:,} arcs>"

    def _open_arcs(self, graph: nx.Graph, speeds: Speeds) -> list[_Arc]:
        """Each way that a road can be driven."""
        arcs, aimless = [], 0
        for u, v, road in graph.edges(data=True):
            if reason := road_tags.why_closed(road, speeds.by_class):
                self.closed[reason] += 1
                continue
            ways = [_Arc(u, v, road)]
            if not graph.is_directed():
                ways.append(_Arc(v, u, road))
                if (way := str(road.get("oneway")).lower()) in _ONE_WAY:
                    start = str(road.get("to" if way in road_tags.BACKWARD else "from"))
                    permitted = [arc for arc in ways if str(arc.start) == start]
                    aimless += not permitted
                    ways = permitted or ways
            arcs += ways
        if aimless:
            text = (
                f"Warning: {aimless:,} one-way streets are driven both ways, since the graph is "
                "undirected and they have no 'from' and 'to'. Save it as a directed graph."
            )
            self.notes.append(Note.warning("one-way streets", text))
        return arcs

    def _connect(self, arcs: list[_Arc], index: dict[Hashable, int], speeds: Speeds) -> None:
        from scipy.sparse import csr_array

        quickest: dict[tuple[int, int], float] = {}
        stops, stated, total_km, total_hours = set[int](), [], 0.0, 0.0
        flat = (self.points * self._km).tolist()
        for u, v, road in arcs:
            if u == v or u not in index or v not in index:
                continue
            i, j = index[u], index[v]
            km = _km(u, v, road["length"]) if "length" in road else math.dist(flat[i], flat[j])
            speed, kind = speeds.of(road, km)
            stated.append(kind is None)
            if kind is not None:
                self.assumed_speeds[kind] = speed
            total_km, total_hours = total_km + km, total_hours + km / speed
            # A sparse matrix cannot tell an edge of no length from no edge.
            minutes = max(60 * km / speed, 1e-6)
            quickest[i, j] = min(minutes, quickest.get((i, j), math.inf))
            if road_tags.road_class(road) not in road_tags.LIMITED_ACCESS:
                stops.update((i, j))
                if name := road_tags.road_name(road):
                    self._names |= {i: name, j: name}
        if not total_km:
            raise InputError("every edge of the road network has a length of zero")
        ends = tuple(np.array(list(quickest), np.int32).T)
        self._forward = csr_array((list(quickest.values()), ends), shape=(len(index),) * 2)
        self._backward = self._forward.T.tocsr()
        self._stops = np.array(sorted(stops or index.values()))
        self._speed = total_km / total_hours
        self.stated_share = float(np.mean(stated))

    def _open_caches(self) -> None:
        # One search gives the times between a node and all the others, and is then kept.
        from scipy.sparse.csgraph import dijkstra

        def times(matrix: Any) -> Callable[[int], Array]:
            kept = lru_cache(max(64, _CACHE_BYTES // (4 * len(self.points))))
            return kept(lambda node: dijkstra(matrix, indices=node).astype(np.float32))

        self._outward, self._inward = times(self._forward), times(self._backward)
        self._node = lru_cache(200_000)(lambda x, y: int(self._nodes(np.array([x, y]))))
        self._next_nodes = lru_cache(256)(
            lambda node: dijkstra(self._backward, indices=node, return_predecessors=True)[1]
        )

    def _nodes(self, points: Array) -> Array:
        return np.asarray(self._stops[self._finder.query(points * self._km)[1]])


def _position(node: Hashable, data: dict[str, Any]) -> tuple[float, float]:
    # A graph that OSMnx has projected may keep its degrees in lon and lat.
    names = ("lon", "lat") if "lon" in data and "lat" in data else ("x", "y")
    try:
        x, y = (float(data[name]) for name in names)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"road node {node} needs a longitude x and a latitude y") from None
    if not (abs(x) <= 180 and abs(y) <= 90):
        raise InputError(
            f"road node {node} is at x = {x:g}, y = {y:g}, which are not a longitude and a "
            "latitude: save the network without projecting it"
        )
    return x, y


def _km(u: Hashable, v: Hashable, length: Any) -> float:
    try:
        km = float(length) / 1000
    except (TypeError, ValueError):
        km = math.nan
    if not 0 <= km < math.inf:
        raise InputError(f"the road from node {u} to node {v} has the length {length!r}")
    return km
