"""The stochastic activity network: which activities of a project to speed up."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, Literal

import numpy as np
import simpy
from numpy.typing import ArrayLike

from desim import Distribution, Event, Exponential, InputError, Model, Problem, Simulation
from desim.gradients import IPA
from desim.optimizers import Polytope
from desim.types import Array, Process

_NELSON = [("a", "b"), ("a", "c"), ("b", "c"), ("b", "d"), ("c", "d")]


class Finished(Event):
    """An activity ends. ``activity`` is its position in ``x``."""

    activity: int
    duration: float


class ActivityNetwork(Model):
    """Activity ``j`` starts when its ``predecessors[j]`` end, and takes ``duration(x[j])``.

    ``graph`` is a networkx DAG, by default Nelson's five activities. Its edges are the activities,
    or with ``on="nodes"`` its nodes. ``activities`` lists them in the order of ``x``.
    """

    def __init__(
        self,
        graph: Any = None,
        *,
        on: Literal["edges", "nodes"] = "edges",
        duration: Callable[[Any], Distribution] = Exponential,
    ) -> None:
        import networkx as nx

        graph = nx.DiGraph(_NELSON) if graph is None else graph
        if not isinstance(graph, nx.DiGraph):
            raise InputError(f"an activity network is a networkx DiGraph, not {graph!r}")
        if not nx.is_directed_acyclic_graph(graph):
            cycle = " → ".join(str(edge[0]) for edge in nx.find_cycle(graph))
            raise InputError(f"the activity network has a cycle through {cycle}")
        if on not in ("edges", "nodes"):
            raise InputError(f"activities are on 'edges' or on 'nodes', not {on!r}")
        view = graph.edges if on == "edges" else graph.nodes
        if not view:
            raise InputError(f"the activity network has no {on}")
        precedence = nx.line_graph(graph) if on == "edges" else graph
        position = {activity: j for j, activity in enumerate(view)}
        self.graph = graph
        self.duration = duration
        self.activities: list[Hashable] = list(view)
        self.predecessors = [sorted(position[a] for a in precedence.pred[b]) for b in view]
        self._order = [position[activity] for activity in nx.topological_sort(precedence)]
        self._attributes = [view[activity] for activity in view]

    def build(self, sim: Simulation, x: Array) -> None:
        if len(x) != len(self.activities):
            raise InputError(f"there are {len(x)} means for {len(self.activities)} activities")
        running: dict[int, simpy.Process] = {}

        def activity(j: int) -> Process:
            yield sim.all_of(running[before] for before in self.predecessors[j])
            duration = sim.sampler(f"activity {j}", self.duration(x[j]))()
            yield sim.timeout(duration)
            sim.emit(Finished(j, duration))

        for j in self._order:
            running[j] = sim.process(activity(j))

    def attribute(self, name: str, given: ArrayLike | None, default: ArrayLike) -> Array:
        """A number an activity: ``given``, else the graph's attribute, else ``default``."""
        size = len(self.activities)
        if given is None:
            pairs = zip(self._attributes, np.broadcast_to(default, size), strict=True)
            given = [attributes.get(name, otherwise) for attributes, otherwise in pairs]
        try:
            values = np.full(size, given, float)
        except (TypeError, ValueError):
            raise InputError(f"{name} needs one number, or {size}, not {given!r}") from None
        if not (valid := np.isfinite(values) & (values >= 0)).all():
            j = int(np.argmin(valid))
            raise InputError(f"activity {self.activities[j]} has {name} {values[j]}")
        return values


def activity_network(
    graph: Any = None,
    *,
    budget: float | None = None,
    mean: ArrayLike | None = None,
    minimum: ArrayLike | None = None,
    cost: ArrayLike | None = None,
    on: Literal["edges", "nodes"] = "edges",
    duration: Callable[[Any], Distribution] = Exponential,
) -> Problem:
    """Cut the activities' means so that the project ends soonest.

    ``x`` lies between ``minimum`` and ``mean``, with ``cost @ (mean − x) <= budget``. Each of the
    three is one number, one an activity, or else the graph's attribute of that name. By default
    means and costs are 1, a mean can be halved, and the budget pays for half of all possible cuts.

    Returns:
        The problem, with IPA as its gradient.

    >>> activity_network().start
    array([1., 1., 1., 1., 1.])
    """
    model = ActivityNetwork(graph, on=on, duration=duration)
    means = model.attribute("mean", mean, 1.0)
    least = model.attribute("minimum", minimum, means / 2)
    costs = model.attribute("cost", cost, 1.0)
    budget = float(costs @ (means - least)) / 2 if budget is None else budget
    if not (least <= means).all():
        raise InputError(
            f"activity {model.activities[np.argmax(least > means)]} has minimum > mean"
        )
    if not 0 <= budget < np.inf:
        raise InputError(f"the budget must be finite and not negative, not {budget}")
    return Problem(
        model,
        lambda trace: trace[Finished].time.max(),
        Polytope(least, means, A_ub=[-costs], b_ub=[budget - costs @ means]),
        start=means,
        gradient=IPA(),
        name="completion time",
    )
