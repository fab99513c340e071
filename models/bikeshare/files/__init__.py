"""Reading any operator's files: stations, trips, dock status, and a plan."""

from desim.models.bikeshare.files.columns import ROLES
from desim.models.bikeshare.files.inspecting import interpret as interpret
from desim.models.bikeshare.files.plans import PlanTable, read_plan
from desim.models.bikeshare.files.stations import read_stations
from desim.models.bikeshare.files.status import read_status
from desim.models.bikeshare.files.trips import read_trips

__all__ = ["ROLES", "PlanTable", "read_plan", "read_stations", "read_status", "read_trips"]
