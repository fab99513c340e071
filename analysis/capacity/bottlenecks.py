"""What one more, and one fewer, of each resource does to each measure."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.analysis.capacity.subject import first_trace, problem_and_decision
from desim.display import aligned, text_and_table
from desim.errors import InputError
from desim.estimate import Estimate
from desim.measures.measure import Measure
from desim.measures.named import outputs
from desim.measures.usage import Usage
from desim.measures.wanted import Wanted, wanting
from desim.model import Build, Model
from desim.model.model import replicate
from desim.notes import arranged
from desim.problem import Problem
from desim.problem.readers import by_name
from desim.problem.sample import Sample, compare_measures
from desim.replay.recording import NotReplayableError
from desim.replay.validation import replay_note
from desim.resources.events import ResourceOpened
from desim.resources.tracer import Tracer
from desim.running import Runner
from desim.running.readings import Reading, sample_of
from desim.running.recordings import Recordings, usual_measures
from desim.running.workers import Workers
from desim.simulation import Simulation
from desim.simulation.hooks import set_tracer_type
from desim.trace import Table, Trace
from desim.types import Array, Decision

if TYPE_CHECKING:
    import pandas as pd

_MOST_RESOURCES = 100  # More are made one for each customer, and are no capacity to decide.


@dataclass(frozen=True)
class Effect:
    """The change in a measure from one ``more`` of a resource, and from one ``fewer`` if any."""

    resource: str
    capacity: float
    measure: str
    more: Estimate
    fewer: Estimate | None


@dataclass(frozen=True, eq=False, repr=False)
class Bottlenecks:
    """The ``effects`` of every resource on every measure, and the measures' present ``levels``.

    Printed, it shows the ``headline`` measure, with the resource that changes it most first.
    """

    effects: list[Effect]
    levels: dict[str, Estimate]
    headline: str
    notes: list[str]

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each resource and measure, with both changes and their half-widths."""
        import pandas as pd

        rows = []
        for effect in self.effects:
            row: dict[str, Any] = {"resource": effect.resource, "capacity": effect.capacity}
            row |= {"measure": effect.measure, "level": self.levels[effect.measure].mean}
            for side, change in [("one_more", effect.more), ("one_fewer", effect.fewer)]:
                row[side] = change.mean if change else np.nan
                row[f"{side}_half_width"] = change.half_width if change else np.nan
            rows.append(row)
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        shown = [effect for effect in self.effects if effect.measure == self.headline]
        rows: list[list[object]] = [["resource", "capacity", "in use", "one more", "one fewer"]]
        for effect in sorted(shown, key=lambda effect: -abs(effect.more.mean)):
            used = self.levels.get(f"{effect.resource}.utilization")
            share = f"{used.mean:.0%}" if used else ""
            changes = [effect.more, effect.fewer or ""]
            rows.append([effect.resource, f"{effect.capacity:g}", share, *changes])
        opening = f"{self.headline} is {self.levels[self.headline]}. It changes by:"
        return "\n".join([opening, *aligned(rows), *self.notes])

    def _repr_html_(self) -> str:
        table = self.to_pandas()
        return text_and_table("\n".join(self.notes), table[table.measure == self.headline])


def bottlenecks(
    subject: Problem | Model | Build,
    x: Decision | None = None,
    *,
    measures: Sequence[str | Measure] | None = None,
    replications: int = 100,
    until: float | None = None,
    warmup: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
) -> Bottlenecks:
    """Estimate what one more and one fewer of each traced resource does, on the same customers.

    The model needs no parameter for its capacities. Each replication is recorded once and then
    replayed. If real runs disagree with the replay, or a measure is the model's own, every change
    is simulated in earnest, and the notes say so.

    Args:
        subject: a model or a problem.
        x: the model's parameters by name, or the problem's decision; by default its start.
        measures: names, of which the first is printed. By default the usual ones, led by the time
            in system of the commonest process or, if none ends, by the model's own outputs.

    Returns:
        A ``Bottlenecks`` table, with paired 95% intervals.
    """
    problem, x = problem_and_decision(subject, x, until, warmup)
    with Runner(problem, seed=seed, workers=workers) as runner:
        first = problem.after_warmup(first_trace(runner, x))
        opened = _resources(first)
        names = _names(measures) or _usual(first)
        for name in names:
            first.measure(Measure(name).name if name not in first.measures() else name)
        simulate, method = _quickest(runner, x, names, replications, opened.capacity)
        base = simulate(opened.capacity)
        effects = []
        units = np.eye(len(opened))
        for unit, name, capacity in zip(units, opened.name, opened.capacity, strict=True):
            if capacity == np.inf:
                continue
            more = _changes(simulate(opened.capacity + unit), base)
            fewer = _changes(simulate(opened.capacity - unit), base) if capacity > 1 else {}
            effects += [Effect(name, capacity, k, v, fewer.get(k)) for k, v in more.items()]
    levels = base.estimates
    if not levels:
        raise InputError(f"no replication defines {', '.join(names)}")
    return Bottlenecks(effects, levels, next(iter(levels)), arranged([*runner.notes, method]))


