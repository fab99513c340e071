"""Pictures of an experiment, and its report."""

from desim.analysis.experiments.plots import plot_sweep, plot_tradeoff
from desim.analysis.experiments.study import ExperimentStudy

__all__ = ["ExperimentStudy", "plot_sweep", "plot_tradeoff"]
