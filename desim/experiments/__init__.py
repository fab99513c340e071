"""Simulating a model under several scenarios. ``desim`` has the public names."""

from desim.experiments.description import describe as describe
from desim.experiments.estimates import compare as compare
from desim.experiments.estimates import evaluate as evaluate
from desim.experiments.running import experiment as experiment
from desim.experiments.table import Experiment as Experiment
