"""What the ``bikes`` commands print and write."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from desim.analysis.report import Report
from desim.estimate import Comparison, Estimate
from desim.io.stored import to_csv
from desim.models.bikeshare import BikeModel, BikeSystem, Stations, cheapest_moves, plots
from desim.models.bikeshare.breakdown import hours_of
from desim.models.bikeshare.problem import MEASURES, OBJECTIVE
from desim.models.bikeshare.search import CurvePoint
from desim.optimizers import Result
from desim.sample import Sample
from desim.types import Array

_WORST = 12
_PLAN = ("station_id", "name", "bikes", "docks")
_MOVES = ("what", "from_station_id", "from_name", "to_station_id", "to_name", "count", "km")


def shown(estimate: Estimate) -> str:
    """An estimate in words; a single recorded day is a fact and has no interval."""
    return f"{estimate.mean:,.0f}" if math.isinf(estimate.half_width) else str(estimate)


def verdict(before: Sample, after: Sample) -> str:
    """The paired difference, in a sentence."""
    pair = Comparison.of(before.values, after.values)
    change = replace(pair.difference, mean=abs(pair.difference.mean))
    share = f" ({change.mean / before.mean:.1%})" if before.mean else ""
    if len(after) > 1 and before.mean and not after.values.any():
        share = f", and none failed on {len(after):,} days, though a rare one may"
    elif pair.relative:
        share = f" ({replace(pair.relative, mean=abs(pair.relative.mean)):.1%})"
    verb = "avoids" if pair.difference.mean >= 0 else "adds"
    return f"The plan {verb} {shown(change)} failed trips a day{share}{_doubt(pair)}."


def _doubt(pair: Comparison) -> str:
    if pair.difference.count == 1:
        return " on this one day"
    return "" if pair.significant else ", which is not significant"


def outcome_lines(before: Sample, after: Sample) -> list[str]:
    """Failed trips a day, before and after, as a small table."""
    rows = [
        ("", "before", "after"),
        *((name, *map(shown, pair)) for name, *pair in _outcomes(before, after)),
    ]
    return [f"{name:<20}{first:>16}{second:>16}" for name, first, second in rows]


def _outcomes(before: Sample, after: Sample) -> list[tuple[str, Estimate, Estimate]]:
    parts = [(f"  {name}", before.measure(name), after.measure(name)) for name in MEASURES]
    return [(OBJECTIVE, before.estimate, after.estimate), *parts]


@dataclass
class Found:
    """A search's plan, beside the ``present`` one from which crews would move things."""

    model: BikeModel
    present: Array
    result: Result
    baseline: str
    curve: Sequence[CurvePoint] = ()

    @property
    def plans(self) -> tuple[Array, Array]:
        """The start to beat, and the solution."""
        return self.result.start_solution, self.result.solution

    @property
    def moved(self) -> Array:
        """The bikes, and the docks, that change station."""
        return np.asarray((self.result.solution - self.present).clip(0).reshape(2, -1).sum(axis=1))

    @property
    def answer(self) -> str:
        """The gain and the moves, in words."""
        bikes, docks = self.moved
        moves = f"{bikes:,} bikes" + (f" and {docks:,} docks" if docks else "")
        return f"{verdict(self.result.start_sample, self.result.best_sample)} It moves {moves}."

    def text(self) -> str:
        """For the terminal."""
        result = self.result
        basis = (
            f"95% intervals from {len(result.best_sample):,} fresh days. The search "
            f"({result.method}) simulated {result.replications:,}."
        )
        table = outcome_lines(result.start_sample, result.best_sample)
        return "\n".join([*table, "", self.answer, basis, *result.notes])

    def curve_text(self) -> str:
        """The gain against the moves, as a small table."""
        rows = [(f"{p.bikes_moved:,}", f"{p.docks_moved:,}", str(p.gain)) for p in self.curve]
        rows.insert(0, ("bikes moved", "docks moved", "failures avoided"))
        return "".join(f"\n{bikes:>12}{docks:>14}{gain:>20}" for bikes, docks, gain in rows)

    def to_dict(self) -> dict[str, object]:
        """For JSON."""
        return (
            self.result.to_dict()
            | summary(self.model.system)
            | {
                "bikes": self.present.reshape(2, -1)[0].sum(),
                "bikes_moved": self.moved[0],
                "docks_moved": self.moved[1],
                "curve": self.curve,
                "station_ids": self.model.system.stations.ids,
            }
        )

    def files(self) -> dict[str, str]:
        """The plan, and what the crews carry."""
        stations = self.model.system.stations
        before, after = self.present.reshape(2, -1), self.result.solution.reshape(2, -1)
        named = list(zip(stations.ids, stations.names, strict=True))
        moves = [
            [what, *named[move.origin], *named[move.destination], move.amount, round(move.km, 2)]
            for what, old, new in zip(("bikes", "docks"), before, after, strict=True)
            for move in cheapest_moves(stations, old, new)
        ]
        plan = zip(stations.ids, stations.names, *after, strict=True)
        return {"plan.csv": to_csv(_PLAN, plan), "moves.csv": to_csv(_MOVES, moves)}

    def report(self, detail: Sequence[Sample]) -> Report:
        """The page, given a breakdown of both plans."""
        page = Report.of_search("Bike plan", self.answer, self.result, [self.baseline])
        add_maps(page, self.model.system.stations, self.plans, detail)
        if self.curve:
            page.add_plot("Gain against moves", plots.plot_gain_curve(self.curve))
        page.add_progress(self.result)
        add_failures(page, self.model, self.plans, detail)
        add_input(page, self.model.system)
        return page


