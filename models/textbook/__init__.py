"""Small models whose answers are known. Each function returns a ``Problem``."""

from desim.models.textbook.bus import Boarded, BusStop, bus_scheduling
from desim.models.textbook.network import ActivityNetwork, Finished, activity_network
from desim.models.textbook.network_lp import ActivityNetworkLP
from desim.models.textbook.queue import MG1, Served, mg1
from desim.models.textbook.reorder import Inventory, Reviewed, inventory
from desim.models.textbook.vendor import Newsvendor, Sold, newsvendor

__all__ = [
    "MG1",
    "ActivityNetwork",
    "ActivityNetworkLP",
    "Boarded",
    "BusStop",
    "Finished",
    "Inventory",
    "Newsvendor",
    "Reviewed",
    "Served",
    "Sold",
    "activity_network",
    "bus_scheduling",
    "inventory",
    "mg1",
    "newsvendor",
]
