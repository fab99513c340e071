"""Where and when trips fail under each of several plans."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from desim.models.bikeshare.model import BikeModel
from desim.models.bikeshare.problem import MEASURES, failures_and_bad_ends
from desim.models.bikeshare.system import BikeSystem
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.resources.stock import StockFailure, stock_failures
from desim.running import Runner
from desim.running.workers import Workers
from desim.trace import Trace
from desim.types import Array


def hours_of(system: BikeSystem) -> Array:
    """Return the hours of the day that the system touches."""
    return np.arange(int(system.opens // 60), math.ceil(system.closes / 60))


def breakdown(
    model: BikeModel,
    plans: Sequence[Array],
    replications: int = 100,
    seed: int = 0,
    workers: Workers = 1,
    count_bad_ends: bool = False,
) -> list[Sample]:
    """Score any plans on the same days, with failures ``by station`` and ``by hour`` as measures.

    The days are the model's recorded ones, once each, or else fresh ones.

    Returns:
        A sample for each plan.
    """
    stations, hours = len(model.system.stations), hours_of(model.system)

    def by_station(trace: Trace) -> Array:
        return np.bincount(trace[StockFailure].stock, minlength=stations)

    def by_hour(trace: Trace) -> Array:
        hour = (trace[StockFailure].time // 60).astype(np.int64)
        return np.bincount(hour - hours[0], minlength=len(hours))

    objective = failures_and_bad_ends if count_bad_ends else stock_failures
    measures = {**MEASURES, "by station": by_station, "by hour": by_hour}
    with Runner(Problem(model, objective, measures=measures), seed=seed, workers=workers) as runner:
        days = range(len(model.days)) if model.days else runner.fresh(replications, "final")
        return runner.evaluate_many(plans, days)
