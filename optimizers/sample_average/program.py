"""A problem on fixed replications, as scipy's solvers want it."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from desim.errors import BudgetExhaustedError
from desim.gradients.base import Gradient
from desim.optimizers.base import require_continuous
from desim.optimizers.spaces import FixedSum, Polytope
from desim.problem.constraints import slacks
from desim.problem.sample import Sample
from desim.running import Runner
from desim.types import Array

_PRECISION = 1e-3
"""The share of each variable's range to which a solution is sought."""

_CLEARANCE = 1e-6
"""Solvers end a rounding outside a constraint as often as inside, so they aim a little inside."""


class Program:
    """The solver's variables are the steps from ``start``, as shares of each variable's range.

    The model only ever runs inside the feasible set, and the answer is the best decision it ran.
    """

    def __init__(
        self, runner: Runner, numbers: range, start: Array, gradient: Gradient | None, margin: float
    ) -> None:
        self.space = space = runner.problem.space
        require_continuous("sample-average", space)
        self.runner, self.numbers, self.gradient, self.margin = runner, numbers, gradient, margin
        self.start, widths = start, space.upper - space.lower
        self._free = widths > 0
        self._scale = np.where(np.isfinite(widths), widths, np.maximum(np.abs(start), 1))
        self._seen: dict[bytes, tuple[Array, Sample]] = {}

    def solve(self) -> tuple[Array, Sample]:
        """Run the solver until it is done or the budget is."""
        first = self._sample(np.zeros(self._free.sum()))
        if self._free.any():
            with suppress(BudgetExhaustedError):
                self._minimize(first)
        return min(self._seen.values(), key=lambda pair: self._rank(pair[1]))

    def _minimize(self, first: Sample) -> None:
        from scipy.optimize import Bounds, NonlinearConstraint, minimize

        free, space, limits = self._free, self.space, self._linear_constraints()
        scale, origin = self._scale[free], np.zeros(free.sum())
        bounds = Bounds(*((end - self.start)[free] / scale for end in (space.lower, space.upper)))
        options: dict[str, Any] = {"x0": origin, "bounds": bounds, "constraints": limits}
        if self.gradient:
            slopes = self.gradient.slopes(self.runner.problem, self.start, first).mean
            unit = float(np.linalg.norm(slopes[free] * scale)) or 1.0
            options |= {"jac": lambda u: self._sample(u).gradient[free] * scale / unit}
            options |= {"method": "SLSQP", "options": {"ftol": _PRECISION**2}}
        else:
            unit = float(first.values.std() + abs(first.mean)) or 1.0
            radii = {"initial_tr_radius": 0.2, "final_tr_radius": _PRECISION}
            options |= {"method": "COBYQA", "options": radii}
        if constraints := self.runner.problem.constraints:
            sizes = np.abs(slacks(constraints, first)).mean(axis=0)
            sizes = np.where(sizes > 0, sizes, 1.0)
            limits.append(
                NonlinearConstraint(
                    lambda u: self._room(self._sample(u)) / sizes, _CLEARANCE, np.inf
                )
            )
        minimize(lambda u: (self._sample(u).mean - first.mean) / unit, **options)

    def _linear_constraints(self) -> list[Any]:
        from scipy.optimize import LinearConstraint

        space, parts = self.space, []
        if isinstance(space, FixedSum):
            parts = [(np.ones((1, space.size)), np.array([space.total]), True)]
        elif isinstance(space, Polytope):
            parts = [(space.A_ub, space.b_ub, False), (space.A_eq, space.b_eq, True)]
        limits = []
        for rows, ends, equal in parts:
            scaled = (rows * self._scale)[:, self._free]
            if (used := scaled.any(axis=1)).any():
                norms = np.linalg.norm(scaled[used], axis=1)
                room = (ends - rows @ self.start)[used] / norms
                least = room if equal else -np.inf
                limits.append(LinearConstraint(scaled[used] / norms[:, None], least, room))
        return limits

    def _sample(self, steps: Array) -> Sample:
        x = self.start.copy()
        x[self._free] += steps * self._scale[self._free]
        x = self.space.project(x)
        if (key := x.tobytes()) not in self._seen:
            self._seen[key] = x, self.runner.evaluate(x, self.numbers, self.gradient)
        return self._seen[key][1]

    def _room(self, sample: Sample) -> Array:
        rows = slacks(self.runner.problem.constraints, sample)
        errors = (rows - rows[0]).std(axis=0) / np.sqrt(max(len(rows) - 1, 1))
        return np.asarray(rows.mean(axis=0) - self.margin * errors)

    def _rank(self, sample: Sample) -> tuple[float, float]:
        if not self.runner.problem.constraints:
            return 0.0, sample.mean
        return float(np.maximum(-self._room(sample), 0).sum()), sample.mean
