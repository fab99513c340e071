"""What every optimiser promises, as checks that users can run on their own."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.gradients import TraceGradient
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.methods import resolve
from desim.optimizers.search import Search
from desim.optimizers.spaces import Allocation, Box, FixedSum
from desim.optimizers.spaces.parameters import Choice, Integer, Parameters, Real, Total
from desim.problem import Problem
from desim.problem.constraints import Constraint
from desim.problem.space import Space
from desim.randomness.streams import Streams
from desim.resources.traced import Resource
from desim.running.checkpoint import Checkpoint
from desim.running.workers import Workers
from desim.simulation import Simulation
from desim.trace import Trace
from desim.types import Array, Process

_RESOURCES = "resources"


def check_optimizer(
    method: str | Optimizer,
    problems: Mapping[str, Problem] | None = None,
    *,
    budget: int = 200,
    workers: Workers = 2,
) -> list[str]:
    """Check that an optimiser keeps its contract, and raise ``AssertionError`` if it does not.

    On each problem it must either refuse with ``InputError`` before its first step, or take a
    step, simulate only through its runner and within the budget, and recommend only feasible
    decisions. On the first problem that it takes, and on one with resources, it must also repeat
    its steps when it is run again, with more workers, and when it is resumed from a checkpoint.

    Args:
        method: an optimiser or its name.
        problems: by name. By default small ones of every kind, some with nothing to decide.
        budget: for each search.
        workers: to compare with one worker; 1 leaves that check out.

    Returns:
        The names of the problems that it took.

    >>> check_optimizer("hyperbox", budget=60, workers=1)
    ['integers', 'an allocation', 'staffing', 'one whole point', 'resources']
    """
    taken, faults = [], []
    counter = _Counter()
    for name, problem in (problems or _problems(counter)).items():
        counter.runs = 0
        trial = _Trial(resolve(method, problem)[0], problem, budget, counter)
        try:
            steps = trial.first_run()
            if steps is None:
                continue
            taken.append(name)
            if len(taken) == 1:
                trial.repeat(steps, workers)
            elif name == _RESOURCES:
                trial.repeat(steps, workers=1)
        except Exception as error:
            kind = "" if isinstance(error, AssertionError) else f"{type(error).__name__}: "
            faults.append(f"on {name}: {kind}{error}")
    if not (taken or faults):
        faults.append("it refuses every problem; give it some of its own as `problems`")
    if faults:
        raise AssertionError("\n".join([f"{method!r} breaks the contract", *faults]))
    return taken


@dataclass
class _Trial:
    """One optimiser on one problem."""

    method: Optimizer
    problem: Problem
    budget: int
    counter: _Counter

    def first_run(self) -> list[Step] | None:
        """Its steps, or None if it refuses the problem."""
        with Search(self.problem, self.method, budget=self.budget) as search:
            try:
                next(search)
            except InputError as error:
                if "the proposal of" in str(error):
                    raise
                return None
            except StopIteration:
                raise AssertionError("it took no step") from None
            list(search)
        spent = max(search.runner.used, self.counter.runs)
        if spent > self.budget:
            raise AssertionError(f"it ran {spent} replications on a budget of {self.budget}")
        return search.history

    def repeat(self, steps: list[Step], workers: Workers) -> None:
        self._expect(steps, "when it is run again")
        if workers != 1:
            self._expect(steps, "with more workers", workers=workers)
        with tempfile.TemporaryDirectory() as folder:
            stopped = Checkpoint(folder, interval=float("inf"))
            with Search(self.problem, self.method, budget=self.budget, checkpoint=stopped) as half:
                for _ in range((len(steps) + 1) // 2):
                    next(half)
            stopped.flush()
            self._expect(steps, "when it is resumed", checkpoint=Checkpoint(folder, resume=True))

    def _expect(self, steps: list[Step], when: str, **options: Any) -> None:
        with Search(self.problem, self.method, budget=self.budget, **options) as search:
            again = list(search)
        if list(_path(again)) != list(_path(steps)):
            raise AssertionError(f"it takes other steps {when}")


def _path(steps: list[Step]) -> Iterator[list[float]]:
    return ([*step.x.tolist(), step.replications] for step in steps)


class _Counter:
    """The runs of the models below, whoever makes them."""

    runs = 0


@dataclass
class _Shop:
    """Twenty customers at a counter and then a till, which a replay can follow."""

    counter: _Counter

    def __call__(self, sim: Simulation, clerks: int, cashiers: int) -> None:
        self.counter.runs += 1
        desks = [Resource(sim, clerks, "counter"), Resource(sim, cashiers, "till")]

        def customer(arrival: float, *services: float) -> Process:
            yield sim.timeout(arrival)
            for desk, service in zip(desks, services, strict=True):
                with desk.request() as turn:
                    yield turn
                    yield sim.timeout(service)

        for times in sim.streams["times"].uniform(0, [20, 4, 2], (20, 3)).tolist():
            sim.process(customer(*times))


@dataclass
class _Bowl:
    """A noisy bowl around 3, and a service level that rises with the sum."""

    counter: _Counter

    def __call__(self, x: Array, streams: Streams) -> dict[str, Any]:
        self.counter.runs += 1
        x, noise = np.asarray(x), streams["noise"].normal(size=2)
        return {"value": ((x - 3) ** 2).sum() + noise[0] * x[0], "level": x.sum() + noise[1]}


class _Slope(TraceGradient):
    def from_trace(self, trace: Trace) -> Array:
        return np.asarray(2.0 * (trace.x - 3))


def _problems(counter: _Counter) -> dict[str, Problem]:
    def bowl(space: Space, **options: Any) -> Problem:
        return Problem.from_function(_Bowl(counter), space, **options)

    level = [Constraint("level", at_least=8)]
    integers = Box(0, 12, size=2, integer=True)
    mixed = Parameters(
        Total(["a", "b"], at_most=9), a=Integer(0, 9), b=Real(0.1, 9, log=True), c=Choice(0, 1, 2)
    )
    return {
        "reals with a gradient": bowl(Box(0, 12, size=2), gradient=_Slope()),
        "integers": bowl(integers),
        "reals, one fixed and one unbounded": bowl(Box([0, 2, 0], [9, 2, np.inf]), start=[8, 2, 8]),
        "mixed parameters": bowl(mixed),
        "a fixed sum": bowl(FixedSum(9, 3), start=[7, 1, 1]),
        "an allocation": bowl(Allocation(9, 3), start=[7, 1, 1]),
        "reals with a constraint": bowl(Box(0, 12, size=2), constraints=level),
        "staffing": bowl(integers, objective=None, costs=[1, 2], constraints=level),
        "one real point": bowl(Box(2, 2, size=2), gradient=_Slope()),
        "one whole point": bowl(Box(2, 2, size=2, integer=True)),
        _RESOURCES: Problem(
            _Shop(counter),
            space=Parameters(clerks=Integer(1, 6), cashiers=Integer(1, 6)),
            start=[6, 6],
            costs=[1, 1],
            constraints=[Constraint("counter.wait", at_most=0.6)],
        ),
    }
