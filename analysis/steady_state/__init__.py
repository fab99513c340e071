"""The long-run mean of a simulation's output, with an interval that allows for its correlation."""

from desim.analysis.steady_state.batches import batch_means
from desim.analysis.steady_state.bias import initial_bias_test
from desim.analysis.steady_state.deletion import mser, mser_curve
from desim.analysis.steady_state.experiments import fixed_budget, fixed_precision
from desim.analysis.steady_state.mean import SteadyState, steady_state_mean
from desim.analysis.steady_state.plots import plot_cumulative_mean, plot_mean, plot_mser
from desim.analysis.steady_state.series import TimeWeighted

__all__ = [
    "SteadyState",
    "TimeWeighted",
    "batch_means",
    "fixed_budget",
    "fixed_precision",
    "initial_bias_test",
    "mser",
    "mser_curve",
    "plot_cumulative_mean",
    "plot_mean",
    "plot_mser",
    "steady_state_mean",
]
