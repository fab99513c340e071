"""The inputs that the ``bikes`` commands share, and how they become a system."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from desim.cli import options
from desim.errors import InputError
from desim.io import ReadOptions, read_sheet
from desim.models import bikeshare
from desim.models.bikeshare import BikeSystem, Day
from desim.models.bikeshare.files import ROLES, PlanTable
from desim.models.bikeshare.files.stations import IDS, counts
from desim.models.bikeshare.fit import DAYS, HOURS, with_status
from desim.models.bikeshare.problem import ASSUMED_FILL
from desim.models.bikeshare.storage import is_saved_system
from desim.types import Array

SYSTEM_FILE = "system.parquet"


def _fitting(text: str) -> object:
    return Option(help=text, rich_help_panel="Fitting")


@dataclass(frozen=True)
class Inputs:
    """Each field is an option of the command line. None leaves it to the fit's default."""

    trips: Annotated[
        list[Path] | None,
        Argument(
            metavar="TRIPS",
            help="Trip files, folders or archives, or what `bikes fit` saved. "
            "With none, a synthetic city.",
        ),
    ] = None
    stations: Annotated[Path | None, _fitting("GBFS station_information.json, or a table.")] = None
    status: Annotated[
        list[Path] | None, _fitting("Bikes at each station: a snapshot, or a history.")
    ] = None
    days: Annotated[
        str | None, _fitting("weekdays (the default), weekends, all, or as in mon,2024-05-01.")
    ] = None
    hours: Annotated[str | None, _fitting("The part of the day; 06:00-24:00 by default.")] = None
    smoothing: Annotated[
        float | None, _fitting("Share of a half-hour's trips lent to each neighbour, up to 0.33.")
    ] = None
    demand_scale: Annotated[float, _fitting("Multiply all demand by this.")] = 1.0
    columns: options.Columns = None
    date_order: options.DateOrder = None
    timezone: options.Timezone = None
    decimal: options.Decimal = None
    encoding: options.Encoding = None
    duration_unit: options.DurationUnit = None
    worksheet: options.Worksheet = None

    @property
    def reading(self) -> ReadOptions:
        """How to read the files."""
        given = self.columns, self.date_order, self.timezone, self.decimal, self.encoding
        roles = (*ROLES, "min_docks", "max_docks")
        return options.read_options(*given, self.duration_unit, self.worksheet, roles=roles)

    @property
    def fingerprint(self) -> list[object]:
        """What a checkpoint must find unchanged: the files' contents and the settings."""
        settings = replace(self, trips=None, stations=None, status=None)
        return [*(self.trips or ()), self.stations, *(self.status or ()), settings]

    def system(self, plan: PlanTable | None = None) -> BikeSystem:
        """The fitted, saved or synthetic system. Trips are fitted on the stations of any plan."""
        system = self._ready_made() or self._fitted(self._read_trips(), plan)
        return system if self.demand_scale == 1 else system.scaled(self.demand_scale)

    def recorded(self, plan: PlanTable) -> tuple[BikeSystem, dict[str, Day]]:
        """The system and its recorded days, by date."""
        if self._ready_made():
            raise InputError("--replay needs trip files: only they hold the recorded days")
        if self.demand_scale != 1 or self.smoothing:
            raise InputError(
                "--replay takes the days as recorded: no --demand-scale or --smoothing"
            )
        trips = self._read_trips()
        system = replace(self, smoothing=0.0)._fitted(trips, plan)
        return system, bikeshare.recorded_days(trips, system, days=self.days or DAYS)

    def _ready_made(self) -> BikeSystem | None:
        saved = [path / SYSTEM_FILE if path.is_dir() else path for path in self.trips or ()]
        if self.trips and not any(map(is_saved_system, saved)):
            return None
        if len(saved) > 1:
            raise InputError("give either one fitted system or trip files, not several or both")
        for option in ("stations", "days", "hours", "smoothing"):
            if getattr(self, option) is not None:
                given = f"{saved[0]} is fitted already" if saved else "none was given"
                raise InputError(f"--{option} goes with trip files, but {given}")
        system = bikeshare.load_system(saved[0]) if saved else bikeshare.synthetic_city()
        if self.status:
            status = bikeshare.read_status(self.status, system.stations, self.reading)
            return with_status(system, status, system.stations.ids)
        return system

    def _read_trips(self) -> bikeshare.Trips:
        if self.stations is None:
            raise InputError(
                "trip files need --stations, a GBFS station_information.json or a table"
            )
        stations = bikeshare.read_stations(self.stations, self.reading)
        return bikeshare.read_trips(self.trips or (), stations, self.reading)

    def _fitted(self, trips: bikeshare.Trips, plan: PlanTable | None) -> BikeSystem:
        status = None
        if self.status:
            status = bikeshare.read_status(self.status, trips.stations, self.reading)
        return bikeshare.fit_system(
            trips,
            days=self.days or DAYS,
            hours=self.hours or HOURS,
            smoothing=self.smoothing,
            status=status,
            station_ids=plan.matched(trips.stations).ids.tolist() if plan else None,
        )


