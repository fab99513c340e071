"""What one more, and one fewer, of each resource does to each measure."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from desim.analysis.capacity.effects import Bottlenecks as Bottlenecks
from desim.analysis.capacity.effects import Effect as Effect
from desim.analysis.capacity.main_flow import headlines, turned_away
from desim.analysis.capacity.subject import first_trace, problem_and_decision
from desim.errors import InputError, UnknownNameError
from desim.estimate import Estimate
from desim.measures.cautions import left_out
from desim.measures.measure import Measure
from desim.measures.named import outputs
from desim.measures.reading import read_any
from desim.measures.undone import undone_notes
from desim.measures.usage import Usage
from desim.measures.wanted import Wanted, wanting
from desim.measures.work import summed, work_of
from desim.model import Build, Model
from desim.model.outside import Outside
from desim.model.sites import CAPACITY, Site, Survey
from desim.notes import Note, arranged, listed
from desim.problem import Problem
from desim.problem.readers import by_name
from desim.problem.sample import Sample, compare_measures
from desim.replay.alone.demand import Demand
from desim.replay.alone.features import Feature
from desim.replay.alone.site import Timing, requests_at
from desim.replay.validation import replay_note
from desim.resources.groups import family_of
from desim.resources.schedules import Schedule
from desim.running import Runner
from desim.running.readings import Reading, sample_of
from desim.running.workers import Workers
from desim.trace import Trace
from desim.types import Array, Decision

_MOST_SIMULATED = 12  # Resources.
_MOST_OUTPUTS = 2  # Of the model's own, that are printed beside the headline.
_ALWAYS = Timing(np.array([-np.inf]), np.zeros(1, int))


@dataclass(frozen=True)
class _Lever:
    """A resource, the parameter that sets its capacity, and that parameter's value."""

    resource: str
    capacity: float
    parameter: str
    value: Any
    note: str | None = None

    def moved(self, step: int) -> dict[str, Any]:
        if not isinstance(self.value, Schedule):
            return {self.parameter: self.value + step}
        sizes = [size and max(size + step, 0) for size in self.value.capacities]
        return {self.parameter: Schedule(sizes, times=self.value.times, cycle=self.value.cycle)}


def bottlenecks(
    subject: Problem | Model | Build,
    x: Decision | None = None,
    *,
    measures: Sequence[str | Measure] | None = None,
    resources: Sequence[str] | None = None,
    replications: int = 100,
    until: float | None = None,
    warmup: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
) -> Bottlenecks:
    """Estimate what one more and one fewer of each traced resource does, by paired real runs.

    A change goes through the model's own parameter for that capacity, if it has one, so that
    whatever else depends on the number follows. Otherwise it is made from outside.

    Args:
        subject: a model or a problem.
        x: the model's parameters by name, or the problem's decision; by default its start.
        measures: names, of which the first is printed. By default the usual ones, led by the time
            or the output of the model's main flow.
        resources: those to change. By default all or, of more than twelve, the twelve of which one
            more saves most waiting in a replay.

    Returns:
        A ``Bottlenecks`` table, with paired 95% intervals.
    """
    problem, x = problem_and_decision(subject, x, until, warmup)
    with Runner(problem, seed=seed, workers=workers) as runner:
        first = problem.after_warmup(first_trace(runner, x))
        levers, notes = _levers(problem, x, first, resources)
        leading = _given(measures, first) or headlines(first)
        names = _measured(first, leading, levers, usual=not measures)

        def simulate(change: Mapping[str, Any], numbers: range) -> list[Reading]:
            return runner.map(f"with {change}", partial(_read, names, change), x, numbers)

        readings = simulate({}, range(replications))
        base, effects = sample_of(readings), []
        for lever in levers:
            sides: list[dict[str, Estimate]] = [{}, {}]
            for side, step in enumerate([1, -1] if lever.capacity > 1 else [1]):
                changed = simulate(lever.moved(step), range(1))
                if "error" not in changed[0].details:
                    changed += simulate(lever.moved(step), range(1, replications))
                if errors := [each.details["error"] for each in changed if "error" in each.details]:
                    words = "more" if step > 0 else "fewer"
                    notes.append(f"{lever.resource}: the model rejects one {words} ({errors[0]}).")
                else:
                    sides[side] = _changes(sample_of(changed), base)
            more, fewer = sides
            effects += [
                Effect(
                    lever.resource,
                    lever.capacity,
                    name,
                    more.get(name),
                    fewer.get(name),
                    lever.parameter,
                )
                for name in base.estimates
            ]
    levels = base.estimates
    defined = [name for name in leading if name in levels]
    if not defined:
        raise InputError(f"no replication defines {listed(leading) or 'any measure'}")
    moving = {each.measure for each in effects if each.is_moved}
    headline = defined[0] if measures else next((n for n in defined if n in moving), defined[0])
    beside = [name for name in turned_away(first, headline) if name in moving]
    if measures:
        effects = [each for each in effects if each.measure in (*leading, *beside)]
    else:
        own = [name for name in outputs(first) if name in moving and name != headline]
        beside += own[:_MOST_OUTPUTS]
    notes += undone_notes({"present": summed(each.details["work"] for each in readings)})
    notes += [note for each in readings for note in each.details["cautions"].get(headline, ())]
    notes.append(
        Note.remark("method", f"95% intervals from {replications} paired runs of each change.")
    )
    return Bottlenecks(effects, levels, headline, arranged([*base.notes, *notes]), beside)


