"""The partial derivatives of NumPy's elementwise functions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

STEPWISE = {np.floor, np.ceil, np.rint, np.trunc, np.sign, np.floor_divide, np.heaviside}

# One function for each argument, of the result y and all the arguments.
RULES: dict[np.ufunc, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    np.subtract: (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    np.multiply: (lambda y, a, b: b, lambda y, a, b: a),
    np.divide: (lambda y, a, b: 1 / b, lambda y, a, b: -y / b),
    np.power: (
        lambda y, a, b: np.where(b == 0, 0.0, b * a ** (b - 1.0)),
        lambda y, a, b: np.where(y == 0, 0.0, y * np.log(a)),
    ),
    np.remainder: (lambda y, a, b: 1.0, lambda y, a, b: -(a // b)),
    np.fmod: (lambda y, a, b: 1.0, lambda y, a, b: -np.trunc(a / b)),
    np.fmax: (lambda y, a, b: y == a, lambda y, a, b: y != a),
    np.fmin: (lambda y, a, b: y == a, lambda y, a, b: y != a),
    np.copysign: (lambda y, a, b: np.sign(y * a), lambda y, a, b: 0.0),
    np.hypot: (
        lambda y, a, b: np.where(y == 0, 0.0, a / y),
        lambda y, a, b: np.where(y == 0, 0.0, b / y),
    ),
    np.arctan2: (lambda y, a, b: b / (a * a + b * b), lambda y, a, b: -a / (a * a + b * b)),
    np.logaddexp: (lambda y, a, b: np.exp(a - y), lambda y, a, b: np.exp(b - y)),
    np.fabs: (lambda y, a: np.sign(a),),
    np.square: (lambda y, a: 2 * a,),
    np.reciprocal: (lambda y, a: -y * y,),
    np.sqrt: (lambda y, a: 0.5 / y,),
    np.cbrt: (lambda y, a: 1 / (3 * y * y),),
    np.exp: (lambda y, a: y,),
    np.exp2: (lambda y, a: y * np.log(2),),
    np.expm1: (lambda y, a: np.exp(a),),
    np.log: (lambda y, a: 1 / a,),
    np.log2: (lambda y, a: 1 / (a * np.log(2)),),
    np.log10: (lambda y, a: 1 / (a * np.log(10)),),
    np.log1p: (lambda y, a: 1 / (1 + a),),
    np.sin: (lambda y, a: np.cos(a),),
    np.cos: (lambda y, a: -np.sin(a),),
    np.tan: (lambda y, a: 1 + y * y,),
    np.arcsin: (lambda y, a: 1 / np.sqrt(1 - a * a),),
    np.arccos: (lambda y, a: -1 / np.sqrt(1 - a * a),),
    np.arctan: (lambda y, a: 1 / (1 + a * a),),
    np.sinh: (lambda y, a: np.cosh(a),),
    np.cosh: (lambda y, a: np.sinh(a),),
    np.tanh: (lambda y, a: 1 - y * y,),
    np.arcsinh: (lambda y, a: 1 / np.cosh(y),),
    np.arccosh: (lambda y, a: 1 / np.sinh(y),),
    np.arctanh: (lambda y, a: 1 / (1 - a * a),),
    np.radians: (lambda y, a: np.pi / 180,),
    np.degrees: (lambda y, a: 180 / np.pi,),
}
RULES |= {
    np.float_power: RULES[np.power],
    np.deg2rad: RULES[np.radians],
    np.rad2deg: RULES[np.degrees],
}


def partial(ufunc: np.ufunc, index: int, result: Any, arguments: Sequence[Any]) -> Any:
    """The derivative of ``ufunc`` in one argument; numerical for the likes of scipy.special."""
    if ufunc in RULES:
        return RULES[ufunc][index](result, *arguments)
    at = arguments[index]
    step = 1e-6 * np.where(at == 0, 1.0, np.abs(at))
    ahead, behind = (
        ufunc(*arguments[:index], at + move, *arguments[index + 1 :]) for move in (step, -step)
    )
    return (ahead - behind) / (2 * step)