def describe(system: BikeSystem) -> list[str]:
    """How the system came about and what was left out, in sentences."""
    size = (
        f"The system: {len(system.stations):,} stations, {system.stations.docks.sum():,} docks, "
        f"{system.trips_a_day:,.0f} trips a day."
    )
    dropped = [f"  {count:>9,}  {reason}" for reason, count in system.dropped.most_common()]
    return [*system.notes, *(["Trips left out:", *dropped] if dropped else []), size]


def describe_start(system: BikeSystem, bikes: int | None, start: Array) -> str:
    """The fleet and the plan to beat, in a sentence."""
    levels, docks = start.reshape(2, -1)
    fleet, how = f"{levels.sum():,} bikes", "in proportion to docks"
    if system.bikes is not None:
        scaled = system.bikes.sum() != levels.sum()
        how = "where they are now" + f", scaled from {system.bikes.sum():,}" * bool(scaled)
    elif bikes is None:
        fleet = f"an assumed fleet of {fleet} ({ASSUMED_FILL:.0%} of the docks; see --bikes)"
    bounded = ", and docks brought within their bounds" * bool(
        (docks != system.stations.docks).any()
    )
    return f"The start to beat: {fleet}, {how}{bounded}."


def plan_for(system: BikeSystem, table: PlanTable, path: Path) -> Array:
    """The plan in the system's order of stations; without a column of docks, the present ones."""
    table = table.matched(system.stations)
    row_of = {station: row for row, station in enumerate(table.ids)}
    if missing := [each for each in system.stations.ids if each not in row_of]:
        raise InputError(f"{path} has no row for station {missing[0]!r}")
    if unknown := sorted(row_of.keys() - set(system.stations.ids)):
        raise InputError(f"{path} has station {unknown[0]!r}, which is not in the system")
    rows = [row_of[each] for each in system.stations.ids]
    bikes = table.bikes[rows]
    docks = system.stations.docks if table.docks is None else table.docks[rows]
    try:
        system.check_plan(bikes, docks)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return np.concatenate([bikes, docks]).astype(np.int64)


def read_dock_bounds(
    path: Path, system: BikeSystem, reading: ReadOptions
) -> dict[str, tuple[int, int]]:
    """A table of ``station_id,min_docks,max_docks``."""
    sheet = read_sheet(path, reading)
    station = sheet.find("station", IDS)
    least, most = (counts(sheet, sheet.find(f"{end}_docks", [end])) for end in ("min", "max"))
    ids = sheet.text(station)
    sheet.refuse(~np.isin(ids, system.stations.ids), station, "is not a station of the system")
    sheet.refuse(least > most, station, "has a min_docks above its max_docks")
    first = np.unique(ids, return_index=True)[1]
    sheet.refuse(~np.isin(np.arange(len(ids)), first), station, "is listed twice")
    return dict(zip(ids, zip(least.tolist(), most.tolist(), strict=True), strict=True))
