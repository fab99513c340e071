"""Speed, turnout and time at the scene, fitted so that the model gives the recorded responses."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from desim.estimate import Estimate
from desim.models.ambulance.events import CallReceived, Dispatched
from desim.models.ambulance.processes import AmbulanceModel
from desim.models.ambulance.responses import FEWEST_RESPONSES, Responses
from desim.models.ambulance.system import AmbulanceSystem
from desim.notes import Note
from desim.problem import Problem
from desim.randomness.distributions import Distribution, Empirical, Gamma, Uniform
from desim.running import Runner
from desim.running.ranges import FIRST_REPLICATION
from desim.trace import Trace
from desim.types import Array

MISMATCH = "mismatch"
TOLERABLE = 0.1  # The share by which the simulated mean response may miss the recorded one.
_SIMULATED_CALLS = 4000  # The mean response of a service that seldom queues is then known to 1%.
_FASTEST = 130.0  # In km/h. A fit above this shows that distance does not set the times.
_ROUNDS = 3  # Speed and turnout affect each other only through the share of time busy.
_NO_SPEED = Note.warning(
    "speed",
    "The recorded responses hardly grow with the distance from these bases, so the speed is "
    "assumed, and with it the gain of any move. Check that crews set out from the bases, or give "
    "`speed=KM/H`.",
)
_NO_SCENE = Note.warning(
    "scene",
    "The assumed trips to hospital alone take longer than the recorded time to clear a call: give "
    "your own `transport_share=SHARE` and `handover=MINUTES`.",
)
_TOO_SLOW = Note.warning(
    MISMATCH,
    "Even with no turnout time, the model is slower than the record. Check the bases, the fleet "
    "(`ambulances=N`), and any speed that you gave.",
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A ``system``, and the values that were ``fitted`` for it, by the name of their assumption.

    ``"speed"`` is a factor on the speeds that the system had.
    """

    system: AmbulanceSystem
    fitted: dict[str, float]
    notes: list[str]


def gamma(mean: float, sd: float) -> Distribution:
    """Return the gamma distribution with these moments, or a constant."""
    return Gamma((mean / sd) ** 2, sd**2 / mean) if mean and sd else Uniform(mean, mean)


def calibrate(
    system: AmbulanceSystem,
    points: Array,
    seen: Responses,
    free: Collection[str],
    scene_sd: float | None,
) -> Calibration:
    """Fit the ``free`` assumptions to the calls at ``points``, by the method of simulated moments.

    The speed makes simulated drives grow with the distance from the nearest base as the recorded
    ones do. The turnout then gives the mean response, and its variation the rest of the variance.
    """
    fitted: dict[str, float] = {}
    notes: list[str] = []
    if "scene" in free and np.isfinite(seen.scene).sum() >= FEWEST_RESPONSES:
        mean, sd = _scene(system, points, seen.scene)
        sd = sd if scene_sd is None else scene_sd
        fitted |= {"scene": mean, "scene_sd": sd}
        system = replace(system, scene=gamma(mean, sd))
        if system.hospitals and not mean:
            notes.append(_NO_SCENE)
    reached = np.isfinite(seen.response)
    if system.bases[0].new or reached.sum() < FEWEST_RESPONSES:
        return Calibration(system, fitted, notes)
    if "speed" in free:
        if factor := _speed_factor(system, points, seen, "turnout" in free):
            fitted["speed"] = factor
            system = replace(system, travel=system.travel.faster(factor))
        else:
            notes.append(_NO_SPEED)
    if "turnout" in free:
        response = seen.response[reached]
        system = _with_turnout(system, response, _nearest(system, points[reached]))
        fitted["turnout"] = system.turnout
        if (
            not system.turnout
            and _simulate(system).response.mean() > (1 + TOLERABLE) * response.mean()
        ):
            notes.append(_TOO_SLOW)
    return Calibration(system, fitted, notes)


