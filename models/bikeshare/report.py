"""The studies of a bike system: what they print, and the files that they save."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from desim.analysis.report import Backtest, Outline, Points, Report, Study
from desim.analysis.report.tables import cell_text
from desim.estimate import Comparison, Estimate
from desim.io.stored import to_csv
from desim.models.bikeshare import sections
from desim.models.bikeshare.breakdown import breakdown
from desim.models.bikeshare.files.plans import PlanTable
from desim.models.bikeshare.model import BikeModel
from desim.models.bikeshare.moves import Move, cheapest_moves
from desim.models.bikeshare.problem import MEASURES, OBJECTIVE, present_plan
from desim.models.bikeshare.search import CurvePoint
from desim.models.bikeshare.storage import SYSTEM_FILE, system_bytes
from desim.models.bikeshare.system import BikeSystem
from desim.models.planning import describe_gain
from desim.optimizers import Result
from desim.problem.sample import Sample
from desim.types import Array

_MOVES = ("what", "from_station_id", "from_name", "to_station_id", "to_name", "count", "km")


@dataclass(eq=False, repr=False)
class BikeStudy(Study):
    """A plan beside its baseline. ``optimize`` and ``evaluate`` return one.

    Attributes:
        baseline: the plan to beat: every station's bikes, then every station's docks.
        plan: laid out in the same way.
        before: the baseline's failures on each day; ``after`` has the plan's on the same days.
        basis: sentences on what the figures rest on; ``notes`` are those on their limits.
        result: the search's, or None from ``evaluate``.
        backtest: the gain on recorded days, or None.
        curve: the gain at other numbers of moves, if that was asked for.
    """

    system: BikeSystem
    baseline: Array
    plan: Array
    before: Sample
    after: Sample
    seed: int
    count_bad_ends: bool = False
    _: KW_ONLY
    basis: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    result: Result | None = None
    backtest: Backtest | None = None
    curve: Sequence[CurvePoint] = ()

    @property
    def gain(self) -> Estimate:
        """The failed trips avoided a day: on simulated days, or on those that were replayed."""
        return self._comparison.difference

    @property
    def interrupted(self) -> bool:
        return self.result is not None and self.result.interrupted

    @property
    def moved(self) -> Array:
        """How many bikes, and how many docks, the plan has at another station than now."""
        return np.asarray((self.plan.reshape(2, -1) - self._present).clip(0).sum(axis=1))

    @property
    def table(self) -> PlanTable:
        """The plan by station id."""
        stations, (bikes, docks) = self.system.stations, self.plan.reshape(2, -1)
        return PlanTable(stations.ids, bikes, np.where(stations.unlimited, -1, docks))

    def json_fields(self) -> dict[str, Any]:
        body = self._scores() if self.result is None else self._search(self.result)
        return body | {"backtest": self.backtest, "notes": self.notes} | _summary(self.system)

    def main_table(self) -> dict[str, Any]:
        """Return a row a station: its place, and its bikes and docks in the plan and baseline."""
        stations = self.system.stations
        places = {"name": stations.names, "lat": stations.latitudes, "lon": stations.longitudes}
        return {"station_id": stations.ids} | places | self._columns

    def files(self) -> dict[str, str | bytes]:
        if self.result is None:
            return {}
        stations, columns = self.system.stations, self._columns
        plan = zip(stations.ids, stations.names, columns["bikes"], columns["docks"], strict=True)
        named = list(zip(stations.ids, stations.names, strict=True))
        moves = [
            [what, *named[move.origin], *named[move.destination], move.amount, round(move.km, 2)]
            for what, own in self._moves.items()
            for move in own
        ]
        points = Points(
            "stations",
            stations.longitudes,
            stations.latitudes,
            names=stations.names.tolist(),
            figures={"station_id": stations.ids} | columns,
        )
        return {
            "plan.csv": to_csv(("station_id", "name", "bikes", "docks"), plan),
            "plan.geojson": points.geojson(),
            "moves.csv": to_csv(_MOVES, moves),
        }

    def outline(self) -> Outline:
        headline, *findings = self._answers
        figures: dict[str, object] = {}
        if self.backtest is not None and self.result is not None:
            figures["avoided a day, on recorded days left out"] = _cell(self.backtest.gain)
        figures[f"avoided a day, on {self._days} days"] = _cell(self.gain)
        figures[f"{self._days} failures a day, baseline"] = _cell(self.before.estimate)
        figures[f"{self._days} failures a day, plan"] = _cell(self.after.estimate)
        page = Outline(
            "Bike plan" if self.result else "Bike plan, evaluated",
            headline,
            {label: cell_text(value) for label, value in figures.items()},
            [*self.basis, *self.notes],
            findings,
        )
        page.show_table(
            "How trips fail",
            [f"on {self._days} days", "baseline", "plan"],
            [
                [name if name == OBJECTIVE else f"  {name}", *map(_cell, pair)]
                for name, pair in self._outcomes.items()
            ],
            "A failed start finds no bike and a failed end no dock. A third failed end is also a "
            "bad end: the rider abandons the bike.",
        )
        if rows := [[point.bikes_moved, point.docks_moved, point.gain] for point in self.curve]:
            page.show_table("Moves", ["bikes moved", "docks moved", "failures avoided"], rows)
        sections.add_input(page, self.system, f"The system: {self.system.size}.")
        return page

    def illustrate(self, page: Report) -> None:
        page.add_backtest(self.backtest)
        moves = self._moves if self.result else {}
        sections.add_stations(page, self.system.stations, self._columns, moves, self._detail)
        sections.add_curve(page, self.curve)
        sections.add_hours(page, self.system, self._detail)

    @property
    def _days(self) -> str:
        return "recorded" if self.backtest is not None and self.result is None else "simulated"

    @cached_property
    def _comparison(self) -> Comparison:
        same = np.array_equal(self.baseline, self.plan)
        return self.before.compare(self.after, same_decision=same)

    @property
    def _outcomes(self) -> dict[str, list[Estimate]]:
        samples = self.before, self.after
        parts = {name: [each.measure(name) for each in samples] for name in MEASURES}
        return {OBJECTIVE: [each.estimate for each in samples]} | parts

    @property
    def _answers(self) -> list[str]:
        """What to move and its gain on recorded days, then the gain on simulated ones."""
        action, answers = "The plan", []
        if self.result is not None:
            loads = zip(self.moved, ("bike", "dock"), strict=True)
            moved = " and ".join(f"{n:,} {what}{'s' * int(n > 1)}" for n, what in loads if n)
            action = f"Moving {moved or 'nothing'}"
        if test := self.backtest:
            gain = describe_gain(action, "failed trips", test.comparison, " a day", test.scope)
            action, answers = "The plan", [gain, *test.describe_day()]
        if self._days == "simulated":
            pair = self._comparison
            answers.append(describe_gain(action, "failed trips", pair, " a day", "simulated days"))
            if self.before.mean and not self.after.values.any():
                answers.append(f"None failed on {len(self.after):,} days, though a rare one may.")
            elif pair.relative and pair.significant:
                share = pair.relative if pair.relative.mean > 0 else -pair.relative
                answers[-1] += f" That is {share:.1%}."
        return answers

    @cached_property
    def _present(self) -> Array:
        """Where crews find things. It is the baseline, unless bounds on docks rule that out."""
        fleet = int(self.baseline[: len(self.system.stations)].sum())
        return present_plan(self.system, fleet).reshape(2, -1)

    @cached_property
    def _moves(self) -> dict[str, list[Move]]:
        changes = zip(("bikes", "docks"), self._present, self.plan.reshape(2, -1), strict=True)
        return {what: cheapest_moves(self.system.stations, old, new) for what, old, new in changes}

    @property
    def _columns(self) -> dict[str, list[Any]]:
        """Bikes and docks by station. One with no limit has None for its docks."""
        columns: dict[str, list[Any]] = {}
        for prefix, plan in (("", self.plan), ("baseline_", self.baseline)):
            bikes, docks = plan.reshape(2, -1).astype(object)
            docks[self.system.stations.unlimited] = None
            columns |= {f"{prefix}bikes": bikes.tolist(), f"{prefix}docks": docks.tolist()}
        return columns

    @cached_property
    def _detail(self) -> Sequence[Sample]:
        """Failures by station and by hour, which a search's own samples lack."""
        if self.result is None:
            return self.before, self.after
        plans, days = (self.baseline, self.plan), len(self.after)
        return breakdown(BikeModel(self.system), plans, days, self.seed, 1, self.count_bad_ends)

    def _search(self, result: Result) -> dict[str, Any]:
        return result.to_dict() | {
            "bikes": self._present[0].sum(),
            "bikes_moved": self.moved[0],
            "docks_moved": self.moved[1],
            "curve": self.curve,
            "station_ids": self.system.stations.ids,
        }

    def _scores(self) -> dict[str, Any]:
        pair, outcomes = self._comparison, self._outcomes
        dates = self.backtest.days if self.backtest else ()
        return {
            "objective": OBJECTIVE,
            "mean": pair.second.mean,
            "half_width": pair.second.half_width,
            "start": pair.first,
            "plan": pair.second,
            "gain": pair.difference,
            "relative_gain": pair.relative,
            "measures": {n: {"start": outcomes[n][0], "plan": outcomes[n][1]} for n in MEASURES},
            "days": {
                date: {"start": self.before.values[day], "plan": self.after.values[day]}
                for day, date in enumerate(dates)
            },
            "replications": len(self.after),
            "seed": self.seed,
        }


