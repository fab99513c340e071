"""Finding which of a problem's variables sets which capacity, by trying each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from desim.model import Model
from desim.model.function import FunctionModel
from desim.model.model import isolated, names_used_by, traces_itself
from desim.problem import Problem
from desim.replay import recorder
from desim.replay.recording import NotReplayableError, Recording
from desim.types import Array

_MAKERS = ("Resource", "Store", "Container")


@dataclass(frozen=True, eq=False)
class CapacityMap:
    """Capacities as a linear function of the decision: ``base`` at ``origin``.

    ``slopes`` has a row for each resource, and a column for each variable.
    """

    origin: Array
    base: Array
    slopes: Array
    names: list[str]

    def __call__(self, x: Array) -> Array:
        return np.asarray(self.base + self.slopes @ (x - self.origin))


def record_at(problem: Problem, x: Array, seed: int, replication: int) -> Recording:
    """Return the steps of one replication of a problem's model."""
    if isinstance(problem.model, FunctionModel):
        raise NotReplayableError("it has no SimPy processes")
    record = partial(recorder.record, problem.model, x, problem.arguments(x), seed, replication)
    return isolated(problem.model, record)


def may_have_resources(problem: Problem) -> bool:
    """Whether probing is worth its runs, as far as the model's code tells."""
    model = problem.model
    if model.has_kernel or model.streams_only:
        return False
    if type(model).run is not Model.run or type(problem).run is not Problem.run:
        return False
    names = names_used_by(model)
    return traces_itself(model) or any(name.endswith(_MAKERS) for name in names)


def probe(problem: Problem, record: Callable[[Array], Recording]) -> CapacityMap:
    """Return what the variables set, or raise ``NotReplayableError`` if one does anything else.

    Nobody waits in a recording, so a variable that only sets capacities leaves every step as it
    was. This takes a recording for each variable, and two more, from ``record``.
    """
    space, origin = problem.space, problem.start
    if not space.integer or space.categorical.any():
        raise NotReplayableError("not all of its variables are whole numbers")
    first = record(origin)
    slopes = np.zeros((len(first.names), space.size))
    farthest = _farthest(problem)
    for variable, name in enumerate(space.names):
        moved = origin.copy()
        moved[variable] = farthest[variable]
        if moved[variable] == origin[variable]:
            continue
        other = record(moved)
        if other.names != first.names or not other.has_the_steps_of(first):
            raise NotReplayableError(f"{name} does more than set a capacity")
        changed = other.capacities != first.capacities
        if not changed.any():
            raise NotReplayableError(f"{name} sets no capacity")
        rise = other.capacities[changed] - first.capacities[changed]
        slopes[changed, variable] = rise / (moved[variable] - origin[variable])
    found = CapacityMap(origin, first.capacities, slopes, first.names)
    near = origin + np.sign(farthest - origin)
    last = record(near)
    if not last.has_the_steps_of(first) or not np.array_equal(last.capacities, found(near)):
        raise NotReplayableError("its capacities are not in proportion to its variables")
    return found


def _farthest(problem: Problem) -> Array:
    """For each variable, the bound that is farther from the start. No capacity may be 0."""
    space, origin = problem.space, problem.start
    low = np.maximum(space.lower, np.minimum(origin, 1))
    high = np.where(np.isfinite(space.upper), space.upper, 2 * origin + 2)
    return np.where(origin - low > high - origin, low, high).astype(np.int64)
