"""``desim inspect``: what a model is made of, or how a file would be read."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from desim.cli import options
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.cli.user_code import Adopting, named_values, source_file
from desim.errors import InputError
from desim.problem import Problem


def register(app: Typer) -> None:
    app.command("inspect")(with_inputs(inspect))


def inspect(
    file: Annotated[
        Path,
        Argument(
            help="A model, as FILE.py or FILE.py:name. Or a table, a workbook, a feed, a folder or "
            "an archive."
        ),
    ],
    reading: options.Reading,
    adopting: Adopting,
    parameters: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE,...", help="Values for a model's parameters.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show what a model is made of, or how a file would be read and which command it suits."""
    with Output(None, as_json) as output:
        if source_file(str(file)).suffix == ".py":
            _describe(str(file), adopting, named_values("--parameters", parameters), output)
            return
        if parameters or adopting.options():
            raise InputError(f"{file} is no Python file, so the flags for models do not apply")
        from desim.studies.inspection import inspect_file  # It loads every model's reader.

        output.show(inspect_file(file, reading.options()))


def _describe(spec: str, adopting: Adopting, parameters: dict[str, Any], output: Output) -> None:
    from desim.experiments.description import description_of

    model = adopting.load(spec)
    keywords = "".join(f", {name}={value!r}" for name, value in adopting.options().items())
    opening = f"model = desim.adopt({spec!r}{keywords})"
    if isinstance(model, Problem):
        path, _, name = spec.rpartition(":")
        opening = f"model = desim.definitions({path!r}).{name}"
    description = description_of(model, parameters, 0, [opening])
    output.say(str(description))
    output.write_json(description)
