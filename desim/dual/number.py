"""A number with a gradient."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from desim.dual import array
from desim.dual.lost import lost, lost_in_float
from desim.dual.rules import RULES
from desim.types import Array

_REAL = (float, int, np.floating, np.integer, np.bool_)


class Dual:
    """A ``value`` and its ``gradient``. It compares as its value, and arithmetic keeps both.

    It is no subclass of ``float``, since ``math.sqrt`` would then take it and drop the gradient.
    The value is NumPy's float or Python's, as it would be in a plain run.
    Gradients are shared between numbers, so never change one in place.
    """

    __slots__ = ("gradient", "value")

    def __init__(self, value: float, gradient: Array) -> None:
        self.value = value
        self.gradient = gradient

    # The operators are written out because a simulation spends its time in them.
    def __add__(self, other: Any) -> Dual:
        if type(other) is Dual:
            return Dual(self.value + other.value, self.gradient + other.gradient)
        if isinstance(other, _REAL):
            return Dual(self.value + other, self.gradient)  # type: ignore[arg-type]
        return NotImplemented

    __radd__ = __add__

    def __sub__(self, other: Any) -> Dual:
        if type(other) is Dual:
            return Dual(self.value - other.value, self.gradient - other.gradient)
        return Dual(self.value - other, self.gradient) if _real(other) else NotImplemented

    def __rsub__(self, other: Any) -> Dual:
        return Dual(other - self.value, -self.gradient) if _real(other) else NotImplemented

    def __mul__(self, other: Any) -> Dual:
        if type(other) is Dual:
            gradient = self.gradient * other.value + other.gradient * self.value
            return Dual(self.value * other.value, gradient)
        return Dual(self.value * other, self.gradient * other) if _real(other) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Dual:
        if type(other) is Dual:
            ratio = self.value / other.value
            return Dual(ratio, (self.gradient - other.gradient * ratio) / other.value)
        return Dual(self.value / other, self.gradient / other) if _real(other) else NotImplemented

    def __rtruediv__(self, other: Any) -> Dual:
        if not _real(other):
            return NotImplemented
        ratio = other / self.value
        return Dual(ratio, self.gradient * (-ratio / self.value))

    def __pow__(self, other: Any) -> Any:
        if _real(other) and (self.value > 0 or other == 2):
            return Dual(self.value**other, self.gradient * (other * self.value ** (other - 1)))
        return np.power(self, other)  # type: ignore[call-overload]

    def __rpow__(self, other: Any) -> Any:
        return np.power(other, self)  # type: ignore[call-overload]

    def __mod__(self, other: Any) -> Any:
        return Dual(self.value % other, self.gradient) if _real(other) else array.mod(self, other)

    def __rmod__(self, other: Any) -> Any:
        return array.mod(other, self)

    def __floordiv__(self, other: Any) -> Any:
        return self.value // array.value_of(other)

    def __rfloordiv__(self, other: Any) -> Any:
        return array.value_of(other) // self.value

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __rdivmod__(self, other: Any) -> tuple[Any, Any]:
        return other // self, other % self

    def __neg__(self) -> Dual:
        return Dual(-self.value, -self.gradient)

    def __pos__(self) -> Dual:
        return self

    def __abs__(self) -> Dual:
        if self.value > 0:
            return self
        return Dual(abs(self.value), -self.gradient if self.value else 0 * self.gradient)

    def __lt__(self, other: Any) -> Any:
        return self.value < (other.value if type(other) is Dual else other)

    def __le__(self, other: Any) -> Any:
        return self.value <= (other.value if type(other) is Dual else other)

    def __gt__(self, other: Any) -> Any:
        return self.value > (other.value if type(other) is Dual else other)

    def __ge__(self, other: Any) -> Any:
        return self.value >= (other.value if type(other) is Dual else other)

    def __eq__(self, other: Any) -> Any:
        return self.value == (other.value if type(other) is Dual else other)

    def __ne__(self, other: Any) -> Any:
        return self.value != (other.value if type(other) is Dual else other)

    def __hash__(self) -> int:
        # With the value's own hash, a cache would answer with another number's gradient, or none.
        return hash((self.value, *self.gradient.tolist()))

    def __bool__(self) -> bool:
        return bool(self.value)

    # Rounding is flat between its jumps, so a plain number is the right result.
    def __int__(self) -> int:
        return int(self.value)

    __trunc__ = __int__

    def __floor__(self) -> int:
        return math.floor(self.value)

    def __ceil__(self) -> int:
        return math.ceil(self.value)

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

    def round(self, decimals: int = 0, out: None = None) -> float:
        return round(self.value, decimals)

    def __float__(self) -> NoReturn:
        raise lost_in_float()

    def __index__(self) -> NoReturn:
        raise lost("a number with a gradient serves as a count or an index", "write int(number)")

    def __format__(self, spec: str) -> str:
        return format(self.value, spec)

    def __str__(self) -> str:
        return str(self.value)

    def __repr__(self) -> str:
        return f"Dual({self.value!s}, {self.gradient.tolist()})"

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return array.apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        return array.apply_function(function, inputs, options)

    # What NumPy's scalars offer, and what its loops over objects call.
    def item(self) -> Dual:
        return Dual(float(self.value), self.gradient)

    conjugate = copy = sum = mean = __pos__
    real = property(__pos__)
    imag, ndim, shape, size = 0.0, 0, (), 1


def _real(number: Any) -> bool:
    return isinstance(number, _REAL)


def _method(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda *numbers: ufunc(*numbers)


for _ufunc in [*RULES, np.rint]:
    setattr(Dual, _ufunc.__name__, _method(_ufunc))
numbers.Real.register(Dual)
