"""How many replications a precision needs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from desim.errors import InputError
from desim.estimate import Estimate
from desim.experiments.columns import Outputs

Precision: TypeAlias = float | str | Mapping[str, float | str]

# Growing by at most double keeps one wild variance from spending everything, and by at least a
# tenth keeps a lucky one from ending the experiment.
_MOST_GROWTH = 2.0
_LEAST_GROWTH = 1.1


@dataclass(frozen=True)
class Target:
    """A half-width that is wanted, perhaps as a share of the mean."""

    size: float
    relative: bool

    @classmethod
    def of(cls, given: float | str) -> Target:
        text = str(given).strip()
        try:
            size = float(text.removesuffix("%"))
        except ValueError:
            size = math.nan
        if not 0 < size < math.inf:
            raise InputError(f'`precision=` takes a half-width such as 0.5 or "2%", not {given!r}')
        relative = text.endswith("%")
        return cls(size / 100 if relative else size, relative)

    def excess(self, estimate: Estimate | None) -> float:
        """The half-width as a multiple of that wanted. One that is in doubt counts double."""
        if estimate is None or not estimate.half_width:
            return 0.0
        wanted = self.size * abs(estimate.mean) if self.relative else self.size
        return estimate.half_width * (2 if estimate.doubt else 1) / wanted if wanted else math.inf

    def __str__(self) -> str:
        return f"± {100 * self.size:g}%" if self.relative else f"± {self.size:g}"


def targets(precision: Precision | None, main: Sequence[str]) -> dict[str, Target]:
    """Return the target for each measure. One that names no measure is for the ``main`` ones."""
    if precision is None:
        return {}
    if isinstance(precision, Mapping):
        return {name: Target.of(each) for name, each in precision.items()}
    return dict.fromkeys(main, Target.of(precision))


def shortfalls(wanted: Mapping[str, Target], outputs: Sequence[Outputs]) -> dict[str, float]:
    """Return how many times too wide each measure's interval is at its worst, if it is."""
    worst = {}
    for name, target in wanted.items():
        columns = [each.columns[name] for each in outputs if name in each.columns]
        worst[name] = max((target.excess(each.simulation) for each in columns), default=0)
    return {name: excess for name, excess in worst.items() if excess > 1}


def next_count(count: int, excess: float) -> int:
    """Return the replications to reach next, since a half-width shrinks as their square root."""
    return math.ceil(count * min(max(excess**2, _LEAST_GROWTH), _MOST_GROWTH))
