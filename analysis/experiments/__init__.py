"""Pictures of an experiment, and its report."""

from desim.analysis.experiments.plots import plot_classes, plot_periods, plot_sweep, plot_tradeoff
from desim.analysis.experiments.study import ExperimentStudy

__all__ = ["ExperimentStudy", "plot_classes", "plot_periods", "plot_sweep", "plot_tradeoff"]
