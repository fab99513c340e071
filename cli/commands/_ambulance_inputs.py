"""The flags that describe an ambulance service, which both of its commands take."""

from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from desim.cli.commands._volume import Since, Until
from desim.cli.options import Reading
from desim.errors import InputError
from desim.models import ambulance
from desim.models.ambulance.dispatch import POLICIES, policy

_ROLES = (
    "lat lon position date time hour incident count priority arrived en_route cleared response "
    "base_id base_name base_lat base_lon "
    "base_position ambulances hospital_lat hospital_lon hospital_position node node_lat node_lon "
    "node_position from to length class speed travel_time maxspeed oneway access"
)
_FOR_EXAMPLES_TOO = ("dispatch", "redispatch", "return_speed", "turnout")


def _flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, show_default=False, rich_help_panel="Assumptions")


def file(text: str) -> Any:
    return Option(metavar="FILE", help=text)


@dataclass(frozen=True)
class Inputs:
    """Each field is a flag. None leaves it to the files, the example or the library."""

    calls: Annotated[Path | None, Argument(help="Calls: positions, and perhaps times.")] = None
    bases: Annotated[Path | None, file("The present bases: id, name, latitude, longitude.")] = None
    roads: Annotated[list[Path] | None, file("OSMnx GraphML; or twice, for nodes and edges.")] = (
        None
    )
    hospitals: Annotated[Path | None, file("Hospitals: latitude, longitude.")] = None
    example: Annotated[str | None, Option(help=f"{', '.join(ambulance.EXAMPLES)}.")] = None
    since: Since = None
    until: Until = None
    demand_scale: Annotated[float | None, _flag("FACTOR", "Multiply all demand by this.")] = None
    calls_per_day: Annotated[float | None, _flag("N", "The call rate (the file's).")] = None
    day_spread: Annotated[float | None, _flag("SHARE", "How it varies by day (the file's).")] = None
    priorities: Annotated[str | None, _flag("VALUE=MINUTES,...", "Each priority's limit.")] = None
    shifts: Annotated[str | None, _flag("NAME=HH:MM,...", "When each shift begins.")] = None
    run_days: Annotated[int | None, _flag("N", "Days in a replication (500 calls').")] = None
    ambulances: Annotated[int | None, _flag("N", "At a base whose row does not say (1).")] = None
    speed: Annotated[float | None, _flag("KM/H", "One speed for all (fitted, or 40).")] = None
    road_speeds: Annotated[str | None, _flag("CLASS=KM/H,...", "By class, or 'other'.")] = None
    oneway: Annotated[bool | None, _flag("", "Each row of the edges is one direction.")] = None
    metric: Annotated[str | None, _flag("straight|manhattan", "Travel without roads.")] = None
    turnout: Annotated[float | None, _flag("MINUTES", "Time to set out (fitted, or 1).")] = None
    scene: Annotated[float | None, _flag("MINUTES", "Mean at scene (fitted, or 30).")] = None
    scene_sd: Annotated[float | None, _flag("MINUTES", "Its deviation (half the mean).")] = None
    transport_share: Annotated[float | None, _flag("SHARE", "Taken to hospital (0.7).")] = None
    handover: Annotated[float | None, _flag("MINUTES", "Mean time at hospital (20).")] = None
    dispatch: Annotated[str | None, _flag("POLICY", f"{', '.join(POLICIES)} (nearest).")] = None
    redispatch: Annotated[bool | None, _flag("", "Send out ambulances on their way home.")] = None
    return_speed: Annotated[float | None, _flag("SHARE", "Speed home, over that out (1).")] = None
    merge_repeats: Annotated[bool | None, _flag("", "Repeated rows are one call.")] = None
    stray_km: Annotated[float | None, _flag("KM", "Leave out calls this far out.")] = None
    snap_km: Annotated[float | None, _flag("KM", "Or this far from the roads (2).")] = None
    reading: Reading = field(default_factory=Reading)

    @property
    def settings(self) -> list[object]:
        """What a checkpoint must find unchanged, besides the files."""
        values = dict(vars(self))
        del values["roads"]
        for name in ("since", "until", "demand_scale"):  # Checkpoints without these still resume.
            if (value := values.pop(name)) is not None:
                values[name] = name, value
        return [value for value in values.values() if not isinstance(value, Path)]

    def load(self) -> ambulance.Fitted | ambulance.AmbulanceProblem:
        """What the files give, or the example."""
        names = (each.name for each in fields(ambulance.Assumptions))
        given = {name: value for name in names if (value := getattr(self, name)) is not None}
        if (self.calls is None) == (self.example is None):
            examples = ", ".join(ambulance.EXAMPLES)
            raise InputError(f"give a file of calls, or --example with one of {examples}; not both")
        if self.calls is None:
            changes = {key: given.pop(key) for key in _FOR_EXAMPLES_TOO if key in given}
            files = {"bases": self.bases, "roads": self.roads, "hospitals": self.hospitals}
            given |= {"since": self.since, "until": self.until}
            refuse("is for a file of calls, not for --example", **files, **given)
            if "dispatch" in changes:
                changes["dispatch"] = policy(changes["dispatch"])
            problem = ambulance.example(str(self.example))
            return ambulance.AmbulanceProblem(replace(problem.system, **changes), problem.goal)
        if self.roads:
            refuse("is for travel without --roads", metric=self.metric)
        else:
            refuse("needs --roads", road_speeds=self.road_speeds, snap_km=self.snap_km)
            refuse("needs --roads", oneway=self.oneway)
        if not self.hospitals:
            refuse(
                "needs --hospitals", handover=self.handover, transport_share=self.transport_share
            )
        for name, kind in [("road_speeds", float), ("priorities", float), ("shifts", str)]:
            if name in given:
                given[name] = _pairs(name, given[name], kind)
        return ambulance.fit_service(
            self.calls,
            self.bases,
            roads=self.roads or (),
            hospitals=self.hospitals,
            since=self.since,
            until=self.until,
            assumptions=ambulance.Assumptions(**given),
            options=self.reading.options(_ROLES.split()),
        )


def refuse(reason: str, **given: object) -> None:
    """A flag that would do nothing is more likely a mistake than not."""
    for name, value in given.items():
        if value is not None and value != []:
            raise InputError(f"`{name}=` {reason}")


def _pairs(flag: str, text: str, kind: Any) -> dict[str, Any]:
    try:
        return {k.strip(): kind(v.strip()) for k, v in (p.split("=") for p in text.split(","))}
    except ValueError:
        raise InputError(f"`{flag}=` takes NAME=VALUE,..., not {text!r}") from None
