"""``desim optimize``: search a user's own problem."""

from __future__ import annotations

from typing import Annotated

import typer
from typer import Argument, Option

from desim.analysis.search_study import SearchStudy
from desim.cli import options
from desim.cli.output import Output, remark
from desim.cli.searching import connected, searching
from desim.cli.user_code import load_problem, source_file
from desim.errors import InfeasibleError, InputError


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
            help="Such as trust-region, or your own. By default, one that suits the problem.",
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
    input_uncertainty: Annotated[
        bool,
        Option("--input-uncertainty", help="Let intervals cover the error of fitted inputs too."),
    ] = False,
    skip_errors: Annotated[
        bool, Option("--skip-errors", help="Take a candidate that raises an error for a bad one.")
    ] = False,
    replications: Annotated[
        int | None,
        Option(
            min=2, help="Behind each final estimate. By default 100, more if outputs are skewed."
        ),
    ] = None,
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
                inputs=[source_file(source), source.partition(".py")[2].lstrip(":") or "problem"],
                budget=budget,
                seed=seed,
                final_replications=replications,
                clean_up=clean_up,
                input_uncertainty=input_uncertainty,
                skip_errors=skip_errors,
            ) as result,
        ):
            output.show(study := SearchStudy(problem, result, contour, pool))
        if study.contour_fault:
            remark(f"No contour plot: {study.contour_fault}")
        if not result.feasible:
            raise InfeasibleError("the search found no decision that meets the constraints")
