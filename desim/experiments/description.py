"""``describe``: what desim sees in a model, from a few runs."""

from __future__ import annotations

import ast
import html
import inspect
import math
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from desim.adoption.adopt import adopt
from desim.display import aligned
from desim.estimate import Estimate
from desim.experiments import showing
from desim.experiments.cases import Case, as_source
from desim.experiments.notes import unasked_note
from desim.experiments.scenarios import Scenario, label
from desim.experiments.survey import survey
from desim.io.stored import plain
from desim.measures.undone import on_top, undone_notes
from desim.measures.work import summed
from desim.model import Build, Model
from desim.model.model import defaults_of, names_used_by, traces_itself
from desim.notes import Note, arranged, listed
from desim.problem import Problem
from desim.problem.sample import DETERMINISTIC, Sample
from desim.resources.queues import SERVERS
from desim.running import Runner
from desim.running.readings import Reading, sample_of

FORMAT_VERSION = 1
_FIRST_RUNS, _RUNS = 2, 10
_SECONDS = 5.0  # For the runs after the first ones.
_MOST_ROWS = 30
_FEW_VALUES = 6
_LONGEST_TEXT = 40
_SATURATED = 0.98
_SEEDED = "set by desim for each replication"
_OF_THE_STUDY = re.compile("seed|replic|runs|trials|warm|sim.*(time|dur|len)", re.IGNORECASE)
_UNTRACED = Note(
    "No resource was traced, so there are no waits or utilisations. Write desim.Resource for "
    "simpy.Resource, or give the model to desim.adopt.",
    "untraced",
)


@dataclass(eq=False, repr=False)
class Description:
    """A model's parameters, resources, processes and outputs. Print it.

    Attributes:
        parameters: each with its value, or the text of what computes it.
        resources: for each name, the ``kind``, the ``count``, their ``capacity`` together, and
            whether that ``changes``.
        processes: for each kind, the ``count`` in the first run, the resources that it ``uses``,
            and the values seen of its ``attributes``.
        measures: estimates from the few runs.
        seconds: the time of one run.
        notes: whatever would spoil an answer.
        code: lines of Python that start an experiment on the model.
    """

    name: str
    parameters: dict[str, Any]
    resources: dict[str, dict[str, Any]]
    processes: dict[str, dict[str, Any]]
    outputs: list[str]
    measures: dict[str, Estimate]
    replications: int
    seconds: float
    span: tuple[float, float]
    notes: list[str]
    code: str

    def to_dict(self) -> dict[str, Any]:
        """Return it all in JSON's own types."""
        parameters = {name: _storable(value) for name, value in self.parameters.items()}
        head = {"format": "description", "format_version": FORMAT_VERSION}
        return dict(plain(head | vars(self) | {"parameters": parameters}))

    def __repr__(self) -> str:
        start, end = self.span
        clock = f", from time {start:g} to {end:g}" if start < end < math.inf else ""
        lines = [
            f"{self.name}: a run takes {_duration(self.seconds)}{clock}; "
            f"95% intervals from {self.replications} runs"
        ]
        ordered = sorted(self.parameters.items(), key=lambda item: not _is_amount(item[1]))
        parameters = [[name, label(_cut(value))] for name, value in ordered]
        returned = [[name, self._cell(name)] for name in self.outputs if name in self.measures]
        lines += _table(["parameter", "value"], parameters)
        lines += _table(["resource", "kind", "capacity", "in use", "wait"], self._resource_rows())
        lines += _table(["process", "in a run", "time", "uses", "attributes"], self._process_rows())
        lines += _table(["output", "mean"], returned)
        notes = self.notes or ["Nothing was seen that would spoil an answer."]
        text = "\n".join(on_top([*lines, ""], notes)).rstrip()
        return f"{text}\n\nTo begin:\n\n{self.code}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _resource_rows(self) -> list[list[str]]:
        rows = []
        for name, pool in self.resources.items():
            kind = pool["kind"] if pool["count"] == 1 else f"{pool['count']:,} of {pool['kind']}"
            capacity = f"{pool['capacity']:g}" if pool["capacity"] < math.inf else "no limit"
            if pool["changes"]:
                capacity += " at first"
            use = f"holds {self._cell(f'{name}.level')}"
            wait = self._cell(f"{name}.wait")
            if pool["serves"]:
                share = self.measures.get(f"{name}.utilization")
                use = "" if share is None else f"{share:.0%}"
            elif dwell := self._cell(f"{name}.dwell"):
                wait = f"items {dwell}"
            if pool["serves"] and pool["kind"] not in SERVERS:
                kind += ", as a pool"
            rows.append([name, kind, capacity, use, wait])
        return rows

    def _process_rows(self) -> list[list[str]]:
        rows = []
        for name, kind in self.processes.items():
            # One that all its processes share cannot tell them apart.
            varying = {key: each for key, each in kind["attributes"].items() if len(each) > 1}
            ordered = sorted(varying, key=lambda key: len(varying[key]) > _FEW_VALUES)
            attributes = listed([_attribute(key, varying[key]) for key in ordered])
            time = self._cell(f"{name}.time")
            rows.append([name, f"{kind['count']:,}", time, listed(kind["uses"]), attributes])
        return rows

    def _cell(self, measure: str) -> str:
        if measure not in self.measures:
            return ""
        return showing.cell(self.measures[measure])


