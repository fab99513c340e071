"""``desim convexity``."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from desim.analysis.convexity import (
    ConvexityResult,
    analyze_convexity,
    grid_points,
    random_lines,
    read_observations,
)
from desim.analysis.convexity.files import read_points
from desim.analysis.convexity.sequential import Source
from desim.cli import options
from desim.cli.commands import _convexity_examples as examples
from desim.cli.commands._convexity_report import progress, report, summary
from desim.cli.output import Output, remark
from desim.cli.searching import INTERRUPTED, connected
from desim.cli.user_code import load_problem
from desim.errors import InputError
from desim.io import ReadOptions
from desim.problem import Problem
from desim.types import Array

_METHODS = "conditional, plain, change-of-measure or acceptance-rejection."


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(convexity)


def _where(flag: str, text: str, **more: Any) -> Any:
    return Option(flag, help=text, rich_help_panel="Where to simulate", **more)


def convexity(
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
    columns: options.Columns = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    worksheet: options.Worksheet = None,
    seed: options.Seed = 0,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Estimate the probability that a noisy function is convex."""
    if (source is None) == (example is None):
        raise InputError("give one of a file of observations, FILE.py:problem and --example NAME")
    reading = options.read_options(
        columns,
        decimal=decimal,
        encoding=encoding,
        worksheet=worksheet,
        roles=("replication", "value"),
    )
    named = [name.strip() for name in coordinates.split(",")] if coordinates else []
    request = _Request(lines, even, grid, points, replications, reading, named, seed)
    with Output(out, as_json) as output:
        subject = request.example(example) if example is not None else request.file(str(source))
        for note in subject.notes:
            remark(note)
        with connected(workers, scheduler) as pool:
            result, interrupted = _analyze(
                subject,
                every=every,
                method=method,
                samples=samples,
                tolerance=tolerance,
                concave=concave,
                covariance=variance,
                seed=seed,
                workers=pool,
            )
        fit, names = result.fit(), subject.names
        output.say(summary(result, fit, names))
        about = {"fit": fit, "coordinates": names, "seed": seed, "interrupted": interrupted}
        output.publish(
            {**result.to_dict(), **about, "notes": subject.notes},
            lambda: report(result, fit, names, example or Path(str(source)).name, subject.notes),
        )
    if interrupted:
        raise typer.Exit(INTERRUPTED)


@dataclass(frozen=True)
class _Subject:
    source: Source
    points: Array
    replications: int | None
    coordinates: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.coordinates or tuple(f"x{i + 1}" for i in range(self.points.shape[1]))


@dataclass(frozen=True)
class _Request:
    """The options that say what is observed, and where."""

    lines: int | None
    even: bool
    grid: int | None
    points: Path | None
    replications: int | None
    reading: ReadOptions
    coordinates: list[str]
    seed: int

    def example(self, name: str) -> _Subject:
        example = examples.example(name)
        points, names, notes = self._design(example, example.lines)
        if not self._has_design:
            points = example.design(self.seed)
        replications = self.replications or example.replications
        source = example.source(points, replications, self.seed)
        return _Subject(source, points, replications, names, notes)

    def file(self, spec: str) -> _Subject:
        if spec.endswith(".py") or spec.rpartition(":")[0].endswith(".py"):
            problem = load_problem(spec)
            points, names, notes = self._design(problem, None)
            return _Subject(problem, points, self.replications, names, notes)
        if self._has_design:
            raise InputError("observations bring their own points: drop the options for a design")
        read = read_observations(spec, self.reading, self.coordinates)
        return _Subject(read.values, read.points, self.replications, read.coordinates, read.notes)

    @property
    def _has_design(self) -> bool:
        return bool(self.lines or self.even or self.grid or self.points)

    def _design(
        self, within: Problem | examples.Example, lines: int | None
    ) -> tuple[Array, tuple[str, ...], tuple[str, ...]]:
        if sum(map(bool, [self.lines or self.even, self.grid, self.points])) > 1:
            raise InputError("choose one design: --lines and --even, or --grid, or --points")
        if self.points:
            read = read_points(self.points, self.reading, self.coordinates)
            return read.points, read.coordinates, read.notes
        if self.grid:
            return grid_points(within.space, self.grid), (), ()
        return (
            random_lines(within.space, self.lines or lines, even=self.even, seed=self.seed),
            (),
            (),
        )


def _analyze(subject: _Subject, **settings: Any) -> tuple[ConvexityResult, bool]:
    """The last estimate, and whether Ctrl-C came before the end."""
    from rich.console import Console

    results: list[ConvexityResult] = []
    console = Console(stderr=True)
    status = console.status("gathering replications for the first estimate")

    def hear(result: ConvexityResult) -> None:
        results[:] = [result]
        status.update(progress(result))

    settings |= {"replications": subject.replications, "callback": hear}
    try:
        if console.file.isatty():
            status.start()
        return analyze_convexity(subject.source, subject.points, **settings), False
    except KeyboardInterrupt:
        if not results:
            raise
        remark("Interrupted: this is the last estimate that was finished.")
        return results[0], True
    finally:
        status.stop()
