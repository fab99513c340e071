"""What a program expects around it: a command line, a keyboard, a screen and a way out."""

from __future__ import annotations

import argparse
import builtins
import logging
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from desim.adoption.source import Given
from desim.errors import InputError
from desim.model.patches import Patches

OPTIONS = "args"
"""What the names of argparse's arguments begin with, as in ``args.bays``."""


class CommandLineError(InputError):
    """A program lacks an argument that it requires."""


def refuse_input(patches: Patches, settings: Sequence[str]) -> None:
    """Nobody is there to answer a thousand runs. And ``exit()`` must not close standard input."""

    def ask(prompt: object = "") -> NoReturn:
        advice = "adopt a function that does not, or take the classes by desim.definitions"
        if settings:
            advice = f"give as parameters the values that these end up with: {', '.join(settings)}"
        raise InputError(f"the model asks for input ({str(prompt).strip()!r}): {advice}")

    patches.set(builtins, "input", ask)
    for name in ("exit", "quit"):
        patches.set(builtins, name, sys.exit)


def hide_plots(patches: Patches) -> None:
    """Show no figure, and close those that the run opens."""
    from matplotlib import pyplot

    before = set(pyplot.get_fignums())

    def close() -> None:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)

    patches.set(pyplot, "show", lambda *_, **__: None)
    patches.on_exit(close)


def keep_loggers(patches: Patches, quiet: bool) -> None:
    """Take away the handlers that a run adds: each would repeat every later message."""

    def loggers() -> list[logging.Logger]:
        named = logging.root.manager.loggerDict.values()
        return [logging.root, *(each for each in named if isinstance(each, logging.Logger))]

    before = {logger: list(logger.handlers) for logger in loggers()}

    def restore() -> None:
        for logger in loggers():
            for handler in set(logger.handlers).difference(before.get(logger, ())):
                logger.removeHandler(handler)
                handler.close()

    patches.on_exit(restore)
    if quiet:
        patches.set(sys, "stderr", sys.stdout)


def give_options(given: Given, patches: Patches, ignore_command_line: bool) -> None:
    """Have argparse return the given values, which then need not be on the command line."""
    options = given.within(OPTIONS)
    original = argparse.ArgumentParser.parse_known_args

    def parse_known_args(parser: Any, args: Any = None, namespace: Any = None) -> Any:
        named = [action for action in parser._actions if action.dest in options]
        for action in named:
            patches.set(action, "required", False)
        found, rest = original(
            parser, [] if args is None and ignore_command_line else args, namespace
        )
        for action in named:
            setattr(found, action.dest, options[action.dest])
        return found, rest

    def error(_: Any, message: str) -> NoReturn:
        raise CommandLineError(f"the model's parser says: {message}. Give each as {OPTIONS}.NAME")

    patches.set(argparse.ArgumentParser, "parse_known_args", parse_known_args)
    patches.set(argparse.ArgumentParser, "error", error)


def check_exit(exit: SystemExit) -> None:
    """Refuse an exit that reports a failure."""
    if exit.code not in (None, 0):
        raise InputError(
            f"the model ended by sys.exit({exit.code!r}), which reports a failure. It is run many "
            "times, so it must not mind the files of an earlier run"
        )
