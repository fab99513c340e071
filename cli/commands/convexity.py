"""``desim convexity``."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from desim.analysis.convexity import ProbabilityEstimate
from desim.cli import options
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.cli.searching import INTERRUPTED, connected
from desim.cli.user_code import load_problem
from desim.errors import InputError
from desim.studies import convexity_examples as examples
from desim.studies import study_convexity

_METHODS = "conditional, plain, change-of-measure or acceptance-rejection."


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(with_inputs(convexity))


def _where(flag: str, text: str, **more: Any) -> Any:
    return Option(flag, help=text, rich_help_panel="Where to simulate", **more)


def _progress(latest: ProbabilityEstimate) -> str:
    return f"probability {latest.probability:.3f} after {latest.replications:,} replications"


def convexity(
    reading: options.Reading,
    source: Annotated[
        str | None,
        Argument(
            metavar="OBSERVATIONS | FILE.py:problem",
            help="A table with columns replication, value and one per coordinate; or a problem.",
        ),
    ] = None,
    example: Annotated[
        str | None, Option(metavar="NAME", help=", ".join(examples.EXAMPLES))
    ] = None,
    method: Annotated[str, Option(metavar="NAME", help=_METHODS)] = "conditional",
    samples: Annotated[int, Option(min=2, help="Samples of the posterior an estimate.")] = 1000,
    replications: Annotated[int | None, Option(min=1, help="Replications at each point.")] = None,
    every: Annotated[int | None, Option(min=1, help="Replications between estimates.")] = None,
    tolerance: Annotated[float, Option(min=0, help="How far above a chord is forgiven.")] = 0.0,
    concave: Annotated[bool, Option("--concave", help="Ask about concavity.")] = False,
    variance: Annotated[
        float | None, Option(min=0, help="Of one value's noise, if known and independent.")
    ] = None,
    lines: Annotated[int | None, _where("--lines", "Random lines of 3 points.", min=1)] = None,
    even: Annotated[bool, _where("--even", "Take each line's ends and middle.")] = False,
    grid: Annotated[int | None, _where("--grid", "A grid of this many levels.", min=3)] = None,
    points: Annotated[Path | None, _where("--points", "A table of points.", metavar="FILE")] = None,
    coordinates: Annotated[
        str | None,
        Option(metavar="NAME,...", help="The columns of a point.", rich_help_panel="Reading files"),
    ] = None,
    seed: options.Seed = 0,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Estimate the probability that a noisy function is convex."""
    from rich.console import Console

    if (source is None) == (example is None):
        raise InputError("give one of a file of observations, FILE.py:problem and --example NAME")
    console = Console(stderr=True)
    status = console.status("gathering replications for the first estimate")
    with Output(out, as_json) as output, connected(workers, scheduler) as pool:
        subject: Any = source if example is None else examples.example(example)
        if source and (source.endswith(".py") or source.rpartition(":")[0].endswith(".py")):
            subject = load_problem(source)
        with status if console.file.isatty() else nullcontext():
            study = study_convexity(
                subject,
                reading.options(("replication", "value")),
                lines=lines,
                even=even,
                grid=grid,
                points=points,
                coordinates=[name.strip() for name in coordinates.split(",")]
                if coordinates
                else (),
                replications=replications,
                seed=seed,
                title=example or Path(str(source)).name,
                callback=lambda latest: status.update(_progress(latest)),
                every=every,
                method=method,
                samples=samples,
                tolerance=tolerance,
                concave=concave,
                covariance=variance,
                workers=pool,
            )
        output.show(study)
    if study.interrupted:
        raise typer.Exit(INTERRUPTED)
