"""After a search: select the best of the decisions that it visited."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from desim.errors import InputError
from desim.notes import Note, Weight
from desim.optimizers.selection.best import check_delta, simulated_race
from desim.optimizers.selection.feasibility import (
    FEASIBLE,
    UNDECIDED,
    Tolerance,
    judge,
    tolerances,
)
from desim.optimizers.selection.scenarios import Summary, check_confidence
from desim.optimizers.selection.sequential import BUDGET, check_first_stage
from desim.optimizers.selection.subset import screen
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.running import Runner
from desim.running.cache import key_of
from desim.types import Array

_SHARE_OF_BOUND = 0.01


class Visits:
    """A listener for a ``Runner``: the objective values of each decision, by replication."""

    def __init__(self) -> None:
        self.values: dict[bytes, dict[int, float]] = {}

    def __call__(self, x: Array, numbers: range, sample: Sample) -> None:
        if np.isnan(sample.values).any():  # A recording has no objective.
            return
        seen = self.values.setdefault(key_of(x), {})
        seen.update(zip(numbers, sample.values.tolist(), strict=True))


@dataclass(frozen=True)
class Cleaned:
    """What a clean-up did. ``shortfall`` says why its guarantee does not hold, if it does not."""

    delta: float
    confidence: float
    visited: int
    replications: int
    shortfall: str = ""

    def note(self) -> Note:
        """Return the same in words: a remark, unless the guarantee does not hold."""
        return Note(str(self), "clean-up", Weight.CAUTION if self.shortfall else Weight.REMARK)

    def __str__(self) -> str:
        done = f"Clean-up of {self.visited:,} decisions, {self.replications:,} replications: "
        if self.shortfall:
            return f"{done}no guarantee, since {self.shortfall}."
        return (
            f"{done}this is the best of them with {100 * self.confidence:g}% confidence, "
            f"unless another is within {self.delta:g} of the best."
        )


@dataclass(frozen=True)
class CleanUp:
    """Selects the best decision that a search visited, and has it estimated to ± ``delta``.

    The search's own replications screen out the hopeless or, if there are constraints, a
    feasibility check does. KN then chooses among the rest on fresh replications.

    Args:
        delta: the smallest difference in the objective that matters.
        confidence: of the selection; half of the error goes to each of the two stages.
        tolerance: a decision that clears each bound by this much is accepted, and one that misses
            a bound is not. By default 1% of each bound.
        first_stage: fresh replications of every decision that is not screened out.
        budget: the most replications for the selection, and again for the estimate.
    """

    delta: float
    _: KW_ONLY
    confidence: float = 0.95
    tolerance: Tolerance | None = None
    first_stage: int = 10
    budget: int = BUDGET

    def __post_init__(self) -> None:
        check_delta(self.delta)
        check_confidence(self.confidence)
        check_first_stage(self.first_stage, 8, self.budget)

    def tolerances(self, problem: Problem) -> list[Array]:
        """The tolerance for each of the problem's constraints."""
        if self.tolerance is not None:
            return tolerances(problem.constraints, self.tolerance)
        for constraint in problem.constraints:
            if not constraint.bound.all():
                raise InputError(
                    f"the bound on {constraint.measure} is 0, so the clean-up needs a tolerance: "
                    "CleanUp(delta, tolerance=...)"
                )
        return [_SHARE_OF_BOUND * np.abs(constraint.bound) for constraint in problem.constraints]

    def select(self, runner: Runner, visits: Visits, answer: Array) -> tuple[Array, Cleaned]:
        """The best of the visited decisions, the start and the search's ``answer``."""
        problem, error, before = runner.problem, (1 - self.confidence) / 2, runner.used
        seen = {key_of(answer): {}, key_of(problem.start): {}, **visits.values}
        # Finite differences may have looked outside the feasible set.
        seen = {key: each for key, each in seen.items() if np.frombuffer(key) in problem.space}
        points = [problem.check(np.frombuffer(key).copy()) for key in seen]
        rows = [np.array(list(each.values()) or [0.0]) for each in seen.values()]
        summary, shortfall = Summary.of(rows), ""
        kept = np.arange(len(points))
        if not problem.constraints and len(points) > 1:
            # Bonferroni's bound, since a search's samples are seldom independent of each other.
            kept = screen(summary, 1 - error / (len(points) - 1))
        if len(kept) > (room := runner.remaining // (4 * self.first_stage)):
            kept = _most_promising(kept, summary.means, room, by_mean=not problem.constraints)
            shortfall = f"the budget had room for only {room:,} of them"
        if problem.constraints:
            kept, doubt = self._feasible(runner, points, kept, error)
            shortfall = shortfall or doubt
        if len(kept) > 1:
            rivals = [points[i] for i in kept]
            race = simulated_race(
                runner, rivals, self.delta, error, self.first_stage, constants=False
            )
            kept = kept[sorted(race.kept, key=lambda i: race.rows[i].mean())]
            if len(kept) > 1:
                shortfall = shortfall or f"the budget ran out with {len(kept):,} of them left"
            if unsure := [each.estimate.doubt for each in race.doubts if each.estimate.doubt]:
                shortfall = shortfall or f"in one comparison {unsure[0]}"
        spent = runner.used - before
        cleaned = Cleaned(self.delta, self.confidence, len(points), spent, shortfall)
        return points[kept[0]] if len(kept) else answer, cleaned

    def _feasible(
        self, runner: Runner, points: Sequence[Array], kept: Array, error: float
    ) -> tuple[Array, str]:
        gaps = self.tolerances(runner.problem)
        tried = [points[i] for i in kept]
        # The check must leave enough for the selection to start.
        with runner.allowance(runner.remaining - len(kept) * self.first_stage):
            verdicts = judge(runner, tried, gaps, error, self.first_stage, strict=True).verdicts
        doubt = ""
        if undecided := int((verdicts == UNDECIDED).sum()):
            doubt = f"the budget ran out before {undecided:,} of them were checked for feasibility"
        if FEASIBLE not in verdicts:
            doubt = "none was shown to meet the constraints, so the search's answer stands"
        return kept[verdicts == FEASIBLE], doubt


def _most_promising(kept: Array, means: Array, room: int, by_mean: bool) -> Array:
    # Under constraints a low mean promises nothing, and the latest decisions are the likeliest.
    ranks = means[kept] if by_mean else -kept.astype(float)
    return kept[np.argsort(np.where(kept == 0, -np.inf, ranks), kind="stable")[:room]]
