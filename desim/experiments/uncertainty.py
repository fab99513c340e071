"""The error of fitted inputs, for one decision or for its gain over another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from desim.errors import InputError
from desim.estimate import Comparison, Estimate
from desim.experiments.cases import Case, ScenarioReader, objective_name
from desim.experiments.plan import FEWEST_RESAMPLED, NONE_FITTED, Plan
from desim.experiments.scenarios import Scenario
from desim.experiments.table import Experiment
from desim.inputs.resampling import INPUTS
from desim.inputs.spread import InputUncertainty
from desim.notes import arranged, of_kind, without
from desim.problem import Problem, Reader
from desim.problem.sample import Sample
from desim.running import Runner
from desim.running.workers import Workers
from desim.types import Array, Decision

# The fits themselves get one replication in five. Their error is seldom the larger part.
_FOR_EACH_FITTED = 5


def input_uncertainty(
    problem: Problem,
    x: Decision | None = None,
    *,
    baseline: Decision | None = None,
    measure: str | None = None,
    budget: int = 2000,
    seed: int = 0,
    confidence: float = 0.95,
    workers: Workers = 1,
) -> InputUncertainty:
    """Estimate a decision's objective with an interval that covers the error of fitted inputs too.

    Each input's data are resampled and fitted again, and each such resample is simulated a few
    times. An analysis of variance separates what the resamples vary by from the simulation's
    noise. The interval is the bootstrap's percentile interval, with the simulation's error added.

    Args:
        problem: one whose model draws on results of ``fit`` or ``fit_arrivals``, whether it holds
            them itself or gets them as ``parameters``.
        x: the decision; by default the start.
        baseline: another decision. The estimate is then the gain of ``x`` over it.
        measure: a measure to estimate in place of the objective. With a baseline, the estimate is
            its change: its mean at ``x`` minus that at the baseline.
        budget: replications in all.
        seed: fixes every random number. The result does not depend on ``workers``.
        workers: a number of local processes, −1 for one a core, or a Dask ``Client``.

    Returns:
        The ``estimate``, the two variances, and each input's share.

    >>> from desim.inputs import fit
    >>> demand = fit([7, 12, 9, 15, 11, 8, 10, 13, 9, 14], "poisson")
    >>> problem = Problem.from_function(lambda x, streams: demand.sample(streams["d"], 30).mean())
    >>> found = input_uncertainty(problem, budget=200)
    >>> found.estimate.half_width > 5 * found.simulation.half_width
    True
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"expected a desim.Problem, not {type(problem).__name__}; for a bare model, give "
            "desim.experiment `input_uncertainty=True`"
        )
    decisions = [problem.start if x is None else problem.decision(x)]
    if baseline is not None:
        decisions.append(problem.decision(baseline))
    each = budget // len(decisions)
    fitted = each // _FOR_EACH_FITTED
    if each - fitted < FEWEST_RESAMPLED:
        least = len(decisions) * FEWEST_RESAMPLED * _FOR_EACH_FITTED // (_FOR_EACH_FITTED - 1)
        raise InputError(f"input uncertainty needs `budget={least}` at least, not {budget}")
    name = measure or objective_name(problem)
    readers = {} if measure is None else {measure: measure}
    plan = Plan(fitted, input_uncertainty=each - fitted, confidence=confidence)
    with Runner(problem, seed=seed, workers=workers) as runner:
        table = resampled_table(runner, decisions, plan, readers)
    if not covers_inputs(table):
        raise InputError(NONE_FITTED)
    if baseline is None:
        found = table.uncertainty(name, 0)
    elif measure is not None:
        found = table.uncertainty(name, 0, baseline=1)
    else:
        found = gain_of(table, problem, better=0, worse=1)
    return replace(found, notes=without(table.notes, INPUTS))


def sample_with_input_error(sample: Sample, runner: Runner, x: Array, amount: bool | int) -> Sample:
    """Return a final sample whose estimates cover the error of fitted inputs too."""
    table = resampled_table(runner, [x], Plan(len(sample), input_uncertainty=amount))
    columns = table._outputs[0].columns
    estimates: dict[str | None, Estimate] = {None: table.estimate(objective_name(runner.problem))}
    for name in sample.measures:
        if name in columns and (estimate := columns[name].estimate):
            estimates[name] = estimate
    return replace(sample, widened=estimates, notes=tuple(with_input_note(sample.notes, table)))


def comparison_with_input_error(
    comparison: Comparison, runner: Runner, decisions: Sequence[Array], amount: bool | int
) -> Comparison:
    """Return a comparison of two decisions that covers the error of fitted inputs too."""
    plan = Plan(comparison.difference.count, input_uncertainty=amount)
    table = resampled_table(runner, decisions, plan)
    notes = tuple(with_input_note(comparison.notes, table))
    found = comparison_of(table, objective_name(runner.problem))
    return replace(found, notes=notes, informative=comparison.informative)


def resampled_table(
    runner: Runner,
    decisions: Sequence[Array],
    plan: Plan,
    readers: Mapping[str, Reader] | None = None,
) -> Experiment:
    """Return the experiment that has these decisions of the runner's problem as its scenarios."""
    problem = runner.problem
    scenarios = [Scenario(f"x = {x.tolist()}", {}) for x in decisions]
    cases = [
        Case(problem, x, ScenarioReader(scenario.name, objective_name(problem), readers or {}))
        for scenario, x in zip(scenarios, decisions, strict=True)
    ]
    with runner.outside_budget():
        table = plan.run(scenarios, cases, list(readers or {}), runner)
    if table.interrupted:
        raise KeyboardInterrupt
    return table


def covers_inputs(table: Experiment) -> bool:
    """Return whether the table's intervals cover the error of fitted inputs."""
    return any(column.design for column in table._outputs[0].columns.values())


def gain_of(table: Experiment, problem: Problem, better: int, worse: int) -> InputUncertainty:
    """Return by how much one scenario's objective is better than another's."""
    if problem.sign > 0:
        better, worse = worse, better
    return replace(table.uncertainty(objective_name(problem), better, worse), name="gain")


def comparison_of(table: Experiment, measure: str) -> Comparison:
    """Return the first scenario against the second."""
    found = table.comparison(measure, 0, 1)
    if found is None:
        raise InputError(f"no replication defines {measure} in both scenarios")
    return found


def with_input_note(notes: Sequence[str], table: Experiment) -> list[str]:
    """Return a result's notes, saying now that its intervals cover the fits, or why not."""
    return arranged([*without(notes, INPUTS), *of_kind(table.notes, INPUTS)])
