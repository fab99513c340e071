"""Bike sharing: how many bikes and docks each station should start the day with."""

from desim.models.bikeshare.events import BadEnd, FailedEnd, FailedStart
from desim.models.bikeshare.examples import synthetic_city
from desim.models.bikeshare.files import read_stations, read_status, read_trips
from desim.models.bikeshare.fit import fit_system, recorded_days
from desim.models.bikeshare.model import BikeModel
from desim.models.bikeshare.moves import cheapest_moves
from desim.models.bikeshare.planning import evaluate, optimize
from desim.models.bikeshare.plots import plot_failures_by_hour, plot_map
from desim.models.bikeshare.problem import bike_problem, present_plan
from desim.models.bikeshare.records import Day, Stations, Status, Trips
from desim.models.bikeshare.search import bike_search, gain_curve
from desim.models.bikeshare.storage import load_system, save_system
from desim.models.bikeshare.system import BikeSystem, Flows, RideTimes

__all__ = [
    "BadEnd",
    "BikeModel",
    "BikeSystem",
    "Day",
    "FailedEnd",
    "FailedStart",
    "Flows",
    "RideTimes",
    "Stations",
    "Status",
    "Trips",
    "bike_problem",
    "bike_search",
    "cheapest_moves",
    "evaluate",
    "fit_system",
    "gain_curve",
    "load_system",
    "optimize",
    "plot_failures_by_hour",
    "plot_map",
    "present_plan",
    "read_stations",
    "read_status",
    "read_trips",
    "recorded_days",
    "save_system",
    "synthetic_city",
]
