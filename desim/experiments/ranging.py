"""A model whose parameters range over a box, and some measures of it at any point there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from desim.errors import InputError, ReplicationError, UnknownNameError
from desim.experiments.cases import as_source
from desim.model import Build, Model
from desim.problem import Problem
from desim.problem.readers import Readers
from desim.problem.sample import CASES, SUM, Sample
from desim.problem.space import Space
from desim.running import Runner
from desim.running.readings import Job, Reading, sample_of
from desim.types import Array


def problem_over(
    given: Problem | Model | Build,
    space: Space | None,
    measures: Readers,
    *,
    until: float | None,
    warmup: float | None,
    parameters: Mapping[str, Any] | None,
) -> Problem:
    """Return a problem with no aim, which reads these measures of a model or a problem's model."""
    source = as_source(given, until, space.keywords if isinstance(space, Space) else ())
    fixed = dict(parameters or {})
    if isinstance(source, Problem):
        space = space or source.space
        fixed = {
            k: v
            for k, v in (source.arguments(source.start) | fixed).items()
            if k not in space.keywords
        }
        warmup = source.warmup if warmup is None else warmup
        if isinstance(measures, Mapping):  # It may have measures of its own under these names.
            measures = {name: source.measures.get(name, each) for name, each in measures.items()}
        source = source.model
    if not isinstance(space, Space):
        raise InputError("give the parameters' ranges, as in Parameters(rate=Real(0.5, 2))")
    if not np.isfinite([space.lower, space.upper]).all():
        raise InputError("each parameter needs a finite range")
    return Problem(source, _nothing, space, measures=measures, warmup=warmup, parameters=fixed)


def shares_of(space: Space, x: Array) -> Array:
    """Return how far along its range each variable is, on a log scale if it has one."""
    low, high, values = (_scaled(space, each) for each in (space.lower, space.upper, x))
    return np.asarray((values - low) / np.where(high > low, high - low, 1))


def point_at(space: Space, shares: Array) -> Array:
    """Undo ``shares_of``, without rounding."""
    low, high = _scaled(space, space.lower), _scaled(space, space.upper)
    values = low + shares * (high - low)
    values[..., space.logarithmic] = np.exp(values[..., space.logarithmic])
    return np.asarray(np.clip(values, space.lower, space.upper))


def spread_over(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Return points that fill the box evenly. Each whole number is as likely as any other."""
    from scipy.stats import qmc

    shares = qmc.Sobol(space.size, seed=rng).random_base2((count - 1).bit_length())[:count]
    points = point_at(space, shares)
    even = np.floor(space.lower + shares * (space.upper - space.lower + 1))
    points = np.where(space.whole, np.where(space.logarithmic, np.rint(points), even), points)
    return points.astype(np.int64) if space.integer else points


def sampled(runner: Runner, points: Sequence[Array], numbers: Sequence[range]) -> list[Sample]:
    """Return each point's measures on its own replications, with NaN where one is undefined."""
    jobs = [Job("measures", _measures, x, each) for x, each in zip(points, numbers, strict=True)]
    return [sample_of(readings) for readings in runner.map_many(jobs)]


def by_replication(sample: Sample, name: str) -> Array:
    """Return a row for each replication, whose mean is the measure in each of its elements.

    A pooled measure's rows are the first-order terms of its ratio. NaN is where it has no cases.
    """
    if name + SUM in sample.measures:
        sums, cases = (
            sample.measures[name + part].reshape(len(sample), -1) for part in (SUM, CASES)
        )
    else:
        values = sample.measures[name].reshape(len(sample), -1)
        sums, cases = np.nan_to_num(values), np.isfinite(values)
    usual = np.where(cases.any(axis=0), cases.mean(axis=0), np.nan)
    level = sums.mean(axis=0) / usual
    return np.asarray(level + (sums - level * cases) / usual)


def _measures(problem: Problem, x: Array, seed: int, replication: int) -> Reading:
    try:
        outcome = problem.replicate(x, seed, replication)
    except UnknownNameError:
        raise
    except Exception as error:
        raise ReplicationError(
            f"replication {replication} of seed {seed} failed at {problem.space.decode(x)}: "
            f"{type(error).__name__}: {error}"
        ) from error
    assert outcome.trace is not None
    return Reading(outcome.measures, outcome.trace.notes, outcome.trace.drew)


def _nothing(_: Any) -> float:
    return 0.0


def _scaled(space: Space, values: Array) -> Array:
    scaled = np.array(values, float)
    scaled[..., space.logarithmic] = np.log(scaled[..., space.logarithmic])
    return scaled
