"""Fitting a model's inputs to data: distributions, and arrival rates that change with time."""

from desim.inputs.files import fit_file
from desim.inputs.fitted import Fitted, fit
from desim.inputs.rates import FittedArrivals, fit_arrivals

__all__ = ["Fitted", "FittedArrivals", "fit", "fit_arrivals", "fit_file"]
