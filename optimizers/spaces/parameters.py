"""Feasible sets whose variables have names: whole, real or one of a list, mixed freely."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np

from desim.errors import InputError
from desim.optimizers.spaces import FixedSum, Polytope
from desim.problem.space import Space
from desim.server_pool.roster import Shift
from desim.server_pool.rota import Rota, cover_of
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


class Headcount:
    """A rota: a whole number of people on each of some shifts. The model receives a ``Schedule``.

    It suits ``NAME.capacity``, and any parameter that becomes the capacity of a ``Resource``. In a
    start, a cost or a ``Total``, one number stands for all its shifts, and a list for each.

    Args:
        most: on one shift, or a list with a number for each. So is ``least``.
        cycle: the time after which the shifts repeat. They may then run over its end.

    >>> from desim import Shift
    >>> space = Parameters(nurses=Headcount([Shift(8, 20), Shift(18, 32)], most=5, cycle=24))
    >>> rota = space.decode(space.encode({"nurses": [3, 1]}))["nurses"]
    >>> rota.staff, rota.at(19), rota.at(27)
    ([3, 1], 4, 1)
    """

    def __init__(
        self,
        shifts: Sequence[Shift],
        *,
        most: float | Sequence[float] = math.inf,
        least: float | Sequence[float] = 0,
        cycle: float | None = None,
    ) -> None:
        self.shifts = tuple(shifts) if isinstance(shifts, Iterable) else ()
        if not self.shifts or not all(isinstance(each, Shift) for each in self.shifts):
            raise InputError(f"a Headcount takes a list of desim.Shift, not {shifts!r}")
        self.cycle = cycle
        self.least = self.for_each_shift(least, "`least=`")
        self.most = self.for_each_shift(most, "`most=`")
        if min(self.least) < 0:
            raise InputError(f"a Headcount cannot have `least={least!r}` people on a shift")
        cover_of(self.shifts, cycle)

    def for_each_shift(self, given: Any, what: str) -> list[float]:
        """Return a number for each shift, from one number, a list or a rota."""
        count = len(self.shifts)
        try:
            numbers = np.asarray(given.staff if isinstance(given, Rota) else given, float)
            return list(np.broadcast_to(numbers, count).tolist())
        except (TypeError, ValueError):
            raise InputError(
                f"{what} needs a number, or one for each of {count} shifts, not {given!r}"
            ) from None

    def __repr__(self) -> str:
        return f"Headcount({len(self.shifts)} shifts)"


Kind: TypeAlias = Integer | Real | Choice | Headcount


@dataclass(frozen=True)
class Total:
    """A linear limit on some ``Parameters``: on their sum or, given a mapping, a weighted sum.

    >>> Total(["nurses", "doctors"], at_most=10).weights
    {'nurses': 1.0, 'doctors': 1.0}
    """

    of: Sequence[str] | Mapping[str, Any]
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
    def weights(self) -> dict[str, Any]:
        """What one unit of each parameter adds to the total."""
        return dict(self.of) if isinstance(self.of, Mapping) else dict.fromkeys(self.of, 1.0)

    def __str__(self) -> str:
        terms = []
        for name, weight in self.weights.items():
            shown = str(weight) if np.ndim(weight) else f"{weight:g}"
            terms.append(name if shown == "1" else f"{shown} × {name}")
        return " + ".join(terms)


class Parameters(Polytope):
    """Named decisions, which reach the model as keywords.

    Arguments before the keywords are ``Total`` limits, or mappings for names such as
    ``"g.nurses"`` that cannot be keywords. To an optimiser a decision is still a vector, in this
    order, in which a ``Choice`` is the position of its option, and a ``Headcount`` a number for
    each shift.

    >>> limit = Total(["day", "night"], at_most=9)
    >>> space = Parameters(limit, day=Integer(1, 8), night=Integer(1, 8))
    >>> space.decode(space.project([7, 4]))["day"] <= 7
    True
    """

    named = True

    def __init__(
        self,
        /,
        *limits: Total | Mapping[str, Kind],
        **variables: Kind,
    ) -> None:
        self.variables: dict[str, Kind] = {}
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
        self._kinds: dict[str, Integer | Real | Choice] = {}
        self._keywords: dict[str, list[int]] = {}
        for name, kind in self.variables.items():
            first = len(self._kinds)
            self._kinds |= _single_variables(name, kind)
            self._keywords[name] = list(range(first, len(self._kinds)))
        lower, upper = zip(*map(_bounds, self.names, self._kinds.values()), strict=True)
        whole = [not isinstance(kind, Real) for kind in self._kinds.values()]
        self.lower = np.array(lower)  # The limits need the size.
        super().__init__(lower, upper, integer=whole, **self._linear_limits())

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._kinds)

    @property
    def keywords(self) -> dict[str, list[int]]:
        return self._keywords

    @property
    def logarithmic(self) -> Array:
        return np.array([getattr(kind, "log", False) for kind in self._kinds.values()])

    @property
    def categorical(self) -> Array:
        return np.array([isinstance(kind, Choice) for kind in self._kinds.values()])

    def decode(self, x: Array) -> dict[str, Any]:
        numbers = list(super().decode(x).values())
        values = {}
        for name, kind in self.variables.items():
            own = [numbers[place] for place in self._keywords[name]]
            if isinstance(kind, Headcount):
                values[name] = Rota(kind.shifts, own, kind.cycle)
            elif isinstance(kind, Choice):
                values[name] = kind.options[int(own[0])]
            else:
                values[name] = own[0]
        return values

    def encode(self, values: Mapping[str, Any]) -> Array:
        numbers = dict(values)
        for name, kind in self.variables.items():
            if isinstance(kind, Choice) and name in values:
                if values[name] not in kind.options:
                    raise InputError(f"{name} is one of {kind.options}, not {values[name]!r}")
                numbers[name] = kind.options.index(values[name])
            if isinstance(kind, Headcount) and name in values:
                staff = kind.for_each_shift(numbers.pop(name), name)
                numbers = dict(zip(_single_variables(name, kind), staff, strict=True)) | numbers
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
            if isinstance(self.variables.get(name), Choice):
                raise InputError(f"{name} is a Choice, so it cannot be part of a Total")
        return self.weights(limit.weights)

    def _linear_limits(self) -> dict[str, Any]:
        rows: dict[str, list[Array]] = {"A_ub": [], "A_eq": []}
        bounds: dict[str, list[float]] = {"b_ub": [], "b_eq": []}
        for limit in self.limits:
            sides = [("ub", 1, limit.at_most), ("ub", -1, limit.at_least), ("eq", 1, limit.exactly)]
            for side, sign, bound in sides:
                if bound is not None:
                    rows[f"A_{side}"].append(sign * self._row(limit))
                    bounds[f"b_{side}"].append(sign * bound)
        return {name: np.reshape(each, (-1, self.size)) for name, each in rows.items()} | bounds


def with_total(space: Space, weights: Array, most: float) -> Polytope:
    """Return the same feasible set with one more limit on a weighted sum."""
    if isinstance(space, Parameters):
        of = {name: each for name, each in zip(space.names, weights.tolist(), strict=True) if each}
        return Parameters(*space.limits, Total(of, at_most=most), space.variables)
    rows: dict[str, Any] = {"A_ub": [weights], "b_ub": [most]}
    if isinstance(space, Polytope):
        rows = {"A_ub": [*space.A_ub, weights], "b_ub": [*space.b_ub, most]}
        rows |= {"A_eq": space.A_eq, "b_eq": space.b_eq}
    elif isinstance(space, FixedSum):
        rows |= {"A_eq": [np.ones(space.size)], "b_eq": [space.total]}
    return Polytope(space.lower, space.upper, integer=space.whole.tolist(), **rows)


def _single_variables(name: str, kind: Kind) -> dict[str, Integer | Real | Choice]:
    if not isinstance(kind, Headcount):
        return {name: kind}
    bounds = zip(kind.least, kind.most, strict=True)
    return {f"{name}[{shift}]": Integer(*each) for shift, each in enumerate(bounds)}


def _bounds(name: str, kind: Integer | Real | Choice) -> tuple[float, float]:
    if isinstance(kind, Choice):
        return 0, len(kind.options) - 1
    if not isinstance(kind, Integer | Real):
        raise InputError(
            f"{name} must be an Integer, a Real, a Choice or a Headcount, not {kind!r}"
        )
    return kind.low, kind.high


def _in_python(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
