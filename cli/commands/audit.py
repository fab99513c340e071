"""``desim audit``: can a problem's gradient be trusted?"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import typer
from typer import Argument, Option

from desim.analysis.audit import Audit, Verdict, audit_gradient, gap_bound, plot_audit
from desim.analysis.report import Report
from desim.cli import options
from desim.cli.output import Output, remark
from desim.cli.user_code import load_problem
from desim.errors import InputError, ReplicationError
from desim.gradients import (
    IPA,
    SPSA,
    FiniteDifference,
    Gradient,
    LikelihoodRatio,
    LostGradientError,
)
from desim.models import ambulance, textbook
from desim.problem import Problem
from desim.running.workers import connected

EXAMPLES: dict[str, Callable[[], Problem]] = {
    "newsvendor": textbook.newsvendor,
    "bus": textbook.bus_scheduling,
    "activity-network": textbook.activity_network,
    "mg1": textbook.mg1,
    **{name: partial(ambulance.example, name) for name in ambulance.EXAMPLES},
}
ESTIMATORS: dict[str, Callable[[], Gradient]] = {
    "ipa": IPA,
    "lr": LikelihoodRatio,
    "forward": partial(FiniteDifference, central=False),
    "spsa": SPSA,
}


def register(app: typer.Typer) -> None:
    app.command()(audit)


def audit(
    source: Annotated[
        str | None, Argument(metavar="[FILE.py:problem]", help="Your own problem.")
    ] = None,
    example: Annotated[
        str | None, Option(metavar="NAME", help=f"One of {', '.join(EXAMPLES)}.")
    ] = None,
    method: Annotated[
        str | None,
        Option(
            "--method",
            "--gradient",
            metavar="NAME",
            help=f"The estimator: {', '.join(ESTIMATORS)}. By default your problem's own, or ipa.",
        ),
    ] = None,
    points: Annotated[int, Option(min=1, help="How many points to spread over the set.")] = 5,
    at: Annotated[
        list[str] | None, Option(metavar="X1,X2,...", help="Audit this point instead; repeatable.")
    ] = None,
    replications: Annotated[
        int | None, Option(min=2, help="For each point. By default, as many as a verdict needs.")
    ] = None,
    budget: Annotated[int | None, Option(min=1, help="The most runs of the model.")] = None,
    step: Annotated[
        float | None, Option(help="Of the central differences. By default 2% of each range.")
    ] = None,
    tolerance: Annotated[float, Option(help="The relative bias that 'unbiased' rules out.")] = 0.1,
    convexity: Annotated[
        float | None,
        Option(metavar="SIGMA", help="The objective's least curvature: bounds the optimality gap."),
    ] = None,
    seed: options.Seed = 0,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Check a gradient estimator against central differences."""
    with Output(out, as_json) as output:
        if convexity is not None:
            gap_bound(convexity)  # Refuses a bad value before the long part.
        problem = _problem(source, example)
        if method is not None and method.lower() not in ESTIMATORS:
            raise InputError(f"no estimator is called {method!r}; try {', '.join(ESTIMATORS)}")
        name = method or ("ipa" if example else None)
        with connected(workers, scheduler) as pool:
            try:
                result = audit_gradient(
                    problem,
                    ESTIMATORS[name.lower()]() if name else None,
                    points=[_numbers(text) for text in at] if at else points,
                    replications=replications,
                    budget=budget,
                    step=step,
                    tolerance=tolerance,
                    seed=seed,
                    workers=pool,
                    callback=_progress,
                )
            except ReplicationError as error:
                # An estimator that does not suit the model is bad input. The text names the cause,
                # because a worker does not send the exception itself.
                for kind in (LostGradientError, InputError):
                    if cause := str(error).partition(f"failed: {kind.__name__}: ")[2]:
                        raise InputError(cause.rpartition("\n")[0]) from None
                raise
        bounds: dict[str, Any] = {"gap_times_convexity": result.gap(1.0)}
        if convexity is not None:
            bounds |= {"gap": result.gap(convexity), "gaps": result.gaps(convexity)}
        output.say(f"{result}\n{_gap(result, problem, convexity)}")
        output.publish(result.to_dict() | bounds, partial(_report, result, problem, convexity))


def _problem(source: str | None, example: str | None) -> Problem:
    if source is not None and example is None:
        return load_problem(source)
    if source is not None or example is None:
        raise InputError("give either FILE.py:problem or --example NAME")
    if example not in EXAMPLES:
        raise InputError(f"no example is called {example!r}; try {', '.join(EXAMPLES)}")
    return EXAMPLES[example]()


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[]() ").split(",")]
    except ValueError:
        raise InputError(f"--at takes numbers with commas between them, not {text!r}") from None


def _progress(so_far: Audit) -> None:
    if so_far.verdict is Verdict.UNDECIDED:
        remark(f"No verdict from {so_far.replications:,} replications a point.")


def _gap(result: Audit, problem: Problem, convexity: float | None) -> str:
    goal, shape = ("minimum", "convex") if problem.sign > 0 else ("maximum", "concave")
    claim = "Where its mean is zero, the objective is within"
    premise = "and no bias passes the largest seen here"
    if convexity is None:
        gap = f"{result.gap(1.0):.3g} / σ"
        return f"{claim} {gap} of its {goal}, if it is σ-strongly {shape} {premise}."
    gaps = ", ".join(f"{gap:.3g}" for gap in result.gaps(convexity))
    return (
        f"{claim} {result.gap(convexity):.3g} of its {goal}, if it is {convexity:g}-strongly "
        f"{shape} {premise}. The points' own gaps are at most {gaps}."
    )


def _report(result: Audit, problem: Problem, convexity: float | None) -> Report:
    report = Report(
        f"Gradient audit: {problem.name}",
        f"{result.estimator}: {result.verdict}. {result.reason}",
        {"verdict": result.verdict, "relative bias": f"{result.relative_bias:.0%}"},
        [result.method, *result.notes],
    )
    caption = "A mark for each variable at each point, with 95% intervals."
    report.add_plot("Against central differences", plot_audit(result), caption)
    report.add_table("The points", *result.table())
    report.add_list("Optimality gap", [_gap(result, problem, convexity)])
    report.add_table(
        "The gradients",
        ["point", "variable", "x", result.estimator, "central differences", "bias"],
        [
            [number, result.names[i], *row]
            for number, p in enumerate(result.points, 1)
            for i, row in enumerate(zip(p.x, p.estimate, p.reference, p.bias, strict=True))
        ],
    )
    return report
