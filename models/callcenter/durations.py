"""Handle times and patience, from the rows of one type or of all."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from desim.estimate import Estimate
from desim.models.callcenter.duty import Answers, codes, waits_are_for_agents
from desim.models.callcenter.logs import Log
from desim.models.callcenter.records import Records
from desim.models.callcenter.skills import kinds_of_calls
from desim.models.callcenter.system import CallCenter
from desim.types import Array

FEWEST_EVENTS = 20  # With fewer calls or hang-ups of its own, a type takes the figure of all.
_SHAPES = 0.3, 4.0  # Outside this range, a few odd waits are more likely than such callers.
_SIGNIFICANT = 0.01  # Many types and groups are tested, so the usual 0.05 would add noise.
_SLIGHT = 0.05  # A large log makes any difference significant; a smaller one is not written.


@dataclass(frozen=True)
class Handling:
    """A mean and a standard deviation, in seconds."""

    mean: float
    sd: float


@dataclass(frozen=True)
class Patience:
    """The mean, in seconds, and the shape of a Weibull distribution."""

    mean: float
    shape: float = 1.0


def fit_handling(records: Records, fewest: int) -> Handling | None:
    """Over the answered calls, if there are that many."""
    known = (records.handle > 0) & (records.answered > 0)
    seconds, weights = records.handle[known], records.answered[known]
    if weights.sum() < fewest:
        return None
    mean = float(np.average(seconds, weights=weights))
    return Handling(mean, math.sqrt(np.average((seconds - mean) ** 2, weights=weights)))


def own_handle_seconds(calls: Records, ours: Array) -> float | None:
    """The mean of ``ours`` among one type's calls, if it differs from that of the others.

    Where agents are named, each is one observation: two quick people do not make a quick group.
    """
    from scipy.stats import ttest_ind

    sides = [calls[rows & (calls.handle > 0)] for rows in (ours, ~ours)]
    if min(side.day.size for side in sides) < FEWEST_EVENTS:
        return None
    mean, others = (float(side.handle.mean()) for side in sides)
    samples = [_by_agent(side) for side in sides]
    if abs(mean / others - 1) < _SLIGHT or min(map(len, samples)) < 2:
        return None
    if all(np.ptp(each) for each in samples) and ttest_ind(*samples).pvalue > _SIGNIFICANT:
        return None
    return mean


def wrap_up_seconds(log: Log) -> float:
    """The mean gap between an agent's calls when the second was waiting; 0 if that is unknown."""
    answers = Answers(log.records)
    gaps = 60 * answers.gap[answers.is_wrap_up]
    if log.interval or gaps.size < FEWEST_EVENTS or gaps.mean() < 1:
        return 0.0
    return float(gaps.mean()) if waits_are_for_agents(log.records) else 0.0


def describe_drift(center: CallCenter, log: Log) -> list[str]:
    """A sentence if these days' handle times are clearly not the centre's."""
    calls = log.records[(log.records.handle > 0) & (log.records.answered > 0)]
    if calls.answered.sum() < FEWEST_EVENTS:
        return []
    day = np.unique(calls.day, return_inverse=True)[1]
    usual = 60 * center.handle_minutes[kinds_of_calls(calls, center.roster.kinds)]
    actual = calls.handle + wrap_up_seconds(log)
    spent, expected = (np.bincount(day, each * calls.answered) for each in (actual, usual))
    ratio = Estimate.ratio(spent, expected)
    if 1 in ratio or abs(ratio.mean - 1) < _SLIGHT:
        return []
    change = f"{abs(ratio.mean - 1):.0%} {'longer' if ratio.mean > 1 else 'shorter'}"
    return [f"On these days, calls took {change} to handle than the centre says."]


def fit_patience(records: Records, fewest: int) -> Patience | None:
    """Maximum likelihood under censoring: an answer shows only that patience was longer.

    The exponential mean is all the waiting over the hang-ups. A log gets a Weibull shape too, if a
    likelihood-ratio test finds one.
    """
    timed = np.isfinite(records.wait)
    untimed = records.is_log and timed.any() and not records.abandoned[timed].any()
    if untimed:  # Some logs give the waits of answered calls only.
        records = replace(records, wait=np.where(timed, records.wait, records.wait[timed].mean()))
    known = records[~np.isnan(records.wait + records.abandoned)]
    waited, hang_ups = known.wait @ known.calls, known.abandoned.sum()
    if hang_ups < fewest or not waited:
        return None
    weibull = None
    if records.is_log and not untimed:
        weibull = _weibull(known[known.wait > 0])
    return weibull or Patience(float(waited / hang_ups))


def _weibull(waiting: Records) -> Patience | None:
    from scipy.optimize import minimize_scalar
    from scipy.stats import chi2

    logs = np.log(waiting.wait[waiting.abandoned > 0])
    if logs.size < FEWEST_EVENTS:
        return None

    def exposure(shape: float) -> float:
        return float((waiting.wait**shape).sum() / logs.size)

    def deviance(shape: float) -> float:
        return float(-2 * (logs.size * math.log(shape / exposure(shape)) + shape * logs.sum()))

    shape = float(minimize_scalar(deviance, bounds=_SHAPES, method="bounded").x)
    if abs(shape - 1) < _SLIGHT or chi2.sf(deviance(1) - deviance(shape), 1) > _SIGNIFICANT:
        return None
    return Patience(exposure(shape) ** (1 / shape) * math.gamma(1 + 1 / shape), shape)


def _by_agent(calls: Records) -> Array:
    if (calls.agent == "").mean() > 0.5:
        return calls.handle
    agent = codes(calls.agent)
    count = np.bincount(agent)
    return np.asarray((np.bincount(agent, calls.handle) / count)[count >= FEWEST_EVENTS])