def _resources(trace: Trace) -> Table:
    opened = trace.whole[ResourceOpened]
    if not 0 < len(opened) <= _MOST_RESOURCES or not np.isfinite(opened.capacity).any():
        raise InputError(
            f"bottlenecks needs 1 to {_MOST_RESOURCES} traced resources with capacities, and the "
            f"model has {len(opened)}: adopt it, or use desim.Resource"
        )
    return opened[np.argsort(opened.resource)]


def _names(measures: Sequence[str | Measure] | None) -> list[str]:
    given = by_name(measures)
    for each in given.values():
        if not isinstance(each, str | Measure) or (isinstance(each, Measure) and each.every):
            raise InputError(f"bottlenecks takes names, and measures of one class, not {each!r}")
    return list(given)


def _usual(trace: Trace) -> list[str]:
    usage = Usage.of(trace)
    assert usage is not None
    totals = usage.totals
    names = list(usage.names(of_totals=True))
    if totals.finished.any():
        return [f"{totals.process_names[int(np.argmax(totals.finished))]}.time", *names]
    own = [name for name in trace.measures() if name in outputs(trace)]
    return [*own, f"{totals.names[-1]}.throughput", *names]


def _quickest(
    runner: Runner, x: Array, names: list[str], count: int, capacities: Array
) -> tuple[Callable[[Array], Sample], str]:
    """What gives the measures under any capacities, and a sentence on it."""

    wanted = Wanted.by(map(Measure, names))

    def run(sizes: Array, numbers: range, read: Callable[[Trace], Reading]) -> list[Reading]:
        return runner.map(f"capacities {sizes}", partial(_read, read, wanted, sizes), x, numbers)

    def simulate(sizes: Array) -> Sample:
        return sample_of(run(sizes, range(count), partial(_named, names)))

    def replay(sizes: Array) -> Sample:
        return replace(
            real, values=np.zeros(count), measures=recordings.measures(sizes, count, names)
        )

    try:
        recordings = Recordings(runner, x)
        recordings.extend_to(1)
        usage = recordings.items[0].usage(capacities)
        if unread := [name for name in names if usage.read(name) is None]:
            raise NotReplayableError(f"a replay cannot give {unread[0]}")
        # With one fewer of each there are queues to look at, even where x leaves none.
        tighter = np.where(capacities > 1, capacities - 1, capacities)
        validation, readings = recordings.validate(tighter, partial(run, tighter, read=_usual_ones))
        if not validation.fault:
            real = sample_of(readings)  # It knows whether the model is random.
            recordings.extend_to(count)
            return replay, replay_note(f"From replays of {count} runs.", validation)
        obstacle = str(validation)
    except NotReplayableError as error:
        obstacle = f"The model is not replayed, since {error}."
    return simulate, replay_note(obstacle, f"Each change was simulated {count} times.")


def _named(names: list[str], trace: Trace) -> Reading:
    return Reading({name: trace.measure(name) for name in names})


def _usual_ones(trace: Trace) -> Reading:
    return Reading(details=usual_measures(trace))


def _read(read: Callable[[Trace], Reading], wanted: Wanted, sizes: Array, *run: Any) -> Reading:
    with wanting(wanted):
        trace = _resized(sizes, *run)
    return replace(read(trace), notes=trace.notes, drew=trace.drew)


def _resized(sizes: Array, problem: Problem, x: Array, seed: int, replication: int) -> Trace:
    """A real run in which each resource is made with the capacity given here."""

    class Resizing(Tracer):
        def watch(self, resource: Any, name: str | None = None) -> None:
            size = sizes[len(self.watches)] if len(self.watches) < len(sizes) else np.inf
            if size < np.inf:
                resource._capacity = type(resource._capacity)(size)
            super().watch(resource, name)

    sim = Simulation(seed, replication, initial_time=problem.model.start_time)
    set_tracer_type(sim, Resizing)
    return problem.after_warmup(replicate(problem.model, sim, x, problem.arguments(x)))


def _changes(after: Sample, before: Sample) -> dict[str, Estimate]:
    pairs = compare_measures(after, before, before.drew)
    return {name: pair.difference for name, pair in pairs.items()}
