"""``desim bikes``: fit, optimize, evaluate."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from desim.cli import options as shared
from desim.cli import searching
from desim.cli.commands._volume import DemandScale, Since, Until
from desim.cli.inputs import with_inputs
from desim.cli.output import Output
from desim.errors import InputError
from desim.io import ReadOptions
from desim.models import bikeshare
from desim.models.bikeshare.availability import with_status
from desim.models.bikeshare.files import ROLES, PlanTable, read_plan
from desim.models.bikeshare.files.plans import read_dock_bounds
from desim.models.bikeshare.planning import REPLICATIONS
from desim.models.bikeshare.problem import MAX_DOCKS, MIN_DOCKS
from desim.models.bikeshare.report import Fitted
from desim.models.bikeshare.search import BUDGET, METHODS
from desim.models.bikeshare.storage import SYSTEM_FILE, is_saved_system


def _fitting(text: str, **settings: Any) -> object:
    return Option(help=text, rich_help_panel="Fitting", **settings)


def _limit(text: str, **settings: Any) -> object:
    return Option(help=text, rich_help_panel="What may move", **settings)


BadEnds = Annotated[
    bool, Option("--count-bad-ends", help="Count an abandoned bike as one more failure.")
]
_TRIPS = "Trip files, folders or archives, or what `bikes fit` saved. With none, a synthetic city."


@dataclass(frozen=True)
class Inputs:
    """Each field is an option of the command line. None leaves it to the fit's default."""

    reading: shared.Reading
    trips: Annotated[list[Path] | None, Argument(metavar="TRIPS", help=_TRIPS)] = None
    stations: Annotated[
        Path | None, _fitting("GBFS station_information.json or a table; else the trips' own.")
    ] = None
    status: Annotated[
        list[Path] | None, _fitting("Bikes at each station: a snapshot, or a history.")
    ] = None
    docks: Annotated[int | None, _fitting("For each station with no capacity.", min=1)] = None
    days: Annotated[
        str | None, _fitting("weekdays (the default), weekends, all, or as in mon,2024-05-01.")
    ] = None
    hours: Annotated[str | None, _fitting("The part of the day; 06:00-24:00 by default.")] = None
    smoothing: Annotated[
        float | None, _fitting("Share of a half-hour's trips lent to each neighbour, up to 0.33.")
    ] = None
    demand_scale: DemandScale = 1.0
    # Out of the repr, so that checkpoints without dates still resume.
    since: Since = field(default=None, repr=False)
    until: Until = field(default=None, repr=False)

    @property
    def options(self) -> ReadOptions:
        """How to read the files."""
        return self.reading.options(ROLES)

    @property
    def fingerprint(self) -> list[object]:
        """What a checkpoint must find unchanged: the files' contents and the settings."""
        settings = replace(self, trips=None, stations=None, status=None)
        dates = [(self.since, self.until)] * bool(self.since or self.until)
        return [*(self.trips or ()), self.stations, *(self.status or ()), settings, *dates]

    def system(self, plan: PlanTable | None = None) -> bikeshare.BikeSystem:
        """Return the fitted, saved or synthetic system. Trips are fitted on a plan's stations."""
        names = "days", "since", "until", "hours", "smoothing", "docks"
        given = {name: value for name in names if (value := getattr(self, name)) is not None}
        saved = [path / SYSTEM_FILE if path.is_dir() else path for path in self.trips or ()]
        if self.trips and not any(map(is_saved_system, saved)):
            system = self._fitted(self.trips, given, plan)
        else:
            filters = {"where": self.options.where or self.options.where_not}
            system = self._ready_made(saved, given | filters | {"stations": self.stations})
        return system if self.demand_scale == 1 else system.scaled(self.demand_scale)

    def _fitted(
        self, paths: list[Path], given: dict[str, Any], plan: PlanTable | None
    ) -> bikeshare.BikeSystem:
        stations = bikeshare.read_stations(self.stations, self.options) if self.stations else None
        trips = bikeshare.read_trips(paths, stations, self.options)
        if self.status:
            given["status"] = bikeshare.read_status(self.status, trips.stations, self.options)
        system = bikeshare.fit_system(trips, **given)
        ids = plan.matched(trips.stations).ids.tolist() if plan else None
        if ids and set(ids) != set(system.stations.ids):
            return bikeshare.fit_system(trips, station_ids=ids, **given)
        return system

    def _ready_made(self, saved: list[Path], given: dict[str, Any]) -> bikeshare.BikeSystem:
        if len(saved) > 1:
            raise InputError("give either one fitted system or trip files, not several or both")
        if option := next((name for name, value in given.items() if value not in (None, {})), None):
            why = f"{saved[0]} is fitted already" if saved else "none was given"
            raise InputError(f"--{option} goes with trip files, but {why}")
        system = bikeshare.load_system(saved[0]) if saved else bikeshare.synthetic_city()
        if self.status:
            status = bikeshare.read_status(self.status, system.stations, self.options)
            return with_status(system, status, system.stations.ids)
        return system


