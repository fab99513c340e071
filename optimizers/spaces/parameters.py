"""Feasible sets whose variables have names: whole, real or one of a list, mixed freely."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from desim.errors import InputError, unknown_name
from desim.optimizers.spaces import Polytope
from desim.types import Array


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    _: KW_ONLY
    log: bool = False

    def __post_init__(self) -> None:
        if not self.low <= self.high:
            raise InputError(f"{self} has its lower bound above its upper one")
        if self.log and not 0 < self.low <= self.high < math.inf:
            raise InputError(f"{self} is on a log scale, so it needs positive, finite bounds")

    def __repr__(self) -> str:
        scale = ", log=True" if self.log else ""
        return f"{type(self).__name__}({self.low}, {self.high}{scale})"


class Integer(_Range):
    """A whole number from ``low`` to ``high``, both included. The model receives an ``int``."""


class Real(_Range):
    """A number from ``low`` to ``high``. The model receives a ``float``.

    With ``log=True`` a search moves by ratios, which suits a range of several powers of ten.
    """


class Choice:
    """One of some values of any type, in no order: ``Choice(["fifo", "shortest first"])``."""

    def __init__(self, *options: Any) -> None:
        if len(options) == 1 and isinstance(options[0], Iterable):
            options = options if isinstance(options[0], str) else tuple(options[0])
        if not options:
            raise InputError("a Choice needs at least one option")
        self.options = tuple(_in_python(option) for option in options)

    def __repr__(self) -> str:
        return f"Choice({list(self.options)})"


@dataclass(frozen=True)
class Total:
    """A linear limit on some ``Parameters``: on their sum or, given a mapping, a weighted sum.

    >>> Total(["nurses", "doctors"], at_most=10).weights
    {'nurses': 1.0, 'doctors': 1.0}
    """

    of: Sequence[str] | Mapping[str, float]
    _: KW_ONLY
    at_least: float | None = None
    at_most: float | None = None
    exactly: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.of, str):
            raise InputError(f"a Total takes a list of names, not {self.of!r}")
        if self.at_least is None and self.at_most is None and self.exactly is None:
            raise InputError("a Total needs at_least, at_most or exactly")

    @property
    def weights(self) -> dict[str, float]:
        """What one unit of each parameter adds to the total."""
        return dict(self.of) if isinstance(self.of, Mapping) else dict.fromkeys(self.of, 1.0)

    def __str__(self) -> str:
        terms = [name if w == 1 else f"{w:g} × {name}" for name, w in self.weights.items()]
        return " + ".join(terms)


class Parameters(Polytope):
    """Named decisions, which reach the model as keywords.

    Arguments before the keywords are ``Total`` limits, or mappings for names such as
    ``"g.nurses"`` that cannot be keywords. To an optimiser a decision is still a vector, in this
    order, in which a ``Choice`` is the position of its option.

    >>> limit = Total(["day", "night"], at_most=9)
    >>> space = Parameters(limit, day=Integer(1, 8), night=Integer(1, 8))
    >>> space.decode(space.project([7, 4]))["day"] <= 7
    True
    """

    named = True

    def __init__(
        self,
        /,
        *limits: Total | Mapping[str, Integer | Real | Choice],
        **variables: Integer | Real | Choice,
    ) -> None:
        self.variables: dict[str, Integer | Real | Choice] = {}
        self.limits: list[Total] = []
        for given in (*limits, variables):
            if isinstance(given, Total):
                self.limits.append(given)
            elif isinstance(given, Mapping):
                self.variables.update(given)
            else:
                raise InputError(f"Parameters takes Total limits and name=kind, not {given!r}")
        if not self.variables:
            raise InputError("Parameters needs at least one, such as nurses=Integer(1, 8)")
        lower, upper = zip(*map(_bounds, self.names, self.variables.values()), strict=True)
        whole = [not isinstance(kind, Real) for kind in self.variables.values()]
        super().__init__(lower, upper, integer=whole, **self._linear_limits())

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.variables)

    @property
    def logarithmic(self) -> Array:
        return np.array([getattr(kind, "log", False) for kind in self.variables.values()])

    @property
    def categorical(self) -> Array:
        return np.array([isinstance(kind, Choice) for kind in self.variables.values()])

    def decode(self, x: Array) -> dict[str, Any]:
        values = super().decode(x)
        for name, kind in self.variables.items():
            if isinstance(kind, Choice):
                values[name] = kind.options[int(values[name])]
        return values

    def encode(self, values: Mapping[str, Any]) -> Array:
        numbers = dict(values)
        for name, kind in self.variables.items():
            if isinstance(kind, Choice) and name in values:
                if values[name] not in kind.options:
                    raise InputError(f"{name} is one of {kind.options}, not {values[name]!r}")
                numbers[name] = kind.options.index(values[name])
        return super().encode(numbers)

    def violation(self, x: Array) -> str | None:
        reason = super().violation(x)
        if reason is None or not reason.startswith("row "):
            return reason
        totals = (f"{limit} = {self._row(limit) @ x:g}" for limit in self.limits)
        return f"it breaks a Total: {', '.join(totals)}"

    def center(self) -> Array:
        middle, log = super().center().astype(float), self.logarithmic
        middle[log] = np.sqrt(self.lower[log] * self.upper[log])
        middle[self.categorical] = 0
        return self.project(middle)

    def random(self, rng: np.random.Generator) -> Array:
        x, log = super().random(rng).astype(float), self.logarithmic
        x[log] = np.exp(rng.uniform(np.log(self.lower[log]), np.log(self.upper[log])))
        return self.project(x)

    def __repr__(self) -> str:
        parts = [*map(repr, self.limits), *(f"{k}={v}" for k, v in self.variables.items())]
        return f"Parameters({', '.join(parts)})"

    def _row(self, limit: Total) -> Array:
        for name in limit.weights:
            if name not in self.variables:
                raise unknown_name("parameter", name, self.names)
            if isinstance(self.variables[name], Choice):
                raise InputError(f"{name} is a Choice, so it cannot be part of a Total")
        return np.array([limit.weights.get(name, 0.0) for name in self.names])

    def _linear_limits(self) -> dict[str, Any]:
        rows: dict[str, list[Array]] = {"A_ub": [], "A_eq": []}
        bounds: dict[str, list[float]] = {"b_ub": [], "b_eq": []}
        for limit in self.limits:
            sides = [("ub", 1, limit.at_most), ("ub", -1, limit.at_least), ("eq", 1, limit.exactly)]
            for side, sign, bound in sides:
                if bound is not None:
                    rows[f"A_{side}"].append(sign * self._row(limit))
                    bounds[f"b_{side}"].append(sign * bound)
        size = len(self.variables)
        return {name: np.reshape(each, (-1, size)) for name, each in rows.items()} | bounds


def _bounds(name: str, kind: Integer | Real | Choice) -> tuple[float, float]:
    if isinstance(kind, Choice):
        return 0, len(kind.options) - 1
    if not isinstance(kind, Integer | Real):
        raise InputError(f"{name} must be an Integer, a Real or a Choice, not {kind!r}")
    return kind.low, kind.high


def _in_python(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
