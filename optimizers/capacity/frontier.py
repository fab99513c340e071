"""The best allocation at each total cost."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.display import aligned, text_and_table
from desim.display.figures import BLUE, axes_or_new
from desim.errors import InputError
from desim.estimate import Estimate
from desim.measures.undone import on_top, undone_notes, with_undone
from desim.notes import Note, arranged
from desim.optimizers.capacity.moves import CapacityMoves
from desim.optimizers.capacity.replays import Replays
from desim.optimizers.spaces.parameters import with_total
from desim.optimizers.surrogate import SurrogateSearch
from desim.problem import Problem, Reader
from desim.problem.problem import varied
from desim.problem.readers import label_of, reader
from desim.problem.sample import Sample
from desim.randomness.streams import Streams
from desim.replay.recording import NotReplayableError
from desim.replay.validation import replay_note
from desim.running import Runner
from desim.running.cache import simulator_on
from desim.running.workers import Workers
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_RECORDINGS = 32
_REAL_RUNS = 16  # Of each allocation tried, where there is no replay.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Allocated:
    """The best decision found within one budget, and its real runs."""

    budget: float
    cost: float
    parameters: dict[str, Any]
    sample: Sample

    @property
    def estimate(self) -> Estimate:
        """The objective, without the costs."""
        return self.sample.estimate


@dataclass(frozen=True, eq=False, repr=False)
class Frontier:
    """An allocation for each budget, cheapest first. ``notes`` say how they were found."""

    objective: str
    points: list[Allocated]
    notes: list[str]

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each budget: its cost, allocation, and objective with its interval."""
        import pandas as pd

        rows = [
            {"budget": point.budget, "cost": point.cost, **point.parameters}
            | {"mean": point.estimate.mean, "half_width": point.estimate.half_width}
            for point in self.points
        ]
        return pd.DataFrame(rows)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the objective against the cost, each point with what it changes; return the axes."""
        ax = axes_or_new(ax)
        points = list({point.cost: point for point in self.points}.values())
        costs = [point.cost for point in points]
        estimates = [point.estimate for point in points]
        low, high = [each.low for each in estimates], [each.high for each in estimates]
        ax.fill_between(costs, low, high, color=BLUE, alpha=0.2, linewidth=0)
        ax.plot(costs, [each.mean for each in estimates], color=BLUE, marker="o", markersize=4)
        for before, point in pairwise(points):
            counts = {name: n for name, n in point.parameters.items() if type(n) is int}
            changes = ((name, n - before.parameters[name]) for name, n in counts.items())
            label = ", ".join(f"{change:+d} {name}" for name, change in changes if change)
            place = (point.cost, point.estimate.mean)
            style: dict[str, Any] = {"fontsize": 7, "rotation": 50, "rotation_mode": "anchor"}
            ax.annotate(label, place, (3, 5), textcoords="offset points", **style)
        ax.margins(x=0.08)
        ax.set(xlabel="total cost", ylabel=self.objective)
        return ax

    def __repr__(self) -> str:
        header = ["budget", "cost", *self.points[0].parameters, self.objective]
        rows = [
            [*map(_cell, (point.budget, point.cost, *point.parameters.values())), point.estimate]
            for point in self.points
        ]
        return "\n".join(on_top(aligned([header, *rows]), self.notes))

    def _repr_html_(self) -> str:
        return text_and_table("\n".join([self.objective, *self.notes]), self.to_pandas())


def frontier(
    problem: Problem,
    budgets: int | Sequence[float] = 20,
    *,
    objective: Reader | None = None,
    maximize: bool | None = None,
    replications: int = 25,
    search_budget: int = 150,
    seed: int = 0,
    workers: Workers = 1,
) -> Frontier:
    """Find the allocation with the best objective within each budget for the problem's ``costs``.

    Each budget starts from the last one's allocation, adds the units that give most for their
    cost, and then tries swaps. Replays propose where they hold, and real runs otherwise. With
    real variables, choices or variables that cost nothing, each budget gets a search. Every
    reported figure comes from real runs that the search never saw. Constraints play no part.

    Args:
        problem: with ``costs``.
        budgets: the total costs, or how many to spread from the least possible to the start's.
        objective: what to improve, if not the problem's own objective.
        maximize: whether more of it is better. By default it is if the problem maximises that
            measure, or has only a lower limit on it.
        replications: real runs of each allocation.
        search_budget: the replications of each budget's search, where one is needed.

    Returns:
        A ``Frontier``, with ``to_pandas()`` and ``plot()``.
    """
    costs, space = problem.costs, problem.space
    if costs is None or not costs.any():
        raise InputError("a frontier needs `costs=`, for one variable at least")
    by_units = space.integer and (costs > 0).all()
    bare = _without_costs(problem, objective, maximize)
    ends = np.select([costs > 0, costs < 0], [space.lower, space.upper], problem.start)
    if not np.isfinite(ends).all():
        raise InputError("a frontier needs a bound on the cheap side of each variable with a cost")
    cheapest = space.project(ends)
    limits = _budgets(budgets, costs, cheapest, problem)
    with Runner(bare, seed=seed, workers=workers) as runner:
        bad = runner.excuse_failures()
        if by_units:
            plans, method = _allocations(runner, costs, cheapest, limits)
        else:
            plans = _searched(runner, costs, cheapest, limits, search_budget)
            method = Note.remark("method", f"Each budget got a search of {search_budget} runs.")
        distinct = {x.tobytes(): x for x in plans}
        with runner.outside_budget():
            samples = runner.evaluate_many(distinct.values(), runner.fresh(replications, "final"))
    real = {key: bare.signed(sample) for key, sample in zip(distinct, samples, strict=True)}
    points = [
        Allocated(limit, float(costs @ x), space.decode(x), real[x.tobytes()])
        for limit, x in zip(limits, plans, strict=True)
    ]
    aim = "largest" if bare.sign < 0 else "smallest"
    remarks = [f"Each has the {aim} {bare.name}; 95% intervals from {replications} real runs."]
    if by_units and any(point.cost + costs.min() <= point.budget for point in points):
        remarks.append("Where a budget is not spent, nothing more was seen to help.")
    notes = [note for sample in samples for note in sample.notes]
    notes += [*bad.notes(), method, *(Note.remark("method", text) for text in remarks)]
    works = {f"a cost of {point.cost:g}": point.sample.work for point in points}
    notes = with_undone(notes, undone_notes(works, limited=bare.measures_in_view))
    return Frontier(bare.name, points, arranged(notes))


def _cell(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def _without_costs(problem: Problem, objective: Reader | None, maximize: bool | None) -> Problem:
    if objective is None and problem.objective is None:
        raise InputError("this problem has only costs: say what to improve, with objective=")
    changes: dict[str, Any] = {"costs": None, "constraints": (), "measures": {}}
    if objective is None:
        changes["name"] = label_of(problem.objective) or problem.name
    else:
        changes["objective"] = reader(objective)
        changes["name"] = label_of(objective) or "objective"
    if maximize is None and (label := label_of(objective)):
        maximize = problem.prefers_more(label)
    if maximize is not None:
        changes["sign"] = -1.0 if maximize else 1.0
    return varied(problem, **changes)


def _budgets(
    budgets: int | Sequence[float], costs: Array, cheapest: Array, problem: Problem
) -> list[float]:
    least = float(costs @ cheapest)
    if not isinstance(budgets, int):
        if not len(budgets) or min(budgets) < least:
            raise InputError(f"the cheapest allocation costs {least:g}, so no budget can be less")
        return sorted(map(float, budgets))
    most = float(costs @ problem.start)
    if most <= least:
        ends = np.where(costs > 0, problem.space.upper, problem.space.lower)
        most = float(costs[costs != 0] @ ends[costs != 0])
    if budgets < 2 or not np.isfinite(most):
        raise InputError("give the budgets as a list of total costs")
    spread = np.linspace(least, most, budgets)
    # No allocation of whole numbers costs anything between multiples of this.
    if not (costs % 1).any() and problem.space.whole[costs != 0].all():
        unit = np.gcd.reduce(costs.astype(int))
        spread = np.round(spread / unit) * unit
    return [float(each) for each in np.unique(spread)]


def _allocations(
    runner: Runner, costs: Array, cheapest: Array, limits: list[float]
) -> tuple[list[Array], str]:
    space = runner.problem.space
    try:
        replays = Replays(runner)
        if replays.unread:
            raise NotReplayableError(f"a replay cannot give {replays.unread[0]}")
        validation = replays.validation
        if not validation.fault:
            replays.recordings.extend_to(_RECORDINGS)
            moves = CapacityMoves(space, replays.simulate)
            moves.count = _RECORDINGS
            plans = _climb(moves, costs, cheapest, limits, replays.is_possible)
            validation = replays.validate(plans[len(plans) // 2])
            if not validation.fault:
                return plans, replay_note(validation)
        obstacle = str(validation)
    except NotReplayableError as error:
        obstacle = f"The model is not replayed, since {error}."
    moves = CapacityMoves(space, simulator_on(runner, runner.fresh(_REAL_RUNS)))
    moves.count = _REAL_RUNS
    plans = _climb(moves, costs, cheapest, limits, lambda x: True)
    return plans, replay_note(obstacle, f"Each allocation was tried on {_REAL_RUNS} real runs.")


def _searched(
    runner: Runner, costs: Array, x: Array, limits: list[float], runs: int
) -> list[Array]:
    """A search within each budget, which has the last one's answer to beat."""
    problem, plans = runner.problem, []
    rng = Streams(runner.seed)["desim.optimizers"]
    for limit in limits:
        within = varied(problem, start=x, _space=with_total(problem.space, costs, limit))
        with runner.allowance(runs):
            *_, last = SurrogateSearch().search(runner.sharing(within), rng)
        x = last.x
        plans.append(x)
    return plans


def _climb(
    moves: CapacityMoves,
    costs: Array,
    x: Array,
    limits: list[float],
    possible: Callable[[Array], bool],
) -> list[Array]:
    plans = []
    for limit in limits:
        most = limit * (1 + _ROUNDING)
        moves.allowed = lambda y, most=most: costs @ y <= most and possible(y)  # type: ignore[misc]
        x = moves.optimum(_spend(moves, costs, x))
        plans.append(x)
    return plans


def _spend(moves: CapacityMoves, costs: Array, x: Array) -> Array:
    """Add the unit that gives most for its cost while one is allowed; return the best on the way.

    A unit that seems not to help is added all the same: it may help beside the next.
    """
    best = x
    while options := [y for y in x + np.eye(len(x), dtype=x.dtype) if moves.is_allowed(y)]:
        now = moves.standing(x).value
        returns = [(now - moves.standing(y).value) / (costs @ (y - x)) for y in options]
        x = options[int(np.argmax(returns))]
        best = min(best, x, key=moves.standing)
    return best
