"""The search in which a replay proposes capacities, and real runs confirm them."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from desim.errors import BudgetExhaustedError
from desim.estimate import Estimate, mean_bounds
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.capacity.descent import Descent
from desim.problem import Problem
from desim.problem.constraints import Constraint
from desim.problem.sample import Sample
from desim.replay.probe import CapacityMap, may_have_resources, probe
from desim.replay.recording import NotReplayableError
from desim.running import Runner
from desim.running.replays import Surrogate
from desim.types import Array

_FIRST_RECORDINGS = 16
_USUAL_RECORDINGS = 160  # With the checks, about the time of 400 plain runs.
_MOST_RECORDINGS = 2048  # They are all kept in memory.
_BUDGET_FOR_EACH = 8  # A larger budget buys a recording for every so many replications.
_LEAST_BUDGET = 60  # The first check and the first recordings take 40.
_RARE = 0.1  # An event in fewer of the runs is left to the exact bounds of a staffing search.
_MOST_VARIABLES = 40  # Swaps grow with the square of their number.


@dataclass
class CapacitySearch(Optimizer):
    """Chooses the capacities of traced resources by replaying recorded runs.

    Each replication is run once with nobody waiting. A compiled kernel plays those steps under any
    capacities, so a local search tries hundreds of decisions on the same customers. Recordings
    double while a comparison is undecided. Real runs check the replay before and after; if they
    disagree, or the problem reads the model's own outputs, an ordinary search takes over from the
    replay's proposal.
    """

    name: ClassVar[str] = "capacity-replay"
    _capacities: CapacityMap | None = field(default=None, init=False, repr=False, compare=False)

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        problem = runner.problem
        x = problem.start
        try:
            if runner.remaining < _LEAST_BUDGET:
                raise NotReplayableError(f"that takes a budget of {_LEAST_BUDGET}")
            surrogate = Surrogate(runner, self._capacities or probe(problem))
            x, doubt = yield from _by_replay(runner, surrogate)
        except NotReplayableError as error:
            doubt = f"The model is not replayed, since {error}."
        if not doubt:
            return
        from desim.optimizers.methods import choose

        method, _ = choose(problem, replay=False)
        yield Step(x, note=f"{doubt} The search went on by {method.name}, with real runs.")
        runner.problem = copy.copy(problem)
        runner.problem._start = x
        try:
            for step in method.search(runner, rng):
                yield step if np.array_equal(x, problem.start) else _from_proposal(step)
        finally:
            runner.problem = problem


def choose_capacity(problem: Problem) -> CapacitySearch | None:
    """The search by replay, if probing shows that each variable sets capacities and no more."""
    if problem.gradient or problem.space.size > _MOST_VARIABLES or not may_have_resources(problem):
        return None
    search = CapacitySearch()
    try:
        search._capacities = probe(problem)
    except NotReplayableError:
        return None
    return search


def _by_replay(runner: Runner, surrogate: Surrogate) -> Generator[Step, None, tuple[Array, str]]:
    """Yield the replay's proposals. Return the last, and why it needs real runs if it does."""
    problem = runner.problem
    x = problem.start
    read = [c for c in problem.constraints if not {c.measure, c.per} & set(surrogate.unread)]
    doubt = str(surrogate.agreement) if surrogate.agreement.fault else ""
    if surrogate.unread:
        doubt = f"A replay cannot give {', '.join(surrogate.unread)}, which the model computes."
    if not surrogate.reads_objective or (problem.constraints and not read):
        return x, doubt
    descent = Descent(problem.space, surrogate.sample, read, _known_value(problem))
    descent.allowed = surrogate.is_possible
    most = min(max(_USUAL_RECORDINGS, runner.remaining // _BUDGET_FOR_EACH), _MOST_RECORDINGS)
    most = _FIRST_RECORDINGS if doubt else min(most, runner.remaining * 2 // 3)
    count = max(_FIRST_RECORDINGS, len(surrogate.recordings))
    far = True
    while True:
        surrogate.recordings.extend_to(count)
        descent.count = count
        x = descent.descend(x, far)
        yield Step(x, Estimate.student(descent.sample(x).values))
        rare = _rare_and_open(read, descent.sample(x))
        if count >= most or not (descent.undecided or rare):
            break
        count = min(2 * count, most)
        far = False
    if rare and not doubt:
        doubt = f"{count} recordings are too few to judge events as rare as {rare}."
    if doubt:
        return x, doubt
    try:
        agreement = surrogate.check(x)
    except BudgetExhaustedError:
        agreement = surrogate.agreement
    if agreement.fault:
        return x, str(agreement)
    estimate = Estimate.student(descent.sample(x).values)
    note = str(agreement)
    if descent.undecided:
        note += f" On {count} recordings another decision came close: a larger budget can tell."
    # With known costs, the recordings have shown all that a comparison with the start could.
    settled = problem.objective is None or not descent.undecided
    yield Step(x, estimate, note=note, checked=agreement.exact and settled)
    return x, ""


def _from_proposal(step: Step) -> Step:
    """The step of a method whose own start was the replay's proposal, and not the user's."""
    note = re.sub(r"\b([Tt]he) start\b", r"\1 replay's proposal", step.note)
    return replace(step, note=note, checked=False)


def _rare_and_open(constraints: Sequence[Constraint], sample: Sample) -> str:
    """The measure of a limit on rare events that the sample seems to meet but cannot show."""
    for constraint in constraints:
        columns = constraint.columns(sample)
        bounds = mean_bounds(columns.measure, per=columns.per)
        if constraint.at_most is None:
            usual, shown = columns.measure == columns.per, bounds.low >= columns.bound
        else:
            usual, shown = columns.measure == 0, bounds.high <= columns.bound
        if ((usual.mean(axis=0) > 1 - _RARE) & ~shown).any():
            return constraint.measure
    return ""


def _known_value(problem: Problem) -> Callable[[Array], float] | None:
    if problem.objective is not None:
        return None
    return lambda x: float(problem.costs @ x)