def _speed_factor(
    system: AmbulanceSystem, points: Array, seen: Responses, free_turnout: bool
) -> float | None:
    """A busy base sends its calls to farther ones, which flattens the slope, so simulate that."""
    nearest = _nearest(system, points)
    by_drives = np.isfinite(seen.drive).sum() >= FEWEST_RESPONSES
    slope = _slope(nearest, seen.drive if by_drives else seen.response)
    if not slope or system.travel.plane.speed / slope > _FASTEST:
        return None
    factor, trial = 1 / slope, system
    for _ in range(_ROUNDS):
        trial = replace(trial, travel=system.travel.faster(factor))
        calls = _simulate(trial)
        made = calls.drive if by_drives else calls.response
        factor *= (_slope(_nearest(system, calls.points), made) or slope) / slope
        if free_turnout:
            short = np.nanmean(seen.response) - calls.response.mean()
            trial = replace(trial, turnout=max(trial.turnout + float(short), 0.0))
    return factor


def _scene(system: AmbulanceSystem, points: Array, minutes: Array) -> tuple[float, float]:
    """The recorded time includes any trip to hospital, which the model may make by itself."""
    mean, sd = float(np.nanmean(minutes)), float(np.nanstd(minutes))
    share = 1.0
    if mean and (hospitals := system.hospitals):
        drive = system.travel.table(np.array(hospitals.points), points).min(axis=0).mean()
        handover = hospitals.handover.sample(np.random.default_rng(0), _SIMULATED_CALLS).mean()
        share = max(0.0, 1 - hospitals.share * float(drive + handover) / mean)
    return share * mean, share * sd


def _nearest(system: AmbulanceSystem, points: Array) -> Array:
    homes = np.array([(base.x, base.y) for base in system.bases])
    return np.asarray(system.travel.table(homes, points).min(axis=0))


def _slope(x: Array, y: Array) -> float | None:
    """Bartlett's slope, between the means of the outer thirds; None unless it is clearly positive.

    Unlike least squares, it gives no leverage to a few far calls.
    """
    known = np.isfinite(y)
    order = np.argsort(x[known], kind="stable")
    near, _, far = (np.c_[x, y][known][part] for part in np.array_split(order, 3))
    if len(order) < FEWEST_RESPONSES or not (run := far[:, 0].mean() - near[:, 0].mean()):
        return None
    low, high = Estimate.student(near[:, 1]), Estimate.student(far[:, 1])
    if high.mean - low.mean <= math.hypot(low.half_width, high.half_width):
        return None
    return float((high.mean - low.mean) / run)


def _with_turnout(system: AmbulanceSystem, response: Array, nearest: Array) -> AmbulanceSystem:
    """Turnouts have the shape of what the drive leaves of the recorded responses."""
    from scipy.optimize import brentq

    @cache
    def simulated(turnout: float) -> Array:
        return _simulate(replace(system, turnout=turnout)).response

    def excess(turnout: float) -> float:
        return float(simulated(turnout).mean() - response.mean())

    if excess(0.0) >= 0:
        return replace(system, turnout=0.0)
    # A minute more of turnout adds a minute at least, unless crews are sent out from the road.
    turnout = most = -excess(0.0) * (1 + system.redispatch)
    if excess(most) > 0:
        turnout = brentq(excess, 0.0, most, xtol=0.01)
    left = np.maximum(response - nearest, 0)
    if not (turnout and left.std()):
        return replace(system, turnout=turnout)
    wanted = math.sqrt(max(response.var() - simulated(turnout).var(), 0)) / turnout
    shape = (left - left.mean()) / left.std()
    factors = np.maximum(1 + wanted * shape, 0)
    return replace(system, turnout=turnout, turnout_factor=Empirical(factors / factors.mean()))


@dataclass(frozen=True, eq=False)
class _Simulated:
    points: Array
    response: Array
    drive: Array


def _simulate(system: AmbulanceSystem) -> _Simulated:
    """The same calls every time, so that calibration is smooth."""
    rows: list[Array] = []

    def keep(trace: Trace) -> float:
        sent, calls = trace[Dispatched], trace[CallReceived]
        rows.append(np.c_[calls.x[sent.call], calls.y[sent.call], sent.response, sent.wait])
        return 0.0

    number = FIRST_REPLICATION["selection"]
    with Runner(Problem(AmbulanceModel(system), keep)) as runner:
        while sum(map(len, rows)) < _SIMULATED_CALLS:
            runner.evaluate(system.start, range(number, number := number + 1))
    x, y, response, wait = np.concatenate(rows).T
    return _Simulated(np.c_[x, y], response, response - wait)