def describe(
    model: Problem | Model | Build | str,
    parameters: Mapping[str, Any] | None = None,
    *,
    until: float | None = None,
    seed: int = 0,
) -> Description:
    """Make a few runs of a model, and show what it has and whatever would spoil an answer.

    Args:
        model: whatever ``experiment`` or ``adopt`` takes. A problem is run at its start.
        parameters: values for those that have no default, or another one.
        until: when the run ends, for a function of ``sim`` or ``env``.

    Returns:
        The description, which ends with the lines that would start an experiment.

    >>> import desim
    >>> def shop(sim, tills=2):
    ...     till = desim.Resource(sim, tills)
    ...     yield till.request()
    >>> found = describe(shop)
    >>> found.parameters, list(found.resources)
    ({'tills': 2}, ['till'])
    """
    written = "model"
    if inspect.isfunction(model):
        written = model.__name__
    opening = []
    if isinstance(model, str):
        ending = "" if until is None else f", until={until:g}"
        opening = [f"model = desim.adopt({model!r}{ending})"]
        model, until = adopt(model, until=until), None
    source = as_source(model, until, parameters or {})
    return description_of(source, parameters or {}, seed, opening, written, until)


def description_of(
    source: Problem | Model,
    parameters: Mapping[str, Any],
    seed: int,
    opening: list[str],
    written: str = "model",
    until: float | None = None,
) -> Description:
    """See ``describe``. Its code begins with the ``opening``, and calls the model ``written``."""
    case = Case.of(source, Scenario.of({}), parameters=parameters, warmup=None, readers={})
    model = case.problem.model
    with Runner(case.problem, seed=seed) as runner:
        readings = runner.map("a survey", survey, case.x, range(_FIRST_RUNS))
        seconds = min(each.details["seconds"] for each in readings)
        count = min(_RUNS, _FIRST_RUNS + int(_SECONDS / seconds))
        readings += runner.map("a survey", survey, case.x, range(_FIRST_RUNS, count))
    sample, first = sample_of(readings), readings[0].details
    values = {name: _shown(value) for name, value in defaults_of(model).items()}
    values |= case.problem.arguments(case.x)
    for name in first["given"] - case.problem.arguments(case.x).keys():
        values[name] = _SEEDED
    if sample.seed_is_fixed and traces_itself(model) and not isinstance(source, Problem):
        ending = "" if until is None else f", until={until:g}"
        adopting = opening[0] if opening else f"model = desim.adopt({written}{ending})"
        opening, written, until = [f"{adopting[:-1]}, vary_seeds=True)"], "model", None
    resources = {k: v for each in reversed(readings) for k, v in each.details["resources"].items()}
    keywords = {"parameters": dict(parameters), "until": until}
    call = [written, _scenarios(values, resources, sample, first["span"][1])]
    call += [f"{name}={value!r}" for name, value in keywords.items() if value]
    lines = ["import desim", *opening, f"table = desim.experiment({', '.join(filter(None, call))})"]
    return Description(
        name=repr(model).removeprefix("<Model ").removesuffix(">"),
        parameters=values,
        resources=resources,
        processes={
            k: v for each in reversed(readings) for k, v in each.details["processes"].items()
        },
        outputs=first["outputs"],
        measures=sample.estimates,
        replications=len(readings),
        seconds=min(each.details["seconds"] for each in readings),
        span=first["span"],
        notes=arranged(_notes(model, sample, readings)),
        code="\n".join([*lines, "print(table)"]),
    )


