"""The simulation, and the event loop beneath it."""

from desim.simulation.simulation import Entity as Entity
from desim.simulation.simulation import Simulation as Simulation
