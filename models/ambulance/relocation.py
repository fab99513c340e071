"""Which bases to move, and a search that suits many bases and roads."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from desim.errors import InputError
from desim.estimate import Comparison, Estimate
from desim.models.ambulance.problem import AmbulanceProblem
from desim.models.ambulance.rules import Rules
from desim.models.ambulance.screening import Screen
from desim.models.ambulance.system import AmbulanceSystem, Base
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.continuous import KestenSteps, StochasticApproximation
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.running import Runner
from desim.types import Array

_FINALISTS = 4
_PLANE_SHARE = 0.35  # Of the budget, for stochastic approximation.
_UPHEAVAL = 1e-6  # Minutes added to any move, so that a tie goes to the fewest moves.


def relocation_problem(
    system: AmbulanceSystem,
    *,
    move: int = 0,
    add: int = 0,
    keep: Collection[str] = (),
    ambulances: int = 1,
    objective: str = "mean",
    limit: float = 9.0,
    sites: Sequence[Base] | None = None,
    max_loss: float | None = None,
) -> AmbulanceProblem:
    """Pose the problem of moving the ``move`` bases that gain most, and of adding ``add`` more.

    Whichever bases ``system`` marks as movable, this chooses afresh, sparing the ids in ``keep``.
    New bases have that many ``ambulances``, come last, and replace any that ``system`` marks as
    new. They start at the present bases where they help most, so that a search's gain is that of
    the new sites and not that of the new vehicles.

    With ``sites``, a base that is new or moves takes one of them. With ``max_loss``, no call's
    place ends up more than that many minutes farther from its nearest staffed base.

    Returns:
        A problem whose ``guess`` is the best layout by a formula, for ``Relocation`` to improve.
    """
    present = [base for base in system.bases if not base.new]
    taken = {base.id for base in present}
    if unknown := sorted(set(keep) - taken):
        raise InputError(f"cannot keep base {unknown[0]!r}: there is none with that id")
    optional = [number for number, base in enumerate(present) if base.id not in keep]
    if not 0 <= move <= len(optional):
        raise InputError(f"cannot move {move} of {len(optional)} bases that are free to move")
    if add < 0 or not move + add:
        raise InputError(f"there is nothing to place: {move} bases to move and {add} to add")
    ids = [name for i in range(add + len(present)) if (name := f"new-{i + 1}") not in taken]
    first = system.bases[0]
    new = [Base(first.x, first.y, new=True, ambulances=ambulances, id=name) for name in ids[:add]]
    system = replace(system, bases=[*present, *new])
    if sites is not None:
        corners = np.array([*system.region, *((site.x, site.y) for site in sites)], float)
        (west, south), (east, north) = corners.min(axis=0).tolist(), corners.max(axis=0).tolist()
        system = replace(system, region=((west, south), (east, north)))
    rules = None
    if sites is not None or max_loss is not None:
        rules = Rules(system, sites, max_loss)
    screen = Screen(system, objective, limit, rules)
    home = np.array([(base.x, base.y) for base in system.bases], float)
    added = list(range(len(present), len(home)))
    for base in added * 2 if present else ():
        home[base] = home[screen.scores(home, base, home[: len(present)], ruled=False).argmin()]
    if move == len(optional):
        layout, chosen = screen.relocate(home, added + optional), {*added, *optional}
    else:
        layout = screen.relocate(home, added, optional, move)
        chosen = {*added, *np.flatnonzero((layout != home).any(axis=1)).tolist()}
    if spare := move + add - len(chosen):
        # Fewer long moves were worth making, so the rest go to those that a short one helps most.
        rest = [base for base in optional if base not in chosen]
        rest.sort(key=lambda base: screen.score(screen.polish(layout, [base])))
        chosen.update(rest[:spare])
    bases = [
        replace(base, x=x, y=y, movable=number in chosen)
        for number, (base, (x, y)) in enumerate(zip(system.bases, home.tolist(), strict=True))
    ]
    system = replace(system, bases=bases)
    guess = _matched(system, layout)[system.movable].ravel()
    return AmbulanceProblem(system, objective, limit=limit, guess=guess, rules=rules)


def _matched(system: AmbulanceSystem, layout: Array) -> Array:
    """The same sites, shared among bases with equal fleets so that they move the least in all."""
    from scipy.optimize import linear_sum_assignment

    layout, plane = layout.copy(), system.travel.plane
    home = np.array(system.positions(system.start))
    built = np.array([[not base.new] for base in system.bases])
    fleets = system.on_duty.T.tolist()
    for fleet in np.unique(fleets, axis=0).tolist():
        if alike := [base for base in system.movable if fleets[base] == fleet]:
            moves = plane.table(home[alike], layout[alike])
            moves = (moves + _UPHEAVAL * (moves > 0)) * built[alike]
            layout[alike] = layout[alike][linear_sum_assignment(moves)[1]]
    return layout


@dataclass
class Relocation(Optimizer):
    """Places the bases of an ``AmbulanceProblem`` in three stages.

    A formula screens sites all over the region. Stochastic approximation moves on from the best
    of them in the plane, and its end is snapped to the roads. A local search on the true travel
    times then keeps each move that the simulation shows to be significantly better. Under
    a problem's ``rules``, the second stage is left out, since its steps could not keep them.

    Args:
        replications: for each trial; fewer if the budget is small.
    """

    name = "relocation"

    replications: int = 30

    def __post_init__(self) -> None:
        if self.replications < 2:
            raise InputError(f"Relocation needs 2 replications at least, not {self.replications}")

    def default_budget(self, problem: Problem) -> int:
        return self.replications * min(60, 20 + 2 * problem.space.size)

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        problem = runner.problem
        if not isinstance(problem, AmbulanceProblem):
            raise InputError("Relocation places ambulance bases, so it needs an AmbulanceProblem")
        screen = Screen(problem.system, problem.goal, problem.limit, problem.rules)
        # New bases start beside present ones, which is no answer if they must take listed sites.
        may_stay = screen.permits(np.array(problem.system.positions(problem.start)))
        for step in self._stages(runner, problem, screen, rng, may_stay):
            yield replace(step, checked=not may_stay)

    def _stages(
        self,
        runner: Runner,
        problem: AmbulanceProblem,
        screen: Screen,
        rng: np.random.Generator,
        may_stay: bool,
    ) -> Iterator[Step]:
        system = problem.system

        def polished(x: Array) -> Array:
            layout = screen.polish(np.array(system.positions(x)), system.movable)
            return problem.settled(layout[system.movable].ravel())

        budget = min(runner.remaining, runner.budget or self.default_budget(problem))
        numbers = runner.fresh(max(2, min(self.replications, budget // (2 * _FINALISTS))))
        guess = problem.guess
        if guess is None:
            layout = screen.relocate(np.array(system.positions(problem.start)), system.movable)
            guess = _matched(system, layout)[system.movable].ravel()
        finalists = [problem.start, polished(guess)]
        samples = runner.evaluate_many(finalists, numbers)
        best = _best(samples) if may_stay else 1
        step = Step(finalists[best], samples[best].estimate)
        yield step

        share = int(_PLANE_SHARE * budget)
        if problem.gradient and not problem.rules and share >= problem.gradient.cost(problem):
            first = screen.radii()[2] / np.mean(np.ptp(system.region, axis=0) * screen.km + 1e-9)
            descent = StochasticApproximation(steps=KestenSteps(max(first, 1e-6)))
            for end in descent.descend(runner, step.x, share, rng):  # noqa: B007
                yield step
            finalists += [problem.settled(end.x), polished(problem.settled(end.x))]
            samples += runner.evaluate_many(finalists[2:], numbers)
            best = _best(samples)
            yield Step(finalists[best], samples[best].estimate)
        yield from self._local_search(runner, problem, screen, finalists[best], len(numbers))

    def _local_search(
        self, runner: Runner, problem: AmbulanceProblem, screen: Screen, x: Array, count: int
    ) -> Iterator[Step]:
        system, numbers = problem.system, runner.fresh(count)
        sample = runner.evaluate(x, numbers)
        for turn in range(len(screen.radii())):
            moved = True
            while moved:
                moved = False
                for base in system.movable:
                    layout = np.array(system.positions(x))
                    if (site := screen.proposal(layout, base, turn)) is None:
                        continue
                    layout[base] = site
                    trial = problem.settled(layout[system.movable].ravel())
                    result = runner.evaluate(trial, numbers)
                    if _beats(result, sample):
                        x, sample, moved = trial, result, True
                    yield Step(x, sample.estimate)


def _best(samples: list[Sample]) -> int:
    """The first is the start. The formula speaks against it, so a lucky mean is not enough."""
    best = 1 + int(np.argmin([sample.mean for sample in samples[1:]]))
    return 0 if _beats(samples[0], samples[best]) else best


def _beats(one: Sample, other: Sample) -> bool:
    """By Student's intervals: a search has too few replications to judge their shape."""
    first, second = Estimate.student(one.values), Estimate.student(other.values)
    change = Estimate.student(one.values - other.values)
    return change.mean < 0 and Comparison(first, second, change, None).significant
