"""Exchanging many shifts at once: integer programmes on the differences that replays give."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from desim.optimizers.capacity.prediction import Prediction, Predictor
from desim.optimizers.capacity.programme import (
    LEAST_GAIN,
    PRICE,
    SAFE,
    SMALL_PRICE,
    Programme,
    chances_of,
)
from desim.optimizers.spaces import FixedSum, Polytope
from desim.problem import Problem
from desim.types import Array

_RISK = 0.05  # That any limit is missed.
_RESOLUTION = 1e-3  # Of a limit's bound: the least error that it is taken to have.
_LONG_STEP = 4  # A step takes at most this part of a cell's capacity.
_MOST_TRIES = 6  # Of one programme, with a correction after each.
_MOST_MOVES = 40
_MOST_DOUBLINGS = 6


@dataclass(frozen=True, eq=False)
class Standing:
    """A plan as predicted.

    Args:
        scores: each limit in standard errors, then any objective in units of staff.
        units: what each was divided by.
        chances: that each limit is missed.
        merit: the value in units of staff, with a price on risk. Smaller is better.
    """

    x: Array
    scores: Array
    units: Array
    chances: Array
    value: float
    merit: float

    @property
    def risk(self) -> float:
        """About the chance that any limit is missed."""
        return float(self.chances.sum())

    @property
    def is_safe(self) -> bool:
        """Whether all its limits are likely to hold."""
        return self.risk <= _RISK


class Exchange:
    """Finds the best plan near another by the predictions, within a risk of missing any limit.

    Each programme's plan is replayed. If that is worse than the differences said, the programme is
    corrected. Resources that share no limit, objective or total have separate programmes.

    Args:
        squared_error: of each element's estimate, by which a limit's margin is measured.
    """

    def __init__(
        self, problem: Problem, predictor: Predictor, squared_error: Callable[[Prediction], Array]
    ) -> None:
        self._space = space = problem.space
        self._costs = np.zeros(space.size) if problem.costs is None else problem.costs
        self._predictor = predictor
        self._squared_error = squared_error
        self._staffed = predictor.responses.staffed
        self._bounds = predictor.responses.bounds
        self._free = np.vstack([each.cover for each in self._staffed]).any(axis=0)
        self._lower = space.lower
        if predictor.responses.fitted:  # A fitted slope says little of much longer queues.
            self._lower = np.maximum(
                space.lower, np.min([b.x for b in predictor.batches], axis=0) // 2
            )
        simulated = np.abs(predictor.batches[-1].mean[len(self._bounds) :]).sum()
        self._unit = float(np.abs(self._costs[self._free]).max() or LEAST_GAIN * simulated or 1)

    def standing(self, x: Array) -> Standing:
        """Return how good a plan looks."""
        found, limits = self._predictor.predict(x), len(self._bounds)
        least = _RESOLUTION * np.where(self._bounds != 0, np.abs(self._bounds), 1)
        units = np.full(len(found.mean), self._unit)
        units[:limits] = np.maximum(np.sqrt(self._squared_error(found)[:limits]), least)
        scores = found.mean / units
        # A limit that was met exactly in every run, as by no losses at all, needs no margin.
        scores[:limits] += SAFE * ((found.variance == 0) & (found.mean >= 0))[:limits]
        chances = chances_of(scores[:limits])
        value = float(self._costs @ x - found.mean[limits:].sum())
        risk = chances.sum()
        merit = value / self._unit + PRICE * max(risk - _RISK, 0) + SMALL_PRICE * risk
        return Standing(x, scores, units, chances, value, float(merit))

    def best_from(self, x: Array) -> Standing:
        """Return a local optimum."""
        best = self._descend(self.standing(x))
        if best.is_safe:
            return best
        # Where a queue has collapsed, no single step shows any gain.
        wider = best
        for doubling in range(_MOST_DOUBLINGS):
            wider = self.standing(self._space.project(best.x + 2**doubling * self._free))
            if wider.is_safe:
                break
        if wider.risk < best.risk / 2:
            return min(best, self._descend(wider), key=lambda each: each.merit)
        return best

    def repaired(self, x: Array) -> Standing:
        """Return a plan with no fewer on duty at any time, and more if its limits need them."""
        best = self.standing(x)
        for group in self._groups():
            for _ in range(_MOST_MOVES):
                steps = self._steps(best.x, group, np.inf)[0]
                better = (
                    None if best.is_safe else self._move(best, steps, _MOST_TRIES, may_cut=False)
                )
                if better is None:
                    break
                best = better
        return best

    def _descend(self, best: Standing) -> Standing:
        # The risk of one group's limits is paid for by all, so those that are missed come first.
        answering = self._predictor.answering[:, : len(self._bounds)]
        groups = sorted(self._groups(), key=lambda own: -best.chances @ answering[own].any(axis=0))
        for group in groups:
            part = _LONG_STEP
            for _ in range(_MOST_MOVES):
                steps, is_long = self._steps(best.x, group, part)
                if better := self._move(best, steps, 1 if is_long else _MOST_TRIES):
                    best = better
                elif is_long:
                    part *= 2
                else:
                    break
        return best

    def _steps(self, x: Array, group: list[int], part: float) -> tuple[dict[int, Array], bool]:
        """Return a step for each cell of these resources, and whether any is a long one."""
        steps, is_long = {}, False
        for resource in group:
            staffed = self._staffed[resource]
            least = np.maximum(np.abs(staffed.cover).max(axis=1), 1)
            steps[resource] = np.maximum(staffed.levels(x) // part, least)
            is_long |= bool((steps[resource] > least).any())
        return steps, is_long

    def _move(
        self, centre: Standing, steps: Mapping[int, Array], tries: int, may_cut: bool = True
    ) -> Standing | None:
        """Return a better plan within a step of this one in each cell."""
        programme, free, elements = self._programme(centre, steps)
        may_insist = tries > 1 and centre.is_safe and len(centre.scores) == len(self._bounds)
        tried: set[bytes] = set()
        for attempt in range(tries):
            # A plain repair seldom fails.
            if not may_cut or (attempt == _MOST_TRIES // 2 and not centre.is_safe):
                programme.forbid_cuts()
            change = programme.solve()
            if change is None and may_insist:  # Differences from a few runs may be too gloomy.
                may_insist = False
                programme.insist_on_saving()
                change = programme.solve()
            if change is None or (change.tobytes() in tried and centre.is_safe):
                break
            tried.add(change.tobytes())
            moved = centre.x.copy()
            moved[free] += change
            if moved not in self._space:
                break
            found = self.standing(moved)
            if found.merit < centre.merit - LEAST_GAIN / 2:
                return found
            programme.correct(change, found.scores[elements])
        return None

    def _programme(
        self, centre: Standing, steps: Mapping[int, Array]
    ) -> tuple[Programme, Array, Array]:
        """Return the programme, and masks of its variables and its elements."""
        x, limits = centre.x, len(self._bounds)
        differences = partial(self._predictor.differences, x)
        gains = np.hstack([differences(resource, step) for resource, step in steps.items()])
        losses = -np.hstack([differences(resource, -step) for resource, step in steps.items()])
        elements = np.asarray(gains.any(axis=1) | losses.any(axis=1))
        cover = np.vstack([self._staffed[r].cover / step[:, None] for r, step in steps.items()])
        free = np.asarray(cover.any(axis=0))
        elsewhere = centre.chances[~elements[:limits]].sum()
        programme = Programme(
            self._costs[free] / self._unit,
            ((self._lower - x)[free], (self._space.upper - x)[free]),
            cover[:, free],
            centre.scores[elements],
            (gains / centre.units[:, None])[elements],
            (losses / centre.units[:, None])[elements],
            limits=int(elements[:limits].sum()),
            risk=max(_RISK - elsewhere, _RISK / len(self._staffed)),
        )
        for rows, lower, upper in self._linear_limits(x):
            programme.limit(rows[:, free], lower, upper)
        return programme, free, elements

    def _linear_limits(self, x: Array) -> Iterator[tuple[Array, Any, Any]]:
        """Rows of weights on the change in ``x``, with their lower and upper bounds."""
        space = self._space
        if isinstance(space, Polytope):
            yield space.A_ub, -np.inf, space.b_ub - space.A_ub @ x
            yield space.A_eq, 0, 0
        if isinstance(space, FixedSum):
            yield np.ones((1, space.size)), 0, 0
        for outer, inner in self._predictor.nested:  # More of the outer one would only wait.
            first, second = self._staffed[outer], self._staffed[inner]
            times = np.nan_to_num(np.union1d(first.timing.times, second.timing.times), neginf=0)
            cells = np.column_stack([first.timing.cell_at(times), second.timing.cell_at(times)])
            a, b = np.unique(cells[(cells >= 0).all(axis=1)], axis=0).T
            spare = np.maximum(second.levels(x)[b] - first.levels(x)[a], 0)
            yield first.cover[a] - second.cover[b], -np.inf, spare

    def _groups(self) -> list[list[int]]:
        from scipy.sparse.csgraph import connected_components

        variables = np.array([each.cover.any(axis=0) for each in self._staffed])
        sums = [rows != 0 for rows, _, _ in self._linear_limits(self._space.lower)]
        ties = np.hstack(
            [variables, self._predictor.answering, *(variables @ each.T for each in sums)]
        )
        count, labels = connected_components(ties @ ties.T)
        return [np.flatnonzero(labels == label).tolist() for label in range(count)]