@dataclass(eq=False, repr=False)
class Fitted(Study):
    """A system and how it came about, which ``desim bikes fit`` prints and saves."""

    system: BikeSystem

    def json_fields(self) -> dict[str, Any]:
        return {"ride_times": vars(self.system.ride_times)} | _summary(self.system)

    def main_table(self) -> Any:
        return self.system.stations.columns

    def files(self) -> dict[str, str | bytes]:
        return {SYSTEM_FILE: system_bytes(self.system)}

    def outline(self) -> Outline:
        page = Outline("Fitted bike system", f"The system: {self.system.size}.")
        sections.add_input(page, self.system)
        return page

    def illustrate(self, page: Report) -> None:
        sections.add_demand(page, self.system)


def _summary(system: BikeSystem) -> dict[str, object]:
    """The system's part of every JSON result."""
    history = system.history
    return {
        "stations": len(system.stations),
        "docks": system.stations.docks.sum(),
        "unlimited_station_ids": system.stations.ids[system.stations.unlimited],
        "trips_a_day": system.trips_a_day,
        "recorded_trips": history and history.trips,
        "recorded_days": history and len(history.days),
        "dropped": dict(system.dropped),
        "input_notes": system.notes,
    }


def _cell(estimate: Estimate) -> Estimate | float:
    """A single recorded day is a fact, and has no interval."""
    return estimate.mean if estimate.count == 1 else estimate
