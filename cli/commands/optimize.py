"""``desim optimize``: search a user's own problem."""

from __future__ import annotations

from typing import Annotated

import numpy as np
import typer
from typer import Argument, Option

from desim.analysis.landscape import plot_landscape, survey
from desim.analysis.report import Report
from desim.cli import options
from desim.cli.output import Output, remark
from desim.cli.searching import connected, searching
from desim.cli.user_code import load_problem, source_file
from desim.errors import DesimError, InfeasibleError, InputError
from desim.io.stored import to_csv
from desim.optimizers import Result
from desim.problem import Problem
from desim.workers import Workers

_VALUES_IN_THE_ANSWER = 8


def register(app: typer.Typer) -> None:
    app.command()(optimize)


def optimize(
    source: Annotated[
        str, Argument(metavar="FILE.py:problem", help="A desim.Problem, or a function giving one.")
    ],
    method: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Such as stochastic-approximation, adam, trust-region, hyperbox or one of your "
            "own. By default it is chosen to suit the problem.",
        ),
    ] = None,
    budget: options.Budget = None,
    clean_up: Annotated[
        float | None,
        Option(
            metavar="DELTA", help="Select the best decision visited, and estimate it to ± DELTA."
        ),
    ] = None,
    contour: Annotated[
        bool, Option("--contour", help="Map the objective in the report: 2,250 more replications.")
    ] = False,
    replications: options.Replications = 100,
    seed: options.Seed = 0,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    resume: options.Resume = False,
    as_json: options.Json = False,
) -> None:
    """Find the best decision for a problem of your own."""
    with Output(out, as_json) as output:
        if contour and out is None:
            raise InputError("--contour needs --out, the folder for the report")
        problem = load_problem(source)
        if contour and problem.space.size < 2:
            raise InputError("--contour needs two variables, and this problem has one")
        with (
            connected(workers, scheduler) as pool,
            searching(
                problem,
                method,
                output,
                workers=pool,
                resume=resume,
                inputs=[source_file(source)],
                budget=budget,
                seed=seed,
                final_replications=replications,
                clean_up=clean_up,
            ) as result,
        ):

            def report() -> Report:
                page = _report(problem, result)
                if contour and not result.interrupted:
                    _add_contour(page, problem, result, pool)
                return page

            output.say(f"{problem.name}\n{result}")
            plan = to_csv(["variable", "start", "value"], _plan(result))
            output.publish(result.to_dict(), report, {"plan.csv": plan})
        if not result.feasible:
            raise InfeasibleError("the search found no decision that meets the constraints")


def _plan(result: Result) -> list[tuple[str, float, float]]:
    pairs = zip(result.start_solution.tolist(), result.solution.tolist(), strict=True)
    return [(f"x[{i}]", start, value) for i, (start, value) in enumerate(pairs)]


def _report(problem: Problem, result: Result) -> Report:
    values = ", ".join(f"{value:.4g}" for value in result.solution)
    decision = f"x = ({values})" if result.solution.size <= _VALUES_IN_THE_ANSWER else "below"
    if not result.feasible:
        answer = "No decision was found that meets the constraints."
    elif result.significant or problem.constraints:
        answer = f"The best decision found is {decision}."
    else:
        answer = f"The decision found is {decision}, but it is not shown to beat the start."
    report = Report.of_search(f"Minimising {problem.name}", answer, result)
    rows = zip(_plan(result), problem.space.lower, problem.space.upper, strict=True)
    report.add_table(
        "The decision",
        ["variable", "start", "solution", "lower bound", "upper bound"],
        [[*row, *(b if np.isfinite(b) else None for b in bounds)] for row, *bounds in rows],
    )
    report.add_list("Constraints", result.describe_constraints())
    samples = result.start_sample, result.best_sample
    if names := [name for name, values in samples[1].measures.items() if values.ndim == 1]:
        measures = [[name, *(sample.measure(name) for sample in samples)] for name in names]
        report.add_table("Measures", ["measure", "start", "solution"], measures)
    report.add_progress(result)
    return report


def _add_contour(report: Report, problem: Problem, result: Result, workers: Workers) -> None:
    space = problem.space
    path = np.array([result.start_solution, *(step.x for step in result.history), result.solution])
    low, high = path.min(axis=0), path.max(axis=0)
    margin = np.maximum(high - low, np.abs(result.solution))
    margin = np.where(margin > 0, margin / 2, 1)
    low = np.where(np.isfinite(space.lower), space.lower, low - margin)
    high = np.where(np.isfinite(space.upper), space.upper, high + margin)
    moved = np.abs(result.solution - result.start_solution) / np.where(high > low, high - low, 1)
    first, second = sorted(np.lexsort([low == high, -moved])[:2].tolist())
    try:
        landscape = survey(
            problem,
            (first, second),
            at=result.solution,
            ranges=[(low[i], high[i]) for i in (first, second)],
            seed=result.seed,
            workers=workers,
        )
    except DesimError as error:
        # The grid goes where the search never went. A failure there must not cost the result.
        remark(f"No contour plot: {error}")
        report.add_list("No contour plot", [str(error)])
        return
    caption = (
        f"Means of {landscape.replications} common replications, typically "
        f"± {np.nanmedian(landscape.half_widths):.2g}. The search runs from the ring to the star."
    )
    if np.isfinite(landscape.gradients).any():
        caption += " Arrows point against the estimated gradient."
    if space.size > 2:
        caption += (
            " These two variables moved most; the others stay as near the solution as they can."
        )
    report.add_plot("The objective", plot_landscape(landscape, [result]), caption)