def add_maps(
    report: Report, stations: Stations, plans: Sequence[Array], samples: Sequence[Sample]
) -> None:
    """Maps of what changes and of where trips fail. ``samples`` are from a breakdown problem."""
    bikes, docks = (plans[1] - plans[0]).reshape(2, -1)
    changes = {"Bikes at opening": bikes} | ({"Docks": docks} if docks.any() else {})
    report.add_plot("What changes", plots.plot_maps(stations, changes), "North is up.")
    before, after = (sample.measures["by station"].mean(axis=0) for sample in samples)
    failures = plots.plot_maps(stations, {"Before": before, "After": after}, signed=False)
    report.add_plot("Where trips fail", failures, "Failed starts and ends a day at each station.")


def add_failures(
    report: Report, model: BikeModel, plans: Sequence[Array], samples: Sequence[Sample]
) -> None:
    """Failures by hour, by kind and at the worst stations."""
    stations, (before, after) = model.system.stations, samples
    hourly = {"before": before.measures["by hour"], "after": after.measures["by hour"]}
    report.add_plot("When trips fail", plots.plot_failures_by_hour(hourly, hours_of(model)))
    report.add_table(
        "How trips fail",
        ["", "before", "after"],
        [(name.strip(), *map(_cell, pair)) for name, *pair in _outcomes(before, after)],
        "A failed start finds no bike and a failed end no dock. A third failed end is also a bad "
        "end: the rider abandons the bike.",
    )
    worst = np.argsort(-after.measures["by station"].mean(axis=0), kind="stable")[:_WORST]
    old, new = (plan.reshape(2, -1) for plan in plans)
    rows = [
        [
            f"{stations.names[i]} ({stations.ids[i]})",
            *(f"{old[k, i]}\u00a0→\u00a0{new[k, i]}" for k in (0, 1)),
            *(_cell(Estimate.of(sample.measures["by station"][:, i])) for sample in samples),
        ]
        for i in worst
    ]
    header = ["station", "bikes", "docks", "failures before", "failures after"]
    report.add_table("The worst stations under the plan", header, rows)


def _cell(estimate: Estimate) -> Estimate | float:
    return estimate.mean if math.isinf(estimate.half_width) else estimate


def add_input(report: Report, system: BikeSystem) -> None:
    """How the input was read, and what was dropped from it."""
    report.add_list("The input", system.notes)
    if system.dropped:
        report.add_table("Trips left out", ["reason", "trips"], system.dropped.most_common())


def summary(system: BikeSystem) -> dict[str, object]:
    """The system's part of every JSON result."""
    return {
        "stations": len(system.stations),
        "docks": system.stations.docks.sum(),
        "trips_a_day": system.trips_a_day,
        "dropped": system.dropped,
        "input_notes": system.notes,
    }
