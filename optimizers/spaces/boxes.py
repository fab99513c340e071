"""Feasible sets: boxes, fixed sums and linear constraints."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InfeasibleError, InputError
from desim.problem.space import Space
from desim.types import Array

_TOLERANCE = 1e-7
_ROUNDING = 1e-13
_EMPTY = "no point meets all the bounds and linear constraints"


class Box(Space):
    """Each variable between its bounds. A single bound applies to all ``size`` variables.

    ``integer`` is one flag for all the variables, or a flag for each.
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        size: int | None = None,
        integer: bool | Sequence[bool] = False,
    ) -> None:
        if size is not None and (not isinstance(size, int | np.integer) or size < 1):
            raise InputError(f"size counts at least one variable, and cannot be {size!r}")
        low, high = _numbers(lower, "lower"), _numbers(upper, "upper")
        flags = np.asarray(integer, bool)
        try:
            shape = (size,) if size else np.broadcast_shapes(low.shape, high.shape, (1,))
            if not size and shape == (1,):
                shape = flags.shape or shape
            low, high = np.full(shape, low), np.full(shape, high)
        except ValueError:
            raise InputError(f"the bounds {lower!r} and {upper!r} do not fit one size") from None
        if low.ndim != 1:
            raise InputError(f"bounds are flat lists, but these have shape {low.shape}")
        if not low.size:
            raise InputError("a feasible set needs at least one variable")
        if flags.shape not in ((), shape):
            raise InputError(f"integer has {flags.size} flags for {low.size} variables")
        self._whole = np.full(shape, flags)
        self.integer = bool(flags.all())
        self.lower = np.where(flags, np.ceil(low), low)
        self.upper = np.where(flags, np.floor(high), high)
        possible = (self.lower <= self.upper) & (low < math.inf) & (high > -math.inf)
        if not possible.all():
            i = int(np.argmin(possible))
            raise InputError(f"{self.names[i]} has no value from {low[i]:g} to {high[i]:g}")

    @property
    def whole(self) -> Array:
        return self._whole

    def project(self, x: ArrayLike) -> Array:
        inside = np.clip(np.asarray(x, dtype=float), self.lower, self.upper)
        if self.integer:
            return np.asarray(np.rint(inside).astype(np.int64))
        return np.asarray(np.where(self._whole, np.rint(inside), inside))


class FixedSum(Box):
    """``size`` variables that share ``total`` among them, each between its bounds."""

    def __init__(
        self,
        total: float,
        size: int | None = None,
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
    ) -> None:
        if size is None and not (np.ndim(lower) or np.ndim(upper)):
            raise InputError("give the number of variables as size, or a bound for each")
        super().__init__(lower, upper, size=size, integer=self.integer)
        self.total = total
        if not math.isfinite(total):
            raise InputError(f"the total must be finite, not {total}")
        if self.integer and total % 1:
            raise InputError(f"an Allocation's total must be whole, not {total}")
        if not np.isfinite(self.lower).all():
            raise InputError("variables that share a total need finite lower bounds")
        margin = _TOLERANCE * (1 + abs(total))
        if not self.lower.sum() - margin <= total <= self.upper.sum() + margin:
            raise InputError(
                f"the total {total:g} is not between the sums of the bounds, "
                f"{self.lower.sum():g} and {self.upper.sum():g}"
            )
        self.upper = np.minimum(self.upper, self.lower + max(0, total - self.lower.sum()))

    def violation(self, x: Array) -> str | None:
        if reason := super().violation(x):
            return reason
        margin = 0.0 if self.integer else _TOLERANCE * (1 + abs(self.total))
        if abs(x.sum() - self.total) > margin:
            return f"its values sum to {x.sum():g}, not {self.total:g}"
        return None

    def project(self, x: ArrayLike) -> Array:
        # The answer is clip(x + shift), whose sum is piecewise linear in the shift.
        x = np.asarray(x, dtype=float)
        corners = np.concatenate([self.lower - x, self.upper - x])
        order = np.argsort(corners, kind="stable")
        slopes = np.cumsum(np.where(order < self.size, 1, -1))[:-1]
        sums = self.lower.sum() + np.append(0, np.cumsum(slopes * np.diff(corners[order])))
        shift = np.interp(self.total, sums, corners[order])
        return np.asarray(np.clip(x + shift, self.lower, self.upper))

    def center(self) -> Array:
        return self.project(np.zeros(self.size))

    def random(self, rng: np.random.Generator) -> Array:
        spare = self.total - self.lower.sum()
        return self.project(self.lower + spare * rng.dirichlet(np.ones(self.size)))