def _levers(
    problem: Problem, x: Array, trace: Trace, wanted: Sequence[str] | None
) -> tuple[list[_Lever], list[str]]:
    """The resources to change, and what to say of them."""
    usage = Usage.of(trace)
    if usage is None or not usage.totals.names:
        raise InputError("the model has no traced resource: adopt it, or use desim.Resource")
    given = problem.arguments(x)
    survey = Outside(problem.model).survey(x, given)
    notes: list[str] = []
    names = [wanted] if isinstance(wanted, str) else list(wanted or _resources(survey, usage))
    if not names:
        raise InputError("none of the model's resources has a finite capacity that could change")
    if not wanted and len(names) > _MOST_SIMULATED:
        names.sort(key=lambda name: -_waiting_saved(trace, usage, name))
        text = f"Left out, as a replay shows less to gain: {listed(names[_MOST_SIMULATED:])}."
        notes.append(replay_note(text, "`resources=` names others."))
        del names[_MOST_SIMULATED:]
    levers = [_lever(name, survey.site(name), survey.values, given) for name in names]
    return levers, notes + [each.note for each in levers if each.note]


def _resources(survey: Survey, usage: Usage) -> Iterator[str]:
    """Each by its name or, if one parameter sets a whole list of them, by the list's."""
    sites = survey.plain.sites
    members = dict.fromkeys(member for site in sites.values() for member in site.members)
    for family in dict.fromkeys(map(family_of, members)):
        own = [name for name in members if family_of(name) == family]
        are_alike = len({sites[name].capacities for name in own}) == 1
        if len(own) > 1 and are_alike and survey.site(family).parameter:
            own = [family]
        # Servers that nobody asks for are mere stock, or the tokens of a pool.
        if sites[own[0]].serves and not usage.read(f"{family}.requests"):
            continue
        for name in own:
            if max(sites[name].capacities) < math.inf:
                yield name


def _lever(name: str, site: Site, values: Mapping[str, Any], given: Mapping[str, Any]) -> _Lever:
    if (imposed := given.get(name + CAPACITY)) is not None:
        most = max(imposed.capacities) if isinstance(imposed, Schedule) else imposed
        return _Lever(name, most, name + CAPACITY, imposed)
    if site.parameter:
        return _Lever(name, values[site.parameter], site.parameter, values[site.parameter])
    return _Lever(name, site.capacities[0], name + CAPACITY, site.capacities[0], site.note)


def _waiting_saved(trace: Trace, usage: Usage, name: str) -> float:
    """By one more in a replay of this run. For a buffer, it is all the waiting for room."""
    if not usage.totals.is_server(usage.members(name)[0]):
        return float(usage.read(f"{name}.put_queue") * usage.totals.span)
    features = [Feature("wait")]
    demand = Demand([requests_at(trace, name, _ALWAYS, features, pooled=True)], features)
    return float(demand.counts[0] * (demand.replayed(np.zeros(1)) - demand.replayed(np.ones(1)))[0])


def _given(measures: Sequence[str | Measure] | None, trace: Trace) -> list[str]:
    given = by_name(measures)
    for name, each in given.items():
        if not isinstance(each, str | Measure) or (isinstance(each, Measure) and each.every):
            raise InputError(f"bottlenecks takes names, and measures of one class, not {each!r}")
        trace.measure(name if name in trace.measures() else Measure(name).name)
    return list(given)


def _measured(trace: Trace, leading: list[str], levers: list[_Lever], usual: bool) -> list[str]:
    usage = Usage.of(trace)
    assert usage is not None
    names = [*leading, *(other for name in leading for other in turned_away(trace, name))]
    names += [f"{each.resource}.utilization" for each in levers]
    return list(dict.fromkeys([*names, *(usage.names(of_totals=True) if usual else ())]))


def _read(
    names: list[str],
    change: Mapping[str, Any],
    problem: Problem,
    x: Array,
    seed: int,
    replication: int,
) -> Reading:
    options: dict[str, Any] = {"seed": seed, "replication": replication, "engine": problem.engine}
    try:
        with wanting(Wanted.by(map(Measure, names))):
            trace = problem.model.run(x, parameters={**problem.arguments(x), **change}, **options)
        trace = problem.after_warmup(trace)
    except Exception as error:
        if not change:
            raise
        return Reading(details={"error": str(error).partition("\n")[0] or type(error).__name__})
    notes, usage = trace.notes, Usage.of(trace)
    found, cautions = {}, {}
    for name in names:
        trace.notes = ()
        with suppress(UnknownNameError):  # A kind of process may be missing from one run.
            found[name] = read_any(trace, name)
        if usage and not change:
            cautions[name] = [*trace.notes, *left_out(usage, name)]
    details = {} if change else {"work": work_of(trace), "cautions": cautions}
    return Reading(found, notes, trace.drew, details)


def _changes(after: Sample, before: Sample) -> dict[str, Estimate]:
    pairs = compare_measures(after, before, before.drew)
    return {name: pair.difference for name, pair in pairs.items()}
