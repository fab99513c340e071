"""The search in which a replay proposes capacities, and real runs confirm them."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from desim.errors import BudgetExhaustedError
from desim.estimate import Estimate
from desim.gradients.capacity_replay import CapacityReplay
from desim.notes import Note
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.capacity.moves import CapacityMoves
from desim.optimizers.capacity.replays import Replays
from desim.optimizers.capacity.rounds import FIRST_BATCH, Rounds
from desim.optimizers.capacity.settings import TRIAL_RUNS, best_settings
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
from desim.problem.staffed import rotas_of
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
_TOO_RARE = "too rare"
_MOST_VARIABLES = 40  # For the whole network. Its swaps grow with the square of their number.
_FEW_VARIABLES = 12
_USUAL_BUDGET = 500  # With more variables, or a rota.
_LEADING_SHARE, _MOST_LEADING = 0.25, 100  # Of the runs, before an ordinary search.
_SETTINGS_SHARE = 0.35  # For the parameters beside a rota.


@dataclass
class CapacitySearch(Optimizer):
    """Chooses capacities and rotas. Replays propose, and real runs confirm.

    Where it can, it records each replication once with nobody waiting, and plays the whole network
    under any capacities, so a local search tries hundreds of decisions on the same customers.

    Otherwise, and for any rota, it works as Jian (2017) does. It runs the present plan, and replays
    each resource alone on the requests that it really had. Integer programmes find the best plan by
    those replays, and runs of that plan correct them. If the variables are few, an ordinary search
    finishes the work. If no replay serves, that search does it all, and the result says why.
    """

    name: ClassVar[str] = "capacity-replay"

    def default_budget(self, problem: Problem) -> int:
        if _is_large(problem):
            return _USUAL_BUDGET
        return choose_by_runs(problem)[0].default_budget(problem)

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        problem = runner.problem
        x, obstacle = problem.start, ""
        if not rotas_of(problem) and problem.space.size <= _MOST_VARIABLES:
            x, obstacle = yield from self._whole_network(runner)
            if not obstacle:
                return
        if Note.of(obstacle).kind != _TOO_RARE:
            try:
                yield from _by_traces(runner, x, obstacle, rng)
                return
            except NotReplayableError as error:
                obstacle = f"{obstacle} No resource is replayed alone, since {error}.".strip()
        yield from _by_real_runs(runner, x, obstacle, rng)

    def _whole_network(self, runner: Runner) -> Generator[Step, None, tuple[Array, str]]:
        problem = runner.problem
        least = _LEAST_BUDGET + problem.space.size
        try:
            if runner.remaining < least:
                raise NotReplayableError(f"that takes a budget of {least}")
            spare = max(0, runner.remaining - self.default_budget(problem))
            most = min(_USUAL_RECORDINGS + spare // _BUDGET_FOR_EACH, _MOST_RECORDINGS)
            return (yield from _by_replay(runner, Replays(runner), most))
        except NotReplayableError as error:
            return problem.start, f"The model is not replayed as a whole, since {error}."


def suits_replay(problem: Problem) -> bool:
    """Return whether it is worth probing if the variables set capacities."""
    if problem.gradient and (
        problem.constraints or not isinstance(problem.gradient, CapacityReplay)
    ):
        return False
    if not may_have_resources(problem):
        return False
    return bool(rotas_of(problem)) or (
        problem.space.integer and not problem.space.categorical.any()
    )


def _is_large(problem: Problem) -> bool:
    """Whether there is too much to decide for an ordinary search to add anything."""
    space = problem.space
    return bool(rotas_of(problem)) or int((space.lower < space.upper).sum()) > _FEW_VARIABLES


def _by_traces(runner: Runner, x: Array, obstacle: str, rng: np.random.Generator) -> Iterator[Step]:
    """Let replays of single resources lead, from ``x``."""
    problem, space = runner.problem, runner.problem.space
    least = 2 * FIRST_BATCH + len(space.keywords)
    if not _is_large(problem):
        least += _LEAST_BUDGET
    if runner.remaining < least:
        raise NotReplayableError(f"that takes {least} runs, and {runner.remaining} are left")
    rounds, used = Rounds(runner, x), runner.used
    if not _is_large(problem):
        runs = min(max(int(_LEADING_SHARE * runner.remaining), 2 * FIRST_BATCH), _MOST_LEADING)
        best = yield from rounds.run(x, runs, later=runner.remaining - runs)
        method, _ = choose_by_runs(problem)
        led = f"Replays of each resource alone led {runner.used - used:,} runs, and {method.name}"
        yield rounds.step(best, replay_note(obstacle, led, "went on from there."))
        yield from _onwards(method, runner, best.x, rng)
        return
    others = ~rounds.staffing & (space.lower < space.upper)
    trials = int(_SETTINGS_SHARE * runner.remaining)
    if others.any() and trials >= 2 * TRIAL_RUNS:
        later = runner.remaining - trials - trials // 3
        x = (yield from rounds.run(x, max(trials // 3, FIRST_BATCH), later)).x
        x = best_settings(rounds, x, others, trials, later)
    best = yield from rounds.run(x, runner.remaining)
    led = "Replays of each resource alone led the search, and real runs corrected them."
    yield rounds.step(best, replay_note(obstacle, led))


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
        obstacle = Note(
            f"{count} recordings are too few to judge events as rare as {rare}.", _TOO_RARE
        )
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
        proposed = x
        x, certificate = _within_limits(runner, moves, x)
        if known_costs is not None and known_costs @ proposed < known_costs @ x:
            cheaper = f"A plan that costs {known_costs @ proposed:g} seems to meet the limits too"
            note = replay_note(note, f"{cheaper}: a larger budget might show that it does.")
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
    yield from _onwards(method, runner, x, rng)


def _onwards(
    method: Optimizer, runner: Runner, x: Array, rng: np.random.Generator
) -> Iterator[Step]:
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
