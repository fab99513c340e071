"""The default search: survey the feasible set, refine the best, look elsewhere, and check."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from desim.errors import InputError
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.checks.gain import CLEAR, GainCheck, start_kept
from desim.optimizers.surrogate import exploring, ladder
from desim.optimizers.surrogate.history import History
from desim.optimizers.surrogate.models import Models
from desim.optimizers.surrogate.refining import Outlook
from desim.optimizers.surrogate.transform import distinct
from desim.problem import Problem
from desim.problem.constraints import slacks
from desim.running import Runner
from desim.running.cache import simulator_on
from desim.types import Array

Moving: TypeAlias = Generator[Step, None, Array]
"""A stage of the search: it yields its steps, and returns the decision at which it ends."""

# Shares of the budget. The least round bounds the search's own time, and the largest leaves it
# enough rounds in which to learn.
_SURVEY = 0.12
_LEAST_ROUND, _LARGEST_ROUND = 0.025, 0.06
_DETOUR = 0.1  # For each further look around, and again for the descent that follows it.
_DUEL = 0.05
_KEPT_FROM_DETOURS = 0.35
_KEPT_FOR_THE_CHECK = 0.2
_KEPT_FOR_LIMITS = 0.5  # Of what the check leaves.
_FIRST_CHECK = 0.005
_NEGLIGIBLE = 0.01
# A descent has settled when it expects to gain less than this share of what it has gained.
_SETTLED = 0.002
# A round that would settle less than this share of the doubts is followed by a larger one.
_EFFECTIVE, _GROWTH = 0.6, 1.5
# A round needs a point for each variable's slope, and these beside.
_SPARE_POINTS = 5
# Normal scores. The model chose the answer, so its own evidence for a gain counts at a discount.
_DISCOUNT, _MOST_CREDIT, _SECOND_TRY = 3.0, 1.5, -0.5
_ROUNDS_HELD = 5
_FEWEST_PAIRS = 3
_LEAST_BUDGET = 20


@dataclass(kw_only=True)
class SurrogateSearch(Optimizer):
    """Models the response with a Gaussian process, and simulates where that settles most doubt.

    It takes any feasible set and constraints on simulated measures, and needs no gradient. Each
    round simulates some decisions on the same fresh replications, and the model allows for the
    noise that they share (Pearce, Poloczek and Branke 2022). A descent that settles early leaves
    its budget to look for other basins. The answer must then beat the start on fresh replications.
    If constraints bind close to the lower bounds, it finds that scale first and starts there.

    Args:
        explore: the share of the budget for looking over the whole set before the first descent.

    >>> from desim import Problem
    >>> from desim.optimizers import Choice, Integer, Parameters, minimize
    >>> def cost(size, rule, streams):
    ...     return (size - 7) ** 2 + (rule == "fifo") + streams["noise"].normal()
    >>> space = Parameters(size=Integer(1, 20), rule=Choice("fifo", "shortest"))
    >>> minimize(Problem.from_function(cost, space), SurrogateSearch(), budget=80).parameters
    {'size': 7, 'rule': 'shortest'}
    """

    name = "surrogate"

    explore: float = 0.3

    def __post_init__(self) -> None:
        if not 0 <= self.explore <= 1 - _KEPT_FOR_THE_CHECK:
            raise InputError(f"SurrogateSearch needs explore from 0 to 0.8, not {self.explore}")

    def default_budget(self, problem: Problem) -> int:
        budget = min(max(1000, 200 * problem.space.size), 6000)
        return 2 * budget if problem.constraints else budget

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        yield from self.search_from(runner, runner.problem.start, rng)

    def search_from(self, runner: Runner, x: Array, rng: np.random.Generator) -> Iterator[Step]:
        """Search with ``x`` as a first guess. The problem's start remains the decision to beat.

        Yields:
            A step after each round.
        """
        problem = runner.problem
        budget = self.default_budget(problem) if runner.budget is None else runner.remaining
        if (problem.space.lower == problem.space.upper).all():
            yield Step(problem.start, checked=True)
        elif budget < _LEAST_BUDGET:
            least = max(100, 30 * problem.space.size)
            note = f"The start is kept: the budget is too small to search. Try `budget={least}`."
            yield Step(problem.start, note=start_kept(note), checked=True)
        else:
            campaign = _Campaign(runner, rng, budget)
            yield from _on_one_thread(campaign.run(x.astype(float), self.explore))


class _Campaign:
    """One search, and how it shares out its budget."""

    def __init__(self, runner: Runner, rng: np.random.Generator, budget: int) -> None:
        self.runner, self.rng, self.budget = runner, rng, budget
        self.history = History(runner)
        self._end = runner.used + budget
        self._points = self.history.transform.size + _SPARE_POINTS
        self._largest = max(_LARGEST_ROUND * budget, 2 * _FEWEST_PAIRS)
        self._least = min(max(_LEAST_ROUND * budget, self._points), self._largest)
        self._spend = (self._least + self._largest) / 2

    @property
    def left(self) -> int:
        return self._end - self.runner.used

    def run(self, x: Array, explore: float) -> Iterator[Step]:
        if (anchor := ladder.descend(self.runner, x, self.budget, self.rng)) is not None:
            yield from self._run_locally(anchor)
            return
        self._survey(x)
        x = yield from self._explore(x, (1 - explore) * self.budget)
        self.history.choose_transforms()
        for_check = max(_KEPT_FOR_THE_CHECK * self.budget, 2 * _FEWEST_PAIRS)
        x = yield from self._refine(x, for_check, until_settled=True)
        basins = [x]
        while explore and self.left > (_KEPT_FROM_DETOURS + _DETOUR) * self.budget:
            x = yield from self._detour(x, basins)
        x = yield from self._refine(x, for_check)
        yield from self._finish(x)

    def _run_locally(self, anchor: Array) -> Iterator[Step]:
        """Descend from ``anchor``. The far start would spoil the models, so ``Search`` checks."""
        self.history = History(self.runner, anchor)
        self._survey(anchor)
        self.history.choose_transforms()
        yield from self._refine(anchor, 0)

    def _survey(self, x: Array) -> None:
        """A first round that fills the space, with replications enough to measure the noise."""
        spend = min(max(_SURVEY * self.budget, 2 * self._points), self.budget / 3)
        size = int(min(spend, self.history.capacity) / 2)
        points = exploring.survey(self.history.transform, x, size, self.rng)
        points = distinct(np.vstack([x, self.history.start, points]))[:size]
        self.history.simulate(points, int(spend // size))

    def _explore(self, x: Array, until: float) -> Moving:
        """Look over the whole set until that much is left, or for longer if it all looks flat."""
        while True:
            models = self.history.wide()
            x = models.best_visited(x, caution=0.0)
            yield self.history.step(x, models)
            flat = exploring.featureless(models)
            last = min(until, _KEPT_FROM_DETOURS * self.budget) if flat else until
            spend = min(self._largest, self.left - last)
            if spend < max(4, _NEGLIGIBLE * self.budget):
                return x
            count = math.ceil(spend / self._most_points(models, spend))
            points = exploring.explorers(models, x, int(spend // count), flat, self.rng)
            self.history.simulate(points, int(spend // len(points)))

    def _refine(
        self, x: Array, until: float, *, until_settled: bool = False, roam: bool = True
    ) -> Moving:
        """Sharpen ``x`` until that much is left. Returns a decision that has been simulated."""
        settled = False
        while True:
            models = self.history.near(x)
            best = models.best_visited(x)
            yield self.history.step(best, models)
            spare = int(self.left - until)
            if settled or spare < max(3, _NEGLIGIBLE * self.budget):
                return best
            # A model that has forgotten the far readings must not guess at far places.
            roam = roam and models.seen <= len(models.points) + self.history.capacity / 2
            outlook = Outlook.of(models, best, self.rng, roam=roam)
            x = outlook.points[outlook.best]
            spend = spare if spare < 1.5 * self._spend else int(self._spend)
            design = outlook.design(spend, min(3 * self._points, self._most_points(models, spend)))
            self.history.simulate(design.points, spend // len(design.points))
            self._spend *= _GROWTH if design.settles < _EFFECTIVE else 1 / _GROWTH
            self._spend = min(max(self._spend, self._least), self._largest)
            gained = self.history.observations.typical - outlook.value
            settled = until_settled and outlook.regret < _SETTLED * gained

    def _detour(self, x: Array, basins: list[Array]) -> Moving:
        """Look around again, descend into a basin not yet known, and keep the better of the two."""
        history = self.history
        share = max(_DETOUR * self.budget, 4)
        kept = history.step(x, history.near(x))
        yield from _showing(kept, self._explore(x, self.left - share))
        rival = exploring.other_basin(history.wide(), basins)
        if rival is None:
            return x
        history.leave_basin()
        descent = self._refine(rival, self.left - share, until_settled=True, roam=False)
        end = yield from _showing(kept, descent)
        basins += [rival, end]
        duel = self._compare(x, end, max(2, int(_DUEL * self.budget / 2)))
        if duel.passed or (duel.score > 0 and not self.runner.problem.constraints):
            return end
        history.leave_basin()
        return x

    def _finish(self, x: Array) -> Iterator[Step]:
        """Check ``x`` against the start. What that leaves of the budget goes on refining."""
        start, check = self.history.start, None
        while self.left >= 2 * _FEWEST_PAIRS:
            if (x != start).any():
                # The model earns no credit once it has been wrong, and luck gets no second chance.
                credit = _SECOND_TRY
                if check is None:
                    credit = min(max(self._lead(x), 0) / _DISCOUNT, _MOST_CREDIT)
                check = self._compare(start, x, self.left // 2, credit)
                if check.passed:
                    if check.is_clear:
                        x = yield from self._polish(x)
                    step = self.history.step(x, self.history.near(x))
                    yield replace(step, gain_score=check.score)
                    return
            before = self.left
            x = yield from self._refine(x, self.left // 2)
            if self.left == before:
                break
        note = start_kept("The start is kept: nothing that the search tried seemed better.")
        if check is not None:
            note = check.reason(self.runner.budget or self.budget)
        yield replace(self.history.step(start, self.history.wide()), note=note, checked=True)

    def _polish(self, checked: Array) -> Moving:
        """Refine a decision that passed. Another takes its place only if its limits hold afresh."""
        constraints = self.runner.problem.constraints
        kept = self.history.step(checked, self.history.near(checked))
        until = int(_KEPT_FOR_LIMITS * self.left) if constraints else 0
        refined = yield from _showing(kept, self._refine(checked, until))
        if (refined == checked).all() or not self._is_as_safe(refined):
            return checked
        if not constraints:
            return refined
        if self.left < _FEWEST_PAIRS:
            return checked
        (decision,) = self.history.decisions(refined[None])
        sample = self.runner.evaluate(decision, self.runner.fresh(self.left, "selection"))
        return refined if (slacks(constraints, sample).mean(axis=0) >= 0).all() else checked

    def _compare(self, old: Array, new: Array, most: int, credit: float = 0.0) -> GainCheck:
        points = np.array([new, old])
        numbers = self.runner.fresh(most, "selection")
        first = max(_FEWEST_PAIRS, int(_FIRST_CHECK * self.budget))
        after, before = self.history.decisions(points)
        simulate = partial(simulator_on(self.runner, numbers), [before, after])
        start, answer = simulate(range(min(first, most)))
        cancels = self.history.observations.noise_cancels
        check = GainCheck(self.runner.problem, start, answer, credit, noise_cancels=cancels)
        check = check.continued(simulate, most)
        self.history.record(points, [check.answer, check.start])
        return check

    def _is_as_safe(self, x: Array) -> bool:
        """Whether the model is sure that ``x`` too is to be preferred to the start."""
        if self._lead(x) >= CLEAR:
            return True
        models = self.history.wide()
        _, shortfall = models.means(self.history.start[None], np.zeros(len(models.constraints)))
        return bool(shortfall[0] > 0)

    def _lead(self, x: Array) -> float:
        """The model's own evidence that ``x`` beats the start, as a normal score."""
        models = self.history.near(x)
        if not (models.points == self.history.start).all(axis=1).any():
            models = self.history.wide()
        return models.lead(x, self.history.start)

    def _most_points(self, models: Models, spend: float) -> int:
        """Few enough for a model to hold several rounds, and for uneven noise to be measured."""
        most, in_pairs = self.history.capacity // _ROUNDS_HELD, int(spend // 2)
        uneven = any(each.has_uneven_noise for each in models.responses)
        if uneven and in_pairs >= self.history.transform.size + 2:
            return min(most, in_pairs)
        return most


def _on_one_thread(steps: Iterator[Step]) -> Iterator[Step]:
    """On matrices this small, NumPy's and SciPy's pools of threads only get in each other's way."""
    import scipy.linalg  # noqa: F401 (its library must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController()
    while True:
        with pools.limit(limits=1, user_api="blas"):
            step = next(steps, None)
        if step is None:
            return
        yield step


def _showing(kept: Step, stage: Moving) -> Moving:
    """Run a stage whose decisions are not yet to be recommended."""
    while True:
        try:
            next(stage)
        except StopIteration as stop:
            end: Array = stop.value
            return end
        yield kept
