"""Simulating a model under several scenarios. ``desim`` has the public names."""

from desim.experiments.running import experiment as experiment
from desim.experiments.table import Experiment as Experiment
