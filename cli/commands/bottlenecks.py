"""``desim bottlenecks``: what one more, and one fewer, of each resource does."""

from typing import Annotated

from typer import Option, Typer

from desim.cli import options
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.cli.searching import connected
from desim.cli.user_code import Adopting, ModelFile, Parameters, Warmup, named_values, split_all
from desim.problem import Problem


def register(app: Typer) -> None:
    app.command()(bottlenecks)


@with_inputs
def bottlenecks(
    source: ModelFile,
    adopting: Adopting,
    parameters: Parameters = None,
    measures: Annotated[
        list[str] | None,
        Option(metavar="NAME,...", help="The first is shown. By default, that of the main flow."),
    ] = None,
    resources: Annotated[
        list[str] | None, Option(metavar="NAME,...", help="Those to change. By default, all.")
    ] = None,
    warmup: Warmup = None,
    replications: Annotated[int, Option(min=2, help="For each change.")] = 100,
    seed: options.Seed = 0,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Show what one more, and one fewer, of each resource does."""
    from desim.analysis import capacity
    from desim.analysis.capacity.study import BottleneckStudy

    with Output(out, as_json) as output, connected(workers, scheduler) as pool:
        subject, values = adopting.load(source), named_values("--parameters", parameters)
        if isinstance(subject, Problem):
            subject, values = subject.with_parameters(values), {}
        table = capacity.bottlenecks(
            subject,
            values or None,
            measures=split_all(measures),
            resources=split_all(resources),
            replications=replications,
            warmup=warmup,
            seed=seed,
            workers=pool,
        )
        output.show(BottleneckStudy(table))
