"""The options that describe an ambulance service, which both of its commands take."""

import dataclasses
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from desim.cli import options
from desim.errors import InputError
from desim.io import ReadOptions
from desim.models.ambulance import (
    EXAMPLES,
    AmbulanceProblem,
    AmbulanceSystem,
    Assumptions,
    Fitted,
    example,
    fit_service,
)
from desim.models.ambulance.dispatch import POLICIES, policy
from desim.models.ambulance.road_files import with_partner

_ROLES = (
    "lat lon date time hour base_id base_name base_lat base_lon ambulances hospital_lat "
    "hospital_lon node node_lat node_lon from to length class speed travel_time maxspeed oneway"
)
_FOR_EXAMPLES_TOO = ("dispatch", "redispatch", "return_speed", "turnout")
_USUAL = Assumptions()


def _assumed(metavar: str, text: str, default: object = None) -> Any:
    shown = False if default is None else str(default)
    return Option(metavar=metavar, help=text, show_default=shown, rich_help_panel="Assumptions")


@dataclass(frozen=True)
class Inputs:
    """Each field is an option of the command line. None leaves it to the files or the example."""

    calls: Annotated[
        Path | None, Argument(help="Calls: latitude, longitude and perhaps date and time.")
    ] = None
    bases: Annotated[
        Path | None,
        Option(metavar="FILE", help="The present bases: id, name, latitude, longitude."),
    ] = None
    roads: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="OSMnx GraphML; or give it twice, for nodes and for edges."),
    ] = None
    hospitals: Annotated[
        Path | None, Option(metavar="FILE", help="Hospitals: latitude, longitude.")
    ] = None
    example: Annotated[str | None, Option(metavar="NAME", help=f"{', '.join(EXAMPLES)}.")] = None
    objective: Annotated[
        str | None,
        Option(metavar="mean|total|on-time", help="Response time, or the share reached in time."),
    ] = None
    limit: Annotated[float, Option(metavar="MINUTES", help="What counts as on time.")] = 9.0
    calls_per_day: Annotated[float | None, _assumed("N", "The call rate.", "the file's")] = None
    run_days: Annotated[int | None, _assumed("N", "Days in a replication.", "500 calls' worth")] = (
        None
    )
    ambulances: Annotated[
        int | None, _assumed("N", "At each base whose row does not say.", _USUAL.ambulances)
    ] = None
    speed: Annotated[
        float | None, _assumed("KM/H", "One speed for all travel.", "by road, or else 40")
    ] = None
    road_speeds: Annotated[
        str | None, _assumed("CLASS=KM/H,...", "Speeds for classes of road, or for 'other'.")
    ] = None
    metric: Annotated[
        str | None, _assumed("straight|manhattan", "Travel without roads.", _USUAL.metric)
    ] = None
    turnout: Annotated[
        float | None, _assumed("MINUTES", "Time to leave the base.", _USUAL.turnout)
    ] = None
    scene: Annotated[float | None, _assumed("MINUTES", "Mean time at scene.", _USUAL.scene)] = None
    scene_sd: Annotated[
        float | None, _assumed("MINUTES", "Its standard deviation.", "half the mean")
    ] = None
    transport_share: Annotated[
        float | None, _assumed("SHARE", "Patients taken to hospital.", _USUAL.transport_share)
    ] = None
    handover: Annotated[
        float | None, _assumed("MINUTES", "Mean time at hospital.", _USUAL.handover)
    ] = None
    dispatch: Annotated[
        str | None, _assumed("POLICY", f"{', '.join(POLICIES)}.", _USUAL.dispatch)
    ] = None
    redispatch: Annotated[
        bool | None, _assumed("", "Send out ambulances that are on their way home.")
    ] = None
    return_speed: Annotated[
        float | None, _assumed("SHARE", "Speed home, over that to a call.", _USUAL.return_speed)
    ] = None
    stray_km: Annotated[
        float | None, _assumed("KM", "Leave out calls this far from the middle.", "from the calls")
    ] = None
    snap_km: Annotated[
        float | None, _assumed("KM", "Leave out calls this far from the roads.", _USUAL.snap_km)
    ] = None
    columns: options.Columns = None
    date_order: options.DateOrder = None
    timezone: options.Timezone = None
    decimal: options.Decimal = None
    encoding: options.Encoding = None
    worksheet: options.Worksheet = None

    @property
    def reading(self) -> ReadOptions:
        """How to read the files."""
        given = self.columns, self.date_order, self.timezone, self.decimal, self.encoding
        return options.read_options(*given, worksheet=self.worksheet, roles=_ROLES.split())

    @property
    def fingerprint(self) -> list[object]:
        """What a checkpoint must find unchanged."""
        settings = [value for name, value in vars(self).items() if name != "roads"]
        return [*settings, *with_partner(self.roads or ())]

    def load(self) -> tuple[AmbulanceSystem, str, Fitted | None]:
        """The service, the objective and, for a real place, what its files gave."""
        if self.example is not None:
            problem = self._example(self.example)
            return problem.system, self.objective or problem.goal, None
        if self.calls is None:
            raise InputError(
                f"give a file of calls, or --example with one of {', '.join(EXAMPLES)}"
            )
        given = self._assumptions()
        if not self.roads:
            refuse("needs --roads", road_speeds=self.road_speeds, snap_km=self.snap_km)
        else:
            refuse("is for travel without --roads", metric=self.metric)
        if not self.hospitals:
            refuse(
                "needs --hospitals", handover=self.handover, transport_share=self.transport_share
            )
        if self.road_speeds:
            given["road_speeds"] = _road_speeds(self.road_speeds)
        fitted = fit_service(
            self.calls,
            self.bases,
            roads=self.roads or (),
            hospitals=self.hospitals,
            assumptions=Assumptions(**given),
            options=self.reading,
        )
        return fitted.system, self.objective or "mean", fitted

    def _assumptions(self) -> dict[str, Any]:
        names = (field.name for field in dataclasses.fields(Assumptions))
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def _example(self, name: str) -> AmbulanceProblem:
        if self.calls is not None:
            raise InputError("give a file of calls or --example, not both")
        given = self._assumptions()
        changes = {key: given.pop(key) for key in _FOR_EXAMPLES_TOO if key in given}
        files = {"bases": self.bases, "roads": self.roads, "hospitals": self.hospitals}
        refuse("is for a file of calls, not for --example", **files, **given)
        if "dispatch" in changes:
            changes["dispatch"] = policy(changes["dispatch"])
        problem = example(name)
        return AmbulanceProblem(replace(problem.system, **changes), problem.goal)


def refuse(reason: str, **given: object) -> None:
    """An option that would do nothing is more likely a mistake than not."""
    for name, value in given.items():
        if value is not None and value != []:
            raise InputError(f"--{name.replace('_', '-')} {reason}")


def coordinates(text: str, flag: str) -> list[float]:
    """From ``x1,y1,x2,y2``."""
    try:
        return [float(part) for part in re.findall(r"[^\s,;()\[\]]+", text)]
    except ValueError:
        raise InputError(f"{flag} takes numbers x1,y1,x2,y2,..., not {text!r}") from None


def _road_speeds(text: str) -> dict[str, float]:
    try:
        return {name.strip(): float(kmh) for name, kmh in (p.split("=") for p in text.split(","))}
    except ValueError:
        raise InputError(f"--road-speeds takes CLASS=KM/H,..., not {text!r}") from None