class Allocation(FixedSum):
    """A whole number of things shared among ``size`` places, each between its bounds."""

    integer = True

    def project(self, x: ArrayLike) -> Array:
        exact = super().project(x)
        whole = np.floor(exact).astype(np.int64)
        largest_remainders = np.argsort(whole - exact, kind="stable")
        whole[largest_remainders[: int(self.total - whole.sum())]] += 1
        return np.asarray(whole)


class Polytope(Box):
    """A box cut by ``A_ub @ x <= b_ub`` and ``A_eq @ x == b_eq``, named as in scipy's linprog.

    ``lower`` and ``upper`` are narrowed to what single rows imply, so that searches know the scale.
    For integers, ``project`` gives the nearest point in the sum of absolute differences.
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        A_ub: ArrayLike | None = None,
        b_ub: ArrayLike | None = None,
        A_eq: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
        integer: bool | Sequence[bool] = False,
    ) -> None:
        matrix = A_eq if A_ub is None else A_ub
        if matrix is None:
            raise InputError("a Polytope needs A_ub or A_eq; without them, use a Box")
        size = np.atleast_2d(_numbers(matrix, "A_eq" if A_ub is None else "A_ub")).shape[-1]
        super().__init__(lower, upper, size=size, integer=integer)
        self.A_ub, self.b_ub = self._rows(A_ub, b_ub, "ub")
        self.A_eq, self.b_eq = self._rows(A_eq, b_eq, "eq")
        self._narrow()
        self.center()  # Refuses an empty set at once.

    def violation(self, x: Array) -> str | None:
        if reason := super().violation(x):
            return reason
        for name, rows, limits in [("ub", self.A_ub, self.b_ub), ("eq", self.A_eq, self.b_eq)]:
            excess = rows @ x - limits if name == "ub" else np.abs(rows @ x - limits)
            margin = _TOLERANCE * (np.abs(rows) @ (1 + np.abs(x)))
            if (broken := np.flatnonzero(excess > margin)).size:
                return f"row {broken[0]} of A_{name} is out by {excess[broken[0]]:g}"
        return None

    def project(self, x: ArrayLike) -> Array:
        boxed = super().project(x)
        if self._holds_exactly(boxed) and boxed in self:
            return boxed
        x = np.asarray(x, dtype=float)
        rounds = self.whole.any()
        nearest = self._nearest_integer(x) if rounds else self._nearest(x)
        if nearest is not None and not rounds and super().project(nearest) not in self:
            nearest = self._nearest(nearest)  # From far away, the first pass loses digits.
        if nearest is None or (nearest := super().project(nearest)) not in self:
            raise InfeasibleError(_EMPTY)
        return nearest

    def _rows(self, A: ArrayLike | None, b: ArrayLike | None, name: str) -> tuple[Array, Array]:
        rows = np.empty((0, self.size)) if A is None else np.atleast_2d(_numbers(A, f"A_{name}"))
        limits = np.empty(0) if b is None else np.atleast_1d(_numbers(b, f"b_{name}"))
        if rows.shape != (*limits.shape, self.size):
            raise InputError(f"A_{name} needs {self.size} columns and a row for each of b_{name}")
        if not (np.isfinite(rows).all() and np.isfinite(limits).all()):
            raise InputError(f"A_{name} and b_{name} must be finite")
        return rows, limits

    def _one_sided(self) -> tuple[Array, Array]:
        rows = np.vstack([self.A_ub, self.A_eq, -self.A_eq])
        return rows, np.concatenate([self.b_ub, self.b_eq, -self.b_eq])

    def _holds_exactly(self, x: Array) -> bool:
        # Stricter than ``in``, or a search could creep outwards by the tolerance at each step.
        rows, limits = self._one_sided()
        return bool((rows @ x - limits <= _ROUNDING * (np.abs(rows) @ np.abs(x))).all())

    def _narrow(self) -> None:
        for row, limit in [*zip(*self._one_sided(), strict=True)] * 2:
            used = np.flatnonzero(row)
            weights, lower, upper = row[used], self.lower[used], self.upper[used]
            least = weights * np.where(weights > 0, lower, upper)
            endless = np.isinf(least)
            least[endless] = 0
            bound = (limit - least.sum() + least) / weights
            known = endless.sum() == endless  # No other term of the row can fall without end.
            margin = np.sign(weights) * _TOLERANCE * (1 + np.abs(bound))
            rounded = np.where(weights > 0, np.floor(bound + margin), np.ceil(bound + margin))
            bound = np.where(self.whole[used], rounded, bound)
            bound = np.clip(bound, lower, upper)
            self.upper[used] = np.where(known & (weights > 0), bound, upper)
            self.lower[used] = np.where(known & (weights < 0), bound, lower)

    def _nearest(self, x: Array) -> Array | None:
        # Lawson and Hanson's least-distance programme, within the plane of the equalities.
        from scipy.linalg import null_space
        from scipy.optimize import nnls

        basis = eye = np.eye(self.size)
        if len(self.b_eq):
            x = x + np.linalg.lstsq(self.A_eq, self.b_eq - self.A_eq @ x)[0]
            basis = null_space(self.A_eq)
        rows = np.vstack([self.A_ub, eye, -eye])
        excess = rows @ x - np.concatenate([self.b_ub, self.upper, -self.lower])
        norms = np.linalg.norm(rows @ basis, axis=1)
        kept = np.isfinite(excess) & (norms > 1e-12 * np.linalg.norm(rows, axis=1))
        rows, excess = (rows @ basis)[kept] / norms[kept, None], excess[kept] / norms[kept]
        # Rows that leave no room between them would seem to cross, by a rounding error.
        excess -= _ROUNDING * (np.abs(x).max() + excess.max(initial=0))
        if (scale := excess.max(initial=0)) == 0:
            return x
        system = np.vstack([-rows.T, excess / scale])
        target = np.append(np.zeros(basis.shape[1]), 1)
        residual = system @ nnls(system, target, maxiter=50 * len(excess))[0] - target
        if abs(residual[-1]) < 1e-14:
            return None
        return np.asarray(x - scale * basis @ residual[:-1] / residual[-1])

    def _nearest_integer(self, x: Array) -> Array | None:
        from scipy.optimize import linprog

        # The second half of the variables are the distances |y − x|.
        eye, ones = np.eye(self.size), np.ones(self.size)
        found = linprog(
            np.append(0 * ones, ones),
            np.block([[self.A_ub, 0 * self.A_ub], [eye, -eye], [-eye, -eye]]),
            np.concatenate([self.b_ub, x, -x]),
            np.hstack([self.A_eq, 0 * self.A_eq]),
            self.b_eq,
            [*zip(self.lower, self.upper, strict=True), *[(0, None)] * self.size],
            integrality=np.append(self.whole, 0 * ones),
        )
        return found.x[: self.size] if found.success else None


def _numbers(given: ArrayLike, name: str) -> Array:
    try:
        if given is not None:
            return np.array(given, dtype=float)
    except (TypeError, ValueError):
        pass
    kind = "a table of numbers" if name.startswith("A_") else "one or more numbers"
    raise InputError(f"{name} must be {kind}, not {given!r}")
