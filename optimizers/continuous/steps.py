"""Step rules: how far each step of a gradient search goes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from desim.errors import InputError


class StepRule(ABC):
    """Subclass this and write ``size``. A size of 0.1 moves a variable a tenth of its range."""

    @abstractmethod
    def size(self, steps: int, reversals: int) -> float:
        """Return the next size, after ``steps`` steps of which ``reversals`` turned back."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


@dataclass(frozen=True)
class PowerSteps(StepRule):
    """``first / (1 + steps / delay) ** power``. A power of 0 is constant, and 1 harmonic.

    >>> PowerSteps(0.2, power=1).size(steps=3, reversals=0)
    0.05
    """

    first: float = 0.1
    power: float = 0.5
    delay: float = 1.0

    def __post_init__(self) -> None:
        name = type(self).__name__
        for setting in ("first", "delay"):
            if not 0 < (value := getattr(self, setting)) < math.inf:
                raise InputError(f"{name} needs a positive {setting}, not {value}")
        if not 0 <= self.power <= 1:
            raise InputError(f"{name} needs a power from 0 to 1, not {self.power}")

    def size(self, steps: int, reversals: int) -> float:
        return float(self.first / (1 + steps / self.delay) ** self.power)


@dataclass(frozen=True)
class KestenSteps(PowerSteps):
    """Kesten's rule: steps shrink only when the gradient turns back, so a long slope is quick."""

    def size(self, steps: int, reversals: int) -> float:
        return super().size(reversals, reversals)
