"""Small models whose answers are known. Each function returns a ``Problem``."""

from desim.models.textbook.bus import Boarded, BusStop, bus_scheduling
from desim.models.textbook.network import ActivityNetwork, Finished, activity_network
from desim.models.textbook.queue import MG1, Served, mg1
from desim.models.textbook.vendor import Newsvendor, Sold, newsvendor

__all__ = [
    "MG1",
    "ActivityNetwork",
    "Boarded",
    "BusStop",
    "Finished",
    "Newsvendor",
    "Served",
    "Sold",
    "activity_network",
    "bus_scheduling",
    "mg1",
    "newsvendor",
]
