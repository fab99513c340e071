"""Deciding the capacities of resources, from replays of recorded runs."""

from desim.optimizers.capacity.frontier import Frontier as Frontier
from desim.optimizers.capacity.frontier import frontier as frontier
from desim.optimizers.capacity.search import CapacitySearch as CapacitySearch
from desim.optimizers.capacity.search import suits_replay as suits_replay
