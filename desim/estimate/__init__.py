"""Means with their confidence intervals. ``desim`` has the public names."""

from desim.estimate.bounds import Bounds as Bounds
from desim.estimate.bounds import mean_bounds as mean_bounds
from desim.estimate.bounds import unseen_chance as unseen_chance
from desim.estimate.comparison import Comparison as Comparison
from desim.estimate.interval import Estimate as Estimate
from desim.estimate.interval import IntervalWarning as IntervalWarning
