"""Travel on a road network."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.errors import InputError
from desim.models.ambulance.speeds import LIMITED_ACCESS, Speeds, road_class
from desim.models.ambulance.travel import Place, Plane, Travel, km_per_degree
from desim.types import Array

if TYPE_CHECKING:
    import networkx as nx

_CACHE_BYTES = 200_000_000
_CACHES = ("_node", "_outward", "_inward", "_next_nodes")


class Roads(Travel):
    """The quickest routes through a networkx graph, in the form that OSMnx gives.

    Nodes have a longitude ``x`` and a latitude ``y``; edges may have a ``length`` in metres and
    what ``Speeds`` reads. Only the largest part within which every node can reach every other is
    used. Calls and bases stand at the nearest of its nodes that is not on a motorway alone.

    Attributes:
        points: the coordinates of the nodes in use.
        unreachable: the coordinates of the other nodes, by id.
        assumed_speeds: the km/h of each class of road whose speed the graph does not state.
        stated_share: the share of edges whose speed it does state.
    """

    def __init__(self, graph: nx.Graph, speeds: Speeds | None = None) -> None:
        import networkx as nx
        from scipy.spatial import KDTree

        if not graph.number_of_edges():
            raise InputError("the road network has no edges")
        directed = graph.is_directed()
        parts = nx.strongly_connected_components if directed else nx.connected_components
        main = max(parts(graph), key=len)
        if len(main) < 2:
            raise InputError("no two nodes of the road network can be reached from each other")
        where = {node: _position(node, data) for node, data in graph.nodes(data=True)}
        index = {node: i for i, node in enumerate(node for node in graph if node in main)}
        self.points = np.array([where[node] for node in index])
        self.unreachable = {node: at for node, at in where.items() if node not in main}
        self.assumed_speeds: dict[str, float] = {}
        self._km = np.array(km_per_degree(float(np.median(self.points[:, 1]))))
        self._connect(graph, index, speeds or Speeds())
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

    def snap(self, points: Array) -> Array:
        return np.asarray(self.points[self._nodes(points)])

    def km_off(self, points: Array) -> Array:
        """How far each of ``points`` is from the node that stands for it."""
        return np.asarray(self._finder.query(points * self._km)[0])

    def segments(self) -> Array:
        """The two ends of each edge, for drawing."""
        edges = self._forward.tocoo()
        return np.asarray(self.points[np.unique(np.sort(np.c_[edges.row, edges.col]), axis=0)])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _CACHES}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open_caches()

    def _connect(self, graph: nx.Graph, index: dict[Hashable, int], speeds: Speeds) -> None:
        from scipy.sparse import csr_array

        quickest: dict[tuple[int, int], float] = {}
        stops, stated, total_km, total_hours = set[int](), [], 0.0, 0.0
        flat, directed = (self.points * self._km).tolist(), graph.is_directed()
        for u, v, road in graph.edges(data=True):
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
            for pair in [(i, j)] if directed else [(i, j), (j, i)]:
                quickest[pair] = min(minutes, quickest.get(pair, math.inf))
            if road_class(road) not in LIMITED_ACCESS:
                stops.update((i, j))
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
