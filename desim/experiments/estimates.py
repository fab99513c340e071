"""Estimates for users, on replications that no search uses."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

from desim.estimate import Comparison, IntervalWarning
from desim.experiments.uncertainty import comparison_with_input_error, sample_with_input_error
from desim.measures.undone import undone_notes, with_undone
from desim.notes import Weight, of_weight
from desim.problem import Problem
from desim.problem.gradient import Gradient
from desim.problem.sample import Sample, cautions, exactness
from desim.running import Runner
from desim.running.final import FinalPair
from desim.running.workers import Workers
from desim.types import Decision

_ADVICE = "Raise `replications`."


def evaluate(
    problem: Problem,
    x: Decision | None = None,
    *,
    replications: int = 100,
    seed: int = 0,
    workers: Workers = 1,
    gradient: Gradient | None = None,
    input_uncertainty: bool | int = False,
) -> Sample:
    """Simulate one decision, by default the start, on replications that no search uses.

    It always runs just ``replications``, so that samples with one seed pair up. An
    ``IntervalWarning`` says if they were too few for a rare or skewed output. With
    ``input_uncertainty`` the intervals cover the error of fitted inputs too.

    Returns:
        The sample, in the problem's own sign, with every named measure.

    >>> problem = Problem.from_function(lambda x, streams: streams["wait"].gamma(9))
    >>> round(evaluate(problem, replications=400).mean)
    9
    """
    with Runner(problem, seed=seed, workers=workers) as runner:
        x = problem.start if x is None else problem.decision(x)
        sample = runner.evaluate(x, runner.fresh(replications, "final"), gradient)
        sample = problem.signed(sample)
        notes = cautions([sample], {"the mean": sample.estimate}, _ADVICE)
        notes = with_undone(notes, undone_notes({"this decision": sample.work}))
        sample = replace(sample, notes=tuple(notes))
        if input_uncertainty:
            sample = sample_with_input_error(sample, runner, x, input_uncertainty)
    _warn(sample.notes)
    return sample


def compare(
    problem: Problem,
    first: Decision,
    second: Decision,
    *,
    replications: int | None = None,
    seed: int = 0,
    workers: Workers = 1,
    input_uncertainty: bool | int = False,
) -> Comparison:
    """Simulate two decisions on the same random numbers and estimate their difference.

    Args:
        replications: of each decision. By default 100, which doubles up to 1,000 while the
            difference is rare or skewed. An ``IntervalWarning`` says if doubt remains.
        input_uncertainty: whether the intervals cover the error of fitted inputs too.

    Returns:
        Both estimates and the difference, first minus second, in the problem's own sign.

    >>> problem = Problem.from_function(lambda x, streams: x[0] * streams["wait"].gamma(9))
    >>> compare(problem, [2], [1]).significant
    True
    """
    with Runner(problem, seed=seed, workers=workers) as runner:
        points = [problem.decision(first), problem.decision(second)]
        pair = FinalPair(runner, points[0], points[1], replications)
        while pair.room and pair.unsettled:
            pair.add(pair.room)
        samples = [problem.signed(pair.first), problem.signed(pair.second)]
        found = samples[0].compare(samples[1], same_decision=pair.same_decision)
        named = {"the difference": found.difference, "the first": found.first}
        notes = cautions(samples, named | {"the second": found.second}, _ADVICE)
        works = {"the first decision": pair.first.work, "the second": pair.second.work}
        notes = with_undone(notes, undone_notes(works, limited=problem.measures_in_view))
        if not input_uncertainty:
            notes += exactness(samples[0], samples[1], pair.same_decision)
        found = replace(found, notes=tuple(notes))
        if input_uncertainty:
            found = comparison_with_input_error(found, runner, points, input_uncertainty)
    _warn(found.notes)
    return found


def _warn(notes: Sequence[str]) -> None:
    if heeded := of_weight(notes, Weight.WARNING, Weight.CAUTION):
        warnings.warn(" ".join(heeded), IntervalWarning, stacklevel=3)
