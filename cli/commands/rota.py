"""``desim rota``: how many on each shift."""

import math
from typing import Annotated

from typer import Option, Typer

from desim.analysis.search_study import SearchStudy
from desim.cli import options
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.cli.searching import connected, searching
from desim.cli.user_code import (
    Adopting,
    ModelFile,
    Parameters,
    Warmup,
    named_values,
    source_file,
    split_all,
)
from desim.errors import InfeasibleError, InputError
from desim.problem import Problem
from desim.problem.staffed import rotas_of
from desim.studies.rota import limit_from, rota_problem, shift_from


def register(app: Typer) -> None:
    app.command()(rota)


@with_inputs
def rota(
    source: ModelFile,
    adopting: Adopting,
    staff: Annotated[
        list[str] | None,
        Option(metavar="NAME=PAY,...", help="The resources to plan, and the pay for a shift."),
    ] = None,
    shifts: Annotated[
        list[str] | None,
        Option(metavar="0-480,...", help="On the model's clock. With a break: 0-480/240-270."),
    ] = None,
    limit: Annotated[
        list[str] | None,
        Option(metavar="'NAME>=0.8'", help="A bound on a measure, by >= or <=. Repeat for more."),
    ] = None,
    every: Annotated[
        float | None, Option(metavar="TIME", help="The limits hold in each period of this length.")
    ] = None,
    cycle: Annotated[
        float | None, Option(metavar="TIME", help="The time after which the shifts repeat.")
    ] = None,
    most: Annotated[int | None, Option(min=1, help="The most people on one shift.")] = None,
    parameters: Parameters = None,
    warmup: Warmup = None,
    budget: options.Budget = None,
    replications: options.Replications = 100,
    seed: options.Seed = 0,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    resume: options.Resume = False,
    as_json: options.Json = False,
) -> None:
    """Find the cheapest number of people on each shift that meets your limits."""
    with Output(out, as_json) as output, connected(workers, scheduler) as pool:
        subject, values = adopting.load(source), named_values("--parameters", parameters)
        question = [staff, shifts, limit, every, cycle, most, warmup]
        if not isinstance(subject, Problem):
            problem = rota_problem(
                subject,
                _pay(staff),
                [shift_from(each) for each in split_all(shifts)],
                [limit_from(each, every, cycle) for each in split_all(limit)],
                most=most or math.inf,
                cycle=cycle,
                parameters=values,
                warmup=warmup,
            )
        elif any(question) or not rotas_of(subject):
            raise InputError(
                "a Problem states its own question, with a Headcount: give no flags for it"
            )
        else:
            problem = subject.with_parameters(values)
        with searching(
            problem,
            None,
            output,
            workers=pool,
            resume=resume,
            inputs=[source_file(source), source, question, values],
            budget=budget,
            seed=seed,
            final_replications=replications,
        ) as result:
            output.show(SearchStudy(problem, result, workers=pool))
        if not result.feasible:
            raise InfeasibleError("the search found no rota that meets the limits")


def _pay(staff: list[str] | None) -> dict[str, float]:
    pay = named_values(
        "--staff", [each if "=" in each else f"{each}=1" for each in split_all(staff)]
    )
    for name, rate in pay.items():
        if not isinstance(rate, int | float) or rate <= 0:
            raise InputError(f"--staff takes a pay above 0 for {name}, not {rate!r}")
    return pay
