"""How ``desim inspect`` recognises a bike file."""

from __future__ import annotations

from desim.errors import InputError
from desim.io import Sheet
from desim.io.checks import Interpretation
from desim.io.names import says
from desim.models.bikeshare.files.columns import names_both_ends
from desim.models.bikeshare.files.places import Places
from desim.models.bikeshare.files.stations import stations_of
from desim.models.bikeshare.files.status import counts_bikes, status_columns
from desim.models.bikeshare.files.trips import TripFile, joined_trips
from desim.notes import Weight, of_weight

_BIKE_WORDS = ("dock", "rack", "stand", "slot", "bike", "dpcapacity", "kapasiteet")
_OTHER_WORDS = ("ambulance", "incident", "call", "node", "ems", "fire", "hospital")


def interpret(sheet: Sheet) -> Interpretation | None:
    """Return how a sheet of trips, stations or status would be read; None for anything else."""
    if sheet.is_empty:
        return None
    if names_both_ends(sheet):
        return _trips(sheet)
    placed = any(says(n, "latitude") or n == "y" or sheet.holds(n, "position") for n in sheet.names)
    sized = any(says(name, "dock") for name in sheet.names) and not counts_bikes(sheet)
    if (placed or sized) and (stations := _stations(sheet)):
        return stations
    if not counts_bikes(sheet):
        return None
    status_columns(sheet)
    command = "bikes fit TRIPS --stations STATIONS --status FILE"
    facts = [f"{len(sheet):,} readings."]
    return Interpretation("bike status", "a reading of a station's bikes", command, facts)


def _stations(sheet: Sheet) -> Interpretation | None:
    of_bikes = any(says(name, *_BIKE_WORDS) for name in sheet.names)
    if not of_bikes and any(sheet.holds(name, "moment") for name in sheet.names):
        return None
    if any(says(name, *_OTHER_WORDS) for name in [*sheet.names, sheet.label.split("/")[-1]]):
        return None
    try:
        stations = stations_of(sheet)
    except InputError:
        if of_bikes:
            raise
        return None
    if 2 * len(stations) < len(sheet):  # Ids that repeat are those of a history.
        return None
    facts = [f"{len(stations):,} stations with {stations.docks.clip(0).sum():,} docks."]
    command = "bikes fit TRIPS --stations FILE" + " --docks N" * bool((stations.docks < 0).all())
    return Interpretation("bike stations", "a station", command, facts)


def _trips(sheet: Sheet) -> Interpretation:
    places = Places(need_positions=False)
    trips = joined_trips([TripFile.read(sheet, places)], places.stations(), sheet.options)
    sheet.dropped.update(trips.dropped)
    sheet.notes += of_weight(trips.notes, Weight.WARNING)
    dates = trips.starts.astype("datetime64[D]")
    facts = [
        f"{len(trips):,} trips among {len(trips.stations):,} stations, "
        f"from {dates[0]} to {dates[-1]}."
    ]
    if "start_lat" in sheet.roles or "start_position" in sheet.roles:
        facts.append("With no station file, `docks=N` gives each station that many docks.")
    return Interpretation("bike trips", "a trip", "bikes fit FILE --stations STATIONS", facts)
