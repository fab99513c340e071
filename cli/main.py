"""The ``desim`` program: finds its commands, and turns errors into messages and exit codes."""

from __future__ import annotations

import importlib
import pkgutil
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

import desim
from desim.cli import commands
from desim.cli.output import remark
from desim.errors import DesimError, InfeasibleError, InputError, ReplicationError

FAILED, BAD_INPUT, INFEASIBLE = 1, 2, 3


def build_app() -> typer.Typer:
    """The application with every module of ``desim.cli.commands`` registered."""
    app = typer.Typer(
        help="Turn a simulation into a decision.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        if not module.name.startswith("_"):
            importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"desim {desim.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command and exit."""
    try:
        build_app()(arguments, prog_name="desim")
    except InputError as error:
        _leave(error, BAD_INPUT)
    except InfeasibleError as error:
        _leave(error, INFEASIBLE)
    except ReplicationError as error:
        if error.__cause__:
            traceback.print_exception(error.__cause__)
        _leave(error, FAILED)
    except DesimError as error:
        _leave(error, FAILED)


def _leave(error: Exception, code: int) -> NoReturn:
    remark(f"desim: {error}")
    sys.exit(code)