@dataclass(frozen=True)
class Rules:
    """What may move. Each field is an option, and an argument of ``bikeshare.optimize``."""

    bikes: Annotated[int | None, _limit("The fleet; by default that of --status.", min=0)] = None
    move_docks: Annotated[bool, _limit("Move docks too.")] = False
    min_docks: Annotated[int, _limit("At a station, unless it has fewer now.")] = MIN_DOCKS
    max_docks: Annotated[int, _limit("At a station, unless it has more now.")] = MAX_DOCKS
    dock_bounds: Annotated[Path | None, _limit("A table: station_id, min_docks, max_docks.")] = None
    dock_block: Annotated[int, _limit("Docks move in blocks of this, such as 3.", min=1)] = 1
    max_bikes_moved: Annotated[int | None, _limit("The most bikes.", min=0)] = None
    max_docks_moved: Annotated[int | None, _limit("The most docks.", min=0)] = None
    count_bad_ends: BadEnds = False


def register(app: typer.Typer) -> None:
    """Add the group of commands."""
    group = typer.Typer(help="Bikes and docks for each station.", no_args_is_help=True)
    for command in (optimize, evaluate, fit):
        group.command()(with_inputs(command))
    app.add_typer(group, name="bikes")


def optimize(
    inputs: Inputs,
    rules: Rules,
    curve: Annotated[bool | None, _limit("Show gain against moves; on with a limit.")] = None,
    method: Annotated[str, Option(help=f"The proposer: {', '.join(METHODS)}.")] = "windows",
    start: Annotated[
        str, Option(help="Where the search sets out: markov, fluid, proportional or present.")
    ] = "markov",
    backtest: Annotated[bool, Option(help="Plan without some days, and replay those.")] = True,
    budget: shared.Budget = BUDGET,
    replications: shared.Replications = REPLICATIONS,
    seed: shared.Seed = 0,
    workers: shared.Workers = -1,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    resume: shared.Resume = False,
    as_json: shared.Json = False,
) -> None:
    """Find the bikes, and perhaps the docks, for each station that make the fewest trips fail."""
    with Output(out, as_json) as output, searching.connected(workers, scheduler) as pool:
        system, limits = inputs.system(), dict(vars(rules))
        if path := rules.dock_bounds:
            limits["dock_bounds"] = read_dock_bounds(path, system.stations, inputs.options)
        settings: dict[str, Any] = {"method": method, "start": start, "curve": curve}
        settings |= {"backtest": backtest, "budget": budget, "replications": replications}
        planner = partial(bikeshare.optimize, system, seed=seed, workers=pool, **limits, **settings)
        searching.plan(planner, output, resume=resume, inputs=[*inputs.fingerprint, limits])


def evaluate(
    inputs: Inputs,
    plan: Annotated[Path, Option(help="A table: station_id,bikes and perhaps docks.")],
    replay: Annotated[bool, Option("--replay", help="Use the recorded days themselves.")] = False,
    count_bad_ends: BadEnds = False,
    replications: shared.Replications = REPLICATIONS,
    seed: shared.Seed = 0,
    workers: shared.Workers = 1,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    as_json: shared.Json = False,
) -> None:
    """Score a plan beside the present docks with the same fleet."""
    with Output(out, as_json) as output, searching.connected(workers, scheduler) as pool:
        table = read_plan(plan, inputs.options)
        system = inputs.system(table)
        settings: dict[str, Any] = {"replay": replay, "count_bad_ends": count_bad_ends}
        settings |= {"replications": replications, "seed": seed, "workers": pool}
        output.show(bikeshare.evaluate(system, table, **settings))


def fit(
    inputs: Inputs,
    out: Annotated[
        Path | None, Option(metavar="DIR", help=f"Save {SYSTEM_FILE} and a report here.")
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """Fit a system once. Give the saved folder to the other commands in place of the trips."""
    if not inputs.trips:
        raise InputError("bikes fit needs trip files")
    with Output(out, as_json) as output:
        output.show(Fitted(inputs.system()))
        if out is None:
            output.say("Nothing is saved without --out.")
