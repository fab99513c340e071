"""What one more, and one fewer, of each resource does to each measure."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.analysis.capacity.subject import problem_and_decision
from desim.display import aligned, text_and_table
from desim.errors import InputError
from desim.estimate import Estimate
from desim.measures.usage import Usage
from desim.model import Build, Model
from desim.problem import Problem
from desim.replay.recording import NotReplayableError
from desim.resources.events import ResourceOpened
from desim.resources.tracer import Tracer
from desim.running import Runner
from desim.running.replays import Recordings, check_replay, spread
from desim.running.workers import Workers
from desim.simulation import Simulation
from desim.trace import Trace
from desim.types import Array, Decision

if TYPE_CHECKING:
    import pandas as pd

Measures = dict[str, Array]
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
    measures: Sequence[str] | None = None,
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
    first = problem.run(x, seed)
    opened = first.whole[ResourceOpened]
    opened = opened[np.argsort(opened.resource)]
    if not 0 < len(opened) <= _MOST_RESOURCES or not np.isfinite(opened.capacity).any():
        raise InputError(
            f"bottlenecks needs 1 to {_MOST_RESOURCES} traced resources with capacities, and the "
            f"model has {len(opened)}: adopt it, or use desim.Resource"
        )
    names = [measures] if isinstance(measures, str) else list(measures or _usual(first))
    for name in names:
        first.measure(name)
    with Runner(problem, seed=seed, workers=workers) as runner:
        simulate, note = _quickest(runner, x, names, replications, opened.capacity)
        base = simulate(opened.capacity)
        effects = []
        for unit, name, capacity in zip(
            np.eye(len(opened)), opened.name, opened.capacity, strict=True
        ):
            if capacity == np.inf:
                continue
            more = _changes(simulate(opened.capacity + unit), base)
            fewer = _changes(simulate(opened.capacity - unit), base) if capacity > 1 else {}
            effects += [Effect(name, capacity, k, v, fewer.get(k)) for k, v in more.items()]
    levels = _changes(base, dict.fromkeys(base, np.zeros(1)))
    if not levels:
        raise InputError(f"no replication defines {', '.join(names)}")
    return Bottlenecks(effects, levels, next(iter(levels)), [note, *first.notes])


def _usual(trace: Trace) -> list[str]:
    usage = Usage.of(trace)
    assert usage is not None
    totals = usage.totals
    names = list(usage.names())
    if totals.finished.any():
        return [f"{totals.process_names[int(np.argmax(totals.finished))]}.time", *names]
    own = [name for name in trace.measures() if name not in names]
    return [*own, f"{totals.names[-1]}.throughput", *names]


def _quickest(
    runner: Runner, x: Array, names: list[str], count: int, capacities: Array
) -> tuple[Callable[[Array], Measures], str]:
    """What gives the measures under any capacities, and a sentence on it."""
    try:
        recordings = Recordings(runner, x)
        recordings.extend_to(1)
        usage = recordings.items[0].usage(capacities)
        if unread := [name for name in names if usage.read(name) is None]:
            raise NotReplayableError(f"it computes {unread[0]} itself")
        # With one fewer of each there are queues to look at, even where x leaves none.
        tighter = np.where(capacities > 1, capacities - 1, capacities)
        agreement = check_replay(recordings, partial(_resized, tighter), x, tighter)
        if not agreement.fault:
            recordings.extend_to(count)
            replay = partial(recordings.measures, count=count, names=names)
            return replay, f"From replays of {count} runs. {agreement}"
        doubt = str(agreement)
    except NotReplayableError as error:
        doubt = f"The model is not replayed, since {error}."

    def simulate(sizes: Array) -> Measures:
        rows = spread(runner, partial(_measured, sizes, names), x, range(count))
        return dict(zip(names, np.array(rows, float).T, strict=True))

    return simulate, f"{doubt} Each change was simulated {count} times."


def _measured(sizes: Array, names: list[str], *run: Any) -> list[float]:
    trace = _resized(sizes, *run)
    return [trace.measure(name) for name in names]


def _resized(sizes: Array, problem: Problem, x: Array, seed: int, replication: int) -> Trace:
    """A real run in which each resource is made with the capacity given here."""

    class Resizing(Tracer):
        def watch(self, resource: Any, name: str | None = None) -> None:
            size = sizes[len(self.watches)] if len(self.watches) < len(sizes) else np.inf
            if size < np.inf:
                resource._capacity = type(resource._capacity)(size)
            super().watch(resource, name)

    sim = Simulation(seed, replication, initial_time=problem.model.start_time)
    sim._tracer_type = Resizing
    return problem.after_warmup(problem.model._replicate(sim, x, problem.arguments(x)))


def _changes(after: Measures, before: Measures) -> dict[str, Estimate]:
    differences = {name: after[name] - before[name] for name in before}
    defined = {name: each[np.isfinite(each)] for name, each in differences.items()}
    return {name: Estimate.of(each) for name, each in defined.items() if each.size}
