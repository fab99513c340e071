"""The requests of some real runs to one resource, served again under other capacities."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from desim.replay.alone.fates import BALKED, GAVE_UP
from desim.replay.alone.features import Feature
from desim.types import Array

_IDLE_BALKING = 0.1  # If more pass a free server by, they are not put off by a queue.


class Demand:
    """Gives its features, pooled over the runs, as one vector with an element for each period.

    A trace does not show what a request would have done in a shorter or a longer queue. So the
    hold of one that was not served, the patience of one that was, and the queue that would put
    each off are drawn from what the others did.

    Args:
        runs: what ``requests_at`` returned for each.
    """

    def __init__(self, runs: Sequence[Mapping[str, Any]], features: Sequence[Feature]) -> None:
        from desim.replay.alone.kernel import Queues

        queues = [queue for run in runs for queue in run["queues"]]
        names = [name for name in queues[0] if name != "end"]
        rows = {name: np.concatenate([each[name] for each in queues], axis=-1) for name in names}
        self._rows = rows
        self._queues_before = np.cumsum([0, *(len(run["queues"]) for run in runs)])
        self._cases = np.array([run["cases"] for run in runs])
        self._exposure = np.array([run["exposure"] for run in runs])
        self._weights = np.array([feature.weights for feature in features])
        offsets = np.cumsum([0, *(feature.size for feature in features)], dtype=np.int32)
        self._column = np.where(rows["column"] < 0, -1, rows["column"] + offsets[:-1, None])
        rng = np.random.default_rng(0)
        lenders = _lenders(rows["released"], rng)
        self._hold = np.where(
            rows["released"], rows["held"], np.maximum(rows["held"], rows["held"][lenders])
        )
        self._work = self._hold * rows["amount"]
        priority = np.where(np.isnan(rows["priority"]), rows["priority"][lenders], rows["priority"])
        rank = np.empty(len(priority))
        rank[np.argsort(priority, kind="stable")] = np.arange(len(priority))
        self._queues = Queues(
            np.cumsum([0, *(len(each["asked"]) for each in queues)]),
            np.array([each["end"] for each in queues], float),
            *(rows["asked"], self._hold, rows["amount"], rank),
            _patience(rows["waited"], rows["fate"] == GAVE_UP, rng),
            *_nerve(rows["place"], rows["fate"] == BALKED, rng),
            np.cumsum([0, *(len(each["step_time"]) for each in queues)]),
            *(rows["step_time"], rows["step_size"], rows["step_cell"]),
        )
        self._known: dict[tuple[bytes, int], Array] = {}

    def __len__(self) -> int:
        return len(self._cases)

    @cached_property
    def counts(self) -> Array:
        """The number of requests in each run."""
        return np.asarray(np.diff(self._queues.first[self._queues_before]))

    @cached_property
    def traced(self) -> Array:
        """The features as they really were, with a row for each run."""
        from desim.replay.alone.kernel import tally

        rows, found = self._rows, []
        firsts = self._queues.first[self._queues_before]
        for first, last, cases in zip(firsts[:-1], firsts[1:], self._cases, strict=True):
            columns = (rows["waited"], rows["fate"], self._work, self._column, rows["limit"])
            waited, fate, work, column, limit = (each[..., first:last].copy() for each in columns)
            sums = tally(waited, fate, work, column, limit, self._weights, len(cases))
            found.append(_ratio(sums[0], sums[1] + cases))
        return np.array(found)

    def replayed(self, change: Array, runs: int | None = None) -> Array:
        """Return the features of the first runs, with so many more units in each cell."""
        from desim.replay.alone.kernel import serve, tally

        runs = min(runs or len(self), len(self))
        change = np.asarray(change, float) + 0.0
        key = (change.tobytes(), runs)
        if key not in self._known:
            waited, fate = serve(self._queues, self._queues_before[runs], change)
            cases = self._cases[:runs].sum(axis=0) + self._exposure[:runs].sum(axis=0) @ change
            counting = (self._column, self._rows["limit"], self._weights, len(cases))
            sums = tally(waited, fate, self._work, *counting)
            self._known[key] = _ratio(sums[0], sums[1] + cases)
        return self._known[key]


def _ratio(sums: Array, cases: Array) -> Array:
    return np.asarray(sums / np.where(cases > 0, cases, 1))


def _lenders(known: Array, rng: np.random.Generator) -> Array:
    """For each request, one at random whose hold is known."""
    rows = np.flatnonzero(known)
    return rng.choice(rows, len(known)) if rows.size else np.arange(len(known))


def _patience(waited: Array, gave_up: Array, rng: np.random.Generator) -> Array:
    """Draw from the Kaplan-Meier estimate, given that each waited as long as it did."""
    if not gave_up.any():
        return np.full(len(waited), np.inf)
    times, leaving = np.unique(waited[gave_up], return_counts=True)
    at_risk = len(waited) - np.searchsorted(np.sort(waited), times)
    staying = np.cumprod(1 - leaving / at_risk)
    so_far = np.append(1, staying)[np.searchsorted(times, waited, "right")]
    drawn = np.searchsorted(-staying, -so_far * rng.random(len(waited)), "right")
    return np.where(gave_up, waited, np.append(times, np.inf)[drawn])


def _nerve(place: Array, balked: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return each one's nerve, and the share that balk at each place, which rises with it."""
    from scipy.optimize import isotonic_regression

    if not balked.any() or balked[place == 0].sum() > _IDLE_BALKING * np.count_nonzero(place == 0):
        return np.where(balked, -1.0, 1.0), np.zeros(1)
    seen = np.bincount(place)
    known = np.flatnonzero(seen)
    shares = np.bincount(place, balked)[known] / seen[known]
    fitted = isotonic_regression(shares, weights=seen[known]).x
    balking = np.interp(np.arange(len(seen)), known, fitted, left=0)
    chance, drawn = balking[place], rng.random(len(place))
    return np.where(balked, drawn * chance, chance + drawn * (1 - chance)), balking
