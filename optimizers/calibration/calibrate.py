"""``calibrate``: the parameters at which a model's means match observed ones."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.estimate import Estimate
from desim.experiments.ranging import point_at, problem_over, sampled, shares_of
from desim.model import Build, Model
from desim.notes import Note, arranged, listed
from desim.optimizers.calibration.newton import Newton, Solution
from desim.optimizers.calibration.result import Calibration, Match
from desim.optimizers.calibration.targets import Targets
from desim.problem import Problem
from desim.problem.space import Space
from desim.randomness.streams import Streams
from desim.running import Runner
from desim.running.workers import Workers
from desim.types import Array

_LEAST_BUDGET = 30  # For each parameter, and once more.
_NORMAL = 1.96
_FALSE_ALARMS = 0.002  # The chance of saying that no setting fits, when one does.
_NEGLIGIBLE = 0.01  # A smaller relative miss is none.
_INVOLVED = 0.15  # The share of an unseen direction from which a parameter is part of it.


def calibrate(
    model: Problem | Model | Build,
    space: Space | None,
    observed: Mapping[Any, Any],
    *,
    budget: int = 1000,
    seed: int = 0,
    final_replications: int = 100,
    until: float | None = None,
    warmup: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    workers: Workers = 1,
) -> Calibration:
    """Find the parameters at which the model's means match the observed ones.

    This is the method of simulated moments. A survey of the ranges gives a first guess, and
    Gauss-Newton steps then solve for the means, each weighted by its error. To minimise a mean
    squared error instead would also reward a low variance, and so miss.

    Args:
        model: whatever ``experiment`` takes.
        space: the parameters to find, each with a finite range; None for a problem's own.
        observed: by a measure's name or a ``Measure``: a number, a pair of that and its standard
            error, or an ``Estimate``. For one by period, a list of those, with None for a gap.
        budget: the replications of the search.
        final_replications: fresh ones, on top of the budget, that are set against the observed.
        parameters: fixed values for other parameters.

    Returns:
        A ``Calibration``. Its notes say if no setting fits, or the data cannot settle a parameter.

    >>> from desim.optimizers import Parameters, Real
    >>> def errand(sim, speed):
    ...     yield sim.timeout(sim.streams["distance"].uniform(9, 11) / speed)
    >>> from desim import Problem
    >>> trip = Problem(errand, lambda trace: 0, measures={"time": lambda trace: trace.end})
    >>> found = calibrate(trip, Parameters(speed=Real(1, 9)), {"time": 2.5}, budget=200)
    >>> round(found.parameters["speed"], 1)
    4.0
    """
    targets = Targets(observed)
    problem = problem_over(
        model, space, targets.measures, until=until, warmup=warmup, parameters=parameters
    )
    space = problem.space
    free = space.lower < space.upper
    if space.categorical[free].any() or len(space.keywords) < space.size or not free.any():
        raise InputError("calibrate finds Real and Integer parameters, and needs one that may vary")
    if budget < (least := _LEAST_BUDGET * (1 + int(free.sum()))) or final_replications < 2:
        raise InputError(
            f"these parameters need `budget={least}` or more, and 2 final replications"
        )
    with Runner(problem, seed=seed, workers=workers, budget=budget) as runner:
        newton = Newton(runner, targets)
        found = newton.solve(Streams(seed)["desim.optimizers"])
        x = newton.decision(found.place)
        with runner.outside_budget():
            (fresh,) = sampled(runner, [x], [runner.fresh(final_replications, "final")])
    rows = targets.simulated(fresh)
    if (undefined := np.isnan(rows).any(axis=0)).any():
        names = listed(np.array(targets.names)[undefined].tolist())
        raise InputError(f"{names} is undefined where the model comes nearest: narrow the ranges")
    estimates = [Estimate.of(column, drew=fresh.measures_drew) for column in rows.T]
    matches = list(
        map(
            Match,
            targets.names,
            targets.values.tolist(),
            (_NORMAL * targets.errors).tolist(),
            estimates,
        )
    )
    intervals, doubts = _intervals(space, found)
    misses = _misses(space, found, newton, rows, matches)
    method = f"{runner.used:,} replications; the simulated means are of {len(rows):,} fresh ones."
    notes = arranged([*misses, *doubts, *fresh.notes, Note.remark("method", method)])
    return Calibration(space.decode(x), intervals, matches, not misses, notes, runner.used, seed)


def _intervals(space: Space, found: Solution) -> tuple[dict[str, tuple[float, float]], list[str]]:
    """Each parameter's interval, and a warning on those that the data do not settle."""
    free = np.flatnonzero(space.lower < space.upper)
    reach = np.zeros(space.size)
    reach[free] = _NORMAL * np.sqrt(found.covariance.diagonal())
    loose = free[np.linalg.norm(found.unseen, axis=0) > _INVOLVED]
    reach[loose] = 1
    low, high = (point_at(space, np.clip(found.place + side * reach, 0, 1)) for side in (-1, 1))
    intervals = {space.names[i]: (float(low[i]), float(high[i])) for i in free}
    names = [
        space.names[i]
        for i in np.flatnonzero((low <= space.lower) & (high >= space.upper))
        if i in free
    ]
    if not names:
        return intervals, []
    text = f"The data say little of {names[0]}, since the measures hardly depend on it."
    if len(names) > 1:
        both = f"{', '.join(names[:-1])} and {names[-1]}"
        text = f"The data cannot tell {both} apart: other values of them fit as well."
    advice = "Fix one, observe another measure or, if the runs are noisy, raise the budget."
    return intervals, [Note.warning("not identified", f"{text} {advice}")]


def _misses(
    space: Space, found: Solution, newton: Newton, rows: Array, matches: list[Match]
) -> list[str]:
    """A warning if the fresh runs miss by more than their errors, and those of the search."""
    from scipy.special import ndtri

    residuals = newton.residuals(rows)
    variance = residuals.var(axis=0, ddof=1) / len(rows) + newton.observed_variance
    variance += np.einsum("ev,vw,ew->e", found.slopes, found.covariance, found.slopes)
    allowed = -ndtri(_FALSE_ALARMS / 2 / len(matches)) * np.sqrt(variance)
    excess = np.abs(residuals.mean(axis=0)) / np.maximum(allowed, _NEGLIGIBLE)
    if excess.max() <= 1:
        return []
    worst = matches[int(excess.argmax())]
    text = (
        f"No setting was found that fits: at the nearest, {worst.measure} is {worst.simulated}, "
        f"and {worst.observed:.4g} was observed."
    )
    place = shares_of(space, newton.decision(found.place))
    at_an_end = (space.lower < space.upper) & (np.minimum(place, 1 - place) < _NEGLIGIBLE)
    if names := [name for name, is_there in zip(space.names, at_an_end, strict=True) if is_there]:
        text += f" Try a wider range for {listed(names)}."
    elif not any(each.half_width for each in matches):
        text += " If the observed means have errors of their own, give those."
    return [Note.warning("no fit", text)]
