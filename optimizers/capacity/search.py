"""The search in which a replay proposes capacities, and real runs confirm them."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from desim.errors import BudgetExhaustedError
from desim.estimate import Estimate
from desim.notes import Note
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.capacity.moves import CapacityMoves
from desim.optimizers.capacity.replays import Replays
from desim.optimizers.checks.forecast import Forecast, Standard
from desim.optimizers.checks.gain import START_KEPT
from desim.optimizers.checks.limits import CHECK_SHARE, RETRY_CUSHION, USUAL_CHECKS, LimitCheck
from desim.optimizers.choice import choose_by_runs
from desim.problem import Problem
from desim.problem.capacities import may_have_resources
from desim.problem.constraints import Constraint
from desim.problem.limits import Certificate, LimitSample
from desim.problem.problem import varied
from desim.problem.sample import Sample
from desim.replay.recording import NotReplayableError
from desim.replay.validation import replay_note
from desim.running import Runner
from desim.running.final import FIRST_FINAL
from desim.types import Array

_FIRST_RECORDINGS = 16
_USUAL_RECORDINGS = 160  # With the checks, about the time of 400 plain runs.
_MOST_RECORDINGS = 2048  # They are all kept in memory.
_BUDGET_FOR_EACH = 8  # Beyond the default, a budget buys a recording for so many replications.
_LEAST_BUDGET = 60  # Beside the probes. The first check and the first recordings take 40.
_RARE = 0.1  # An event in fewer of the runs is left to the exact bounds of a staffing search.
_MOST_VARIABLES = 40  # Swaps grow with the square of their number.


@dataclass
class CapacitySearch(Optimizer):
    """Chooses the capacities of traced resources by replaying recorded runs.

    Each replication is run once with nobody waiting. A compiled kernel plays those steps under any
    capacities, so a local search tries hundreds of decisions on the same customers. Recordings
    double while a comparison is undecided. Real runs validate the replay before and after, and
    check the limits. If they disagree with it, or the problem reads the model's own outputs, an
    ordinary search takes over, and the result names that.
    """

    name: ClassVar[str] = "capacity-replay"

    def default_budget(self, problem: Problem) -> int:
        return choose_by_runs(problem)[0].default_budget(problem)

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        problem = runner.problem
        x = problem.start
        least = _LEAST_BUDGET + problem.space.size
        try:
            if runner.remaining < least:
                raise NotReplayableError(f"that takes a budget of {least}")
            spare = max(0, runner.remaining - self.default_budget(problem))
            most = min(_USUAL_RECORDINGS + spare // _BUDGET_FOR_EACH, _MOST_RECORDINGS)
            x, obstacle = yield from _by_replay(runner, Replays(runner), most)
        except NotReplayableError as error:
            obstacle = f"The model is not replayed, since {error}."
        if obstacle:
            yield from _by_real_runs(runner, x, obstacle, rng)


def suits_replay(problem: Problem) -> bool:
    """Return whether it is worth probing if the variables set capacities."""
    if problem.gradient or problem.space.size > _MOST_VARIABLES:
        return False
    return not problem.space.categorical.any() and may_have_resources(problem)


def _by_replay(
    runner: Runner, replays: Replays, most: int
) -> Generator[Step, None, tuple[Array, str]]:
    """Yield the replay's proposals. Return the last, and why it needs real runs if it does."""
    problem = runner.problem
    x = problem.start
    read = [c for c in problem.constraints if not {c.measure, c.per} & set(replays.unread)]
    obstacle = ""
    if replays.unread:
        obstacle = replays.obstacle
    elif replays.validation.fault:
        obstacle = str(replays.validation)
    if not replays.reads_objective or (problem.constraints and not read):
        return x, obstacle
    known_costs = problem.costs if problem.objective is None else None
    moves = CapacityMoves(problem.space, replays.simulate, read, known_costs)
    moves.allowed = replays.is_possible
    most = _FIRST_RECORDINGS if obstacle else min(most, runner.remaining * 2 // 3)
    count = max(_FIRST_RECORDINGS, len(replays.recordings))
    far = True
    while True:
        replays.recordings.extend_to(count)
        moves.count = count
        x = moves.optimum(x, far)
        yield Step(x, Estimate.student(moves.sample(x).values))
        rare = _rare_and_open(read, moves.sample(x))
        if count >= most or not (moves.undecided or rare):
            break
        count = min(2 * count, most)
        far = False
    if rare and not obstacle:
        obstacle = f"{count} recordings are too few to judge events as rare as {rare}."
    if obstacle:
        return x, obstacle
    try:
        validation = replays.validate(x)
    except BudgetExhaustedError:
        validation = replays.validation
    if validation.fault:
        return x, str(validation)
    note = replay_note(validation)
    if moves.undecided:
        close = f"On {count} recordings another decision came close: a larger budget can tell."
        note = replay_note(validation, close)
    # With known costs, the recordings have shown all that a comparison with the start could.
    settled = validation.exact and (known_costs is not None or not moves.undecided)
    certificate = None
    if problem.constraints:
        x, certificate = _within_limits(runner, moves, x)
    estimate = Estimate.student(moves.sample(x).values)
    yield Step(x, estimate, note, checked=settled, certificate=certificate)
    return x, ""


def _within_limits(
    runner: Runner, moves: CapacityMoves, x: Array
) -> tuple[Array, Certificate | None]:
    """Check proposals on real runs until one passes. The final estimates judge one that is left."""
    check = LimitCheck(runner)
    cushion = 0.0
    while True:
        affordable = int(CHECK_SHARE * runner.remaining)
        standard = Standard(max(affordable, FIRST_FINAL), check.risk, cushion)
        moves.aim_at(standard)
        x = moves.optimum(x)
        replayed = Forecast(runner.problem.constraints, moves.sample(x))
        size = check.size_for(replayed, affordable)
        too_small = size == affordable and affordable < FIRST_FINAL
        if too_small or size < USUAL_CHECKS or moves.standing(x).shortfall:
            return x, None
        real, certificate = check.run(x, size)
        if certificate:
            return x, certificate
        # Recordings flatter nearby decisions alike, and real runs have shown by how much.
        moves.flattery = np.maximum(moves.flattery, replayed.mean - real.mean)
        cushion = RETRY_CUSHION


def _by_real_runs(
    runner: Runner, x: Array, obstacle: str, rng: np.random.Generator
) -> Iterator[Step]:
    """Hand over to the method that would be chosen without a replay, to go on from ``x``."""
    method, _ = choose_by_runs(runner.problem)
    note = replay_note(obstacle, f"The search went on by {method.name}, with real runs.")
    yield Step(x, note=note, method=method.name)
    if np.array_equal(x, runner.problem.start):
        yield from method.search(runner, rng)
        return
    for step in method.search(runner.sharing(varied(runner.problem, start=x)), rng):
        # What that method says of its own start, the replay's proposal, is not true of the user's.
        about_start = Note.of(step.note).kind == START_KEPT
        yield replace(step, note="" if about_start else step.note, checked=False, gain_score=0.0)


def _rare_and_open(constraints: Sequence[Constraint], sample: Sample) -> str:
    """The measure of a limit on rare events that the sample seems to meet but cannot show."""
    if not constraints:
        return ""
    limits = LimitSample(constraints, sample)
    for column in np.flatnonzero(np.mean(limits.violation != 0, axis=0) < _RARE).tolist():
        if limits.level(column, confidence=0.9).verdict != "holds":
            return limits.elements[column].stem
    return ""
