"""``desim calibrate``: the parameters at which a model matches what was observed."""

from typing import Annotated, Any

from typer import Option, Typer

from desim import optimizers
from desim.cli import options
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.cli.searching import connected
from desim.cli.user_code import (
    Adopting,
    ModelFile,
    Parameters,
    Ranges,
    Warmup,
    named_values,
    space_of,
)
from desim.errors import InputError
from desim.measures.measure import Measure
from desim.studies.calibration import CalibrationStudy, observed_from


def register(app: Typer) -> None:
    app.command()(calibrate)


@with_inputs
def calibrate(
    source: ModelFile,
    adopting: Adopting,
    observed: Annotated[
        list[str],
        Option(
            metavar="NAME=4+-0.3",
            help="A mean, perhaps with its standard error; or one for each period, between commas.",
        ),
    ],
    vary: Ranges = None,
    every: Annotated[float | None, Option(metavar="TIME", help="The length of a period.")] = None,
    cycle: Annotated[
        float | None, Option(metavar="TIME", help="The time after which the periods repeat.")
    ] = None,
    replications: options.Replications = 100,
    parameters: Parameters = None,
    warmup: Warmup = None,
    budget: Annotated[int, Option(min=1, help="Replications that the search may use.")] = 1000,
    seed: options.Seed = 0,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Find the parameters at which a model's means match the observed ones."""
    with Output(out, as_json) as output, connected(workers, scheduler) as pool:
        subject = adopting.load(source)
        found = optimizers.calibrate(
            subject,
            space_of(subject, vary),
            dict(_target(each, every, cycle) for each in observed),
            budget=budget,
            seed=seed,
            final_replications=replications,
            warmup=warmup,
            parameters=named_values("--parameters", parameters),
            workers=pool,
        )
        output.show(CalibrationStudy(found))


def _target(text: str, every: float | None, cycle: float | None) -> tuple[Any, Any]:
    name, _, written = text.rpartition("=")
    values = [observed_from(each) for each in written.split(",")]
    if not name or (len(values) > 1 and every is None):
        raise InputError(f"--observed takes NAME=VALUE, or with --every a list, not {text!r}")
    if len(values) == 1:
        return name.strip(), values[0]
    return Measure(name.strip(), every=every, cycle=cycle), values
