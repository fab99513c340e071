"""Running an audit."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.audit.evidence import Evidence, variable_names
from desim.analysis.audit.probe import Probe, spread_points
from desim.analysis.audit.verdict import Audit, Verdict
from desim.errors import InputError
from desim.gradients import IPA, FiniteDifference, Gradient, ZeroGradientWarning
from desim.notes import arranged
from desim.problem import Problem
from desim.running import Runner
from desim.running.workers import Workers
from desim.types import Decision

_FIRST_LOOK, _LAST_LOOK = 50, 1600
_BUDGET = 50_000


def audit_gradient(
    problem: Problem,
    gradient: Gradient | None = None,
    *,
    points: int | Sequence[Decision] = 5,
    replications: int | None = None,
    budget: int | None = None,
    step: ArrayLike | None = None,
    tolerance: float = 0.1,
    seed: int = 0,
    workers: Workers = 1,
    callback: Callable[[Audit], None] | None = None,
) -> Audit:
    """Compare an estimator with central differences on the same random numbers.

    Args:
        gradient: the estimator; by default the problem's own, or else ``IPA()``.
        points: the decisions to audit, or how many to spread over the feasible set.
        replications: for each point. By default they double from 50 until there is a verdict.
        budget: the most runs of the model; 50,000 by default, unless ``replications`` is given.
        step: that of the differences; by default 2% of each range, or 1 for whole numbers.
        tolerance: "unbiased" means that no bias shows, and one above this share is ruled out.
        callback: gets the audit so far after each round.

    Returns:
        The verdict, its reason, and both gradients at each point.

    >>> from desim.models.textbook import bus_scheduling
    >>> str(audit_gradient(bus_scheduling(), IPA(), points=2).verdict)
    'misleading'
    """
    with Runner(problem, seed=seed, workers=workers) as runner, warnings.catch_warnings():
        warnings.simplefilter("ignore", ZeroGradientWarning)  # The verdict says it better.
        if not 0 < tolerance < 1:
            raise InputError(f"the tolerance must be between 0 and 1, not {tolerance}")
        estimator = gradient or problem.gradient or IPA()
        whole = problem.has_space and problem.space.integer
        reference = FiniteDifference(1 if whole and step is None else step)
        probes = [Probe(runner, x, estimator, reference) for x in _points(problem, points, seed)]
        costs = estimator.cost(problem), reference.cost(problem)
        for count in _looks(replications, budget, len(probes), *costs):
            for probe in probes:
                probe.extend(count - len(probe.estimates))
            evidence = Evidence(probes)
            if evidence.enough() and probes[0].truncation is None and evidence.biased():
                for probe in probes:
                    probe.check_step()
            audit = Audit(
                type(estimator).__name__,
                *evidence.judge(tolerance),
                evidence.relative_bias(),
                [probe.summary() for probe in probes],
                count,
                *costs,
                runner.used,
                seed,
                arranged([*runner.notes, *_notes(probes)]),
                variable_names(problem, probes[0].x.size),
            )
            if callback:
                callback(audit)
            if audit.verdict is not Verdict.UNDECIDED:
                break
    return audit


def _points(problem: Problem, points: int | Sequence[Decision], seed: int) -> list[np.ndarray]:
    if (points if isinstance(points, int) else len(points)) < 1:
        raise InputError(f"the audit needs one point at least, not {points!r}")
    if isinstance(points, int):
        return spread_points(problem, points, np.random.default_rng(seed))
    return [problem.check(x, f"the point {np.asarray(x).tolist()}") for x in points]


def _looks(
    replications: int | None, budget: int | None, points: int, cost: int, reference_cost: int
) -> list[int]:
    """The replications that each point has had when each round ends."""
    if replications is not None and replications < 2:
        raise InputError(f"the audit needs two replications at least, not {replications}")
    if replications is not None and budget is None:
        return [replications]
    each = (_BUDGET if budget is None else budget) // points
    # The first round may be run again with half the step.
    first = min(replications or _FIRST_LOOK, each // (cost + 2 * reference_cost))
    if first < 2:
        least = 2 * points * (cost + 2 * reference_cost)
        raise InputError(f"the audit needs a budget of {least:,} runs at least")
    if replications is not None:
        return [first]
    most = min(_LAST_LOOK, (each - first * reference_cost) // (cost + reference_cost))
    looks = [first]
    while 1.25 * looks[-1] < most:
        looks.append(min(2 * looks[-1], most))
    return looks


def _notes(probes: list[Probe]) -> list[str]:
    notes = []
    if not all(probe.same_values for probe in probes):
        notes.append(
            "The same replication gave different values in two runs, which makes differences "
            "noisy. Draw only from the simulation's streams, and keep nothing between runs."
        )
    if any(probe.truncation for probe in probes):
        notes.append(
            "Halving the step changes the differences, so some of the bias in the table is theirs. "
            "The verdict allows for that."
        )
    if isinstance(probes[0].estimator, FiniteDifference):
        notes.append("These are differences against differences: only the step is on trial.")
    return notes
