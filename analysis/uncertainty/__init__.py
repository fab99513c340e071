"""Intervals that cover the error of inputs fitted to data, and plots of those fits."""

from desim.analysis.uncertainty.plots import plot_fit, plot_uncertainty
from desim.experiments.uncertainty import input_uncertainty
from desim.inputs.spread import InputUncertainty

__all__ = ["InputUncertainty", "input_uncertainty", "plot_fit", "plot_uncertainty"]
