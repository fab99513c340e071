"""Loading ``FILE.py:name``, and the flags that say how to run it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from desim import optimizers
from desim.adoption.adopt import adopt
from desim.adoption.definitions import defined_in
from desim.errors import InputError
from desim.experiments.files import parse_value, split_commas
from desim.model import Model
from desim.model.model import defaults_of
from desim.optimizers import Choice, Integer, Real
from desim.problem import Problem
from desim.problem.problem import varied
from desim.problem.space import Space

ModelFile = Annotated[
    str, Argument(metavar="FILE.py:model", help="A function, a model or a problem; or a script.")
]
Parameters = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE,...", help="Values for the model's parameters.")
]
Warmup = Annotated[float | None, Option(metavar="TIME", help="Measures count from this time on.")]


Ranges = Annotated[
    list[str] | None,
    Option("--vary", metavar="NAME=LOW..HIGH", help="A parameter's range. Repeat for more."),
]


def space_of(subject: Model | Problem, ranges: list[str] | None) -> Space | None:
    """Return the ranges as parameters. Whole ends mean integers, unless the default is real."""
    kinds: dict[str, Any] = {}
    defaults = defaults_of(subject.model if isinstance(subject, Problem) else subject)
    for text in ranges or ():
        name, values = name_and_value("--vary", text)
        ends = [parse_value(each) for each in values.split("..")]
        if len(ends) == 1 and len(options := split_commas(values)) > 1:
            kinds[name] = Choice([parse_value(each) for each in options])
        elif len(ends) != 2 or not all(isinstance(each, int | float) for each in ends):
            raise InputError(f"--vary takes NAME=LOW..HIGH, or values between commas, not {text!r}")
        elif float in map(type, [*ends, defaults.get(name)]):
            kinds[name] = Real(*ends)
        else:
            kinds[name] = Integer(*ends)
    if not kinds and not isinstance(subject, Problem):
        raise InputError("give each parameter's range, as in --vary rate=0.5..2")
    return optimizers.Parameters(kinds) if kinds else None


def source_file(spec: str) -> Path:
    """The file of ``FILE.py:name`` or ``FILE.py``."""
    return Path(spec if spec.endswith(".py") else spec.rpartition(":")[0] or spec)


def load_problem(spec: str) -> Problem:
    """The problem of that name in the file, or what a function of that name returns.

    The name defaults to ``problem``. The file's ``__main__`` block does not run.
    """
    name = "problem" if spec.endswith(".py") else spec.rpartition(":")[2]
    found = defined_in(source_file(spec), name)
    problem = found() if callable(found) else found
    if not isinstance(problem, Problem):
        raise InputError(f"{spec} gives {type(problem).__name__}, not a desim.Problem")
    return problem


def load_model(spec: str, **options: Any) -> Model | Problem:
    """The model or problem of that name in the file. A function is adopted, with ``options``.

    With no name, the whole file is adopted as a script.
    """
    path = source_file(spec)
    found = path if spec.endswith(".py") else defined_in(path, spec.rpartition(":")[2])
    if isinstance(found, Problem):
        return varied(found, model=adopt(found.model, **options))  # It refuses most options.
    return adopt(found, **options)


def _adopting(flag: str, text: str, metavar: str | None = None) -> Any:
    return Option(flag, metavar=metavar, help=text, rich_help_panel="Plain SimPy models")


@dataclass(frozen=True)
class Adopting:
    """The arguments of ``adopt``."""

    until: Annotated[
        float | None, _adopting("--until", "When to end a function of env or sim.", "TIME")
    ] = None
    outputs: Annotated[
        list[str] | None, _adopting("--outputs", "A script's variables to report.", "NAME,...")
    ] = None
    seed_parameter: Annotated[
        str | None, _adopting("--seed-parameter", "What takes the seed, if not seed.", "NAME")
    ] = None
    vary_seeds: Annotated[
        bool, _adopting("--vary-seeds", "Vary the seeds that the model fixes itself.")
    ] = False
    downtime: Annotated[
        list[str] | None,
        _adopting("--downtime", "Processes that take a resource away.", "NAME,..."),
    ] = None
    pools: Annotated[
        list[str] | None,
        _adopting("--pools", "Whether a store or container is a set of servers.", "NAME=true,..."),
    ] = None

    def load(self, source: str) -> Model | Problem:
        """Return the model or problem, adopted if it is plain."""
        return load_model(source, **self.options())

    def options(self) -> dict[str, Any]:
        """Return the keywords for ``adopt`` that were given."""
        given = {
            "outputs": split_all(self.outputs),
            "seed": self.seed_parameter,
            "vary_seeds": self.vary_seeds,
            "pools": named_values("--pools", self.pools),
        }
        options: dict[str, Any] = {name: value for name, value in given.items() if value}
        if self.downtime is not None:
            options["downtime"] = split_all(self.downtime)
        if self.until is not None:
            options["until"] = self.until
        return options


def split_all(given: list[str] | None) -> list[str]:
    """Return the names in a flag that may be repeated, and may hold commas."""
    return [part for each in given or () for part in split_commas(each) if part]


def name_and_value(flag: str, text: str) -> tuple[str, str]:
    """Return the two sides of ``NAME=VALUE``."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise InputError(f"{flag} takes NAME=VALUE, not {text!r}")
    return name, value


def named_values(flag: str, given: list[str] | None) -> dict[str, Any]:
    """Return the values of a flag such as ``--parameters``."""
    pairs = (name_and_value(flag, each) for each in split_all(given))
    return {name: parse_value(value) for name, value in pairs}