def _notes(model: Model, sample: Sample, readings: list[Reading]) -> Iterator[str]:
    yield from undone_notes({"these values": summed(each.details["work"] for each in readings)})
    yield from sample.notes
    estimates, first = sample.estimates, readings[0].details
    for name, pool in first["resources"].items():
        load, wait = (estimates.get(f"{name}.{each}") for each in ("utilization", "wait"))
        users = sum(kind["count"] for kind in first["processes"].values() if name in kind["uses"])
        is_shared = pool["serves"] and users > _FEW_VALUES * pool["capacity"]
        if is_shared and load and wait and load.mean > _SATURATED and not wait.mean:
            yield (
                f"{name} is always busy, yet nobody waits for it. If the model keeps a waiting "
                "list of its own, desim does not see that, and it may grow without end."
            )
    used = {
        name
        for each in readings
        for kind in each.details["processes"].values()
        for name in kind["uses"]
    }
    if idle := [
        name for name, pool in first["resources"].items() if pool["serves"] and name not in used
    ]:
        yield unasked_note(idle)
    if sample.deterministic:
        yield DETERMINISTIC
    elif sample.identical and sample.measures and not sample.seed_is_fixed:
        text = "Every run gave the same results. If the model is random, a seed is fixed inside it."
        yield Note.warning("identical", text)
    if not readings[0].details["resources"] and not traces_itself(model):
        if "Resource" in names_used_by(model):
            yield _UNTRACED
    elif first["processes"] and not first["resources"]:
        yield Note.remark(
            "untraced",
            "The model has no resource of SimPy's. A pool of another class, its own or a "
            "library's, cannot be followed, and has no measures.",
        )
    if not sample.measures:
        text = "The model has no measures: return its results, or name a script's `outputs=`."
        yield Note.warning("no measures", text)


def _scenarios(
    values: Mapping[str, Any], resources: Mapping[str, Any], sample: Sample, end: float
) -> str:
    """A first thing to vary: at best the busiest resource's capacity, known by value and name."""
    estimates = sample.estimates
    numbers = {k: v for k, v in values.items() if _is_amount(v) and v != end}
    numbers = {name: each for name, each in numbers.items() if not _OF_THE_STUDY.search(name)}
    if not numbers:
        return ""

    def promise(name: str) -> tuple[bool, bool, float, bool]:
        sized = [key for key, pool in resources.items() if pool["capacity"] == numbers[name]]
        named = [key for key in sized if key.rpartition(".")[2].lower()[:4] in name.lower()]
        loads = [estimates.get(f"{key}.utilization") for key in named or sized]
        busiest = max((load.mean for load in loads if load), default=0.0)
        return type(numbers[name]) is int, bool(named), busiest, name.startswith("args.")

    name = max(numbers, key=promise)
    value = numbers[name]
    other = value + max(1, round(value / 10)) if type(value) is int else float(f"{1.1 * value:.4g}")
    return repr({name: [value, other]})


def _is_amount(value: Any) -> bool:
    return type(value) in (int, float) and 0 < value < math.inf


def _cut(value: Any) -> Any:
    if isinstance(value, str):
        return textwrap.shorten(value, _LONGEST_TEXT, placeholder="…")
    return value


def _shown(value: Any) -> Any:
    return ast.unparse(value) if isinstance(value, ast.AST) else value


def _storable(value: Any) -> Any:
    return value if isinstance(value, str | int | float | None) else label(value)


def _attribute(name: str, values: list[Any]) -> str:
    if len(values) > _FEW_VALUES or any(isinstance(each, float) for each in values):
        return name
    return f"{name} ({' '.join(sorted(map(str, values)))})"


def _duration(seconds: float) -> str:
    if seconds < 1:
        return f"{max(round(1000 * seconds), 1)} ms"
    return f"{seconds:.1f} s"


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    if not rows:
        return []
    lines = ["", *aligned([header, *rows[:_MOST_ROWS]])]
    if len(rows) > _MOST_ROWS:
        lines.append(f"and {len(rows) - _MOST_ROWS:,} more")
    return lines
