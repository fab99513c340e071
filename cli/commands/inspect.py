"""``desim inspect``: how a file would be read, and which command it suits."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Typer

from desim.cli import options
from desim.cli.inputs import with_inputs
from desim.cli.output import Output


def register(app: Typer) -> None:
    app.command("inspect")(with_inputs(inspect))


def inspect(
    file: Annotated[Path, Argument(help="A table, a workbook, a feed, a folder or an archive.")],
    reading: options.Reading,
    as_json: options.Json = False,
) -> None:
    """Show how a file would be read, and which command it suits."""
    from desim.studies.inspection import inspect_file  # It loads every model's reader.

    with Output(None, as_json) as output:
        output.show(inspect_file(file, reading.options()))
