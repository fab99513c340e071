"""Arrays of numbers with gradients, and NumPy's functions on them."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from desim.dual.lost import lost
from desim.dual.number import Dual
from desim.dual.rules import STEPWISE, partial
from desim.types import Array


def _larger(first: Any, second: Any) -> Any:
    return second if second > first or second != second else first  # NaN wins, as in NumPy.


def _smaller(first: Any, second: Any) -> Any:
    return second if second < first or second != second else first


# NumPy's loops over objects do these by Python's operators.
_OPERATORS: dict[np.ufunc, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.positive: operator.pos,
    np.conjugate: operator.pos,
    np.absolute: abs,
    np.maximum: _larger,
    np.minimum: _smaller,
}
_ARITHMETIC = {np.add, np.subtract, np.multiply, np.divide}
_EXTREMES = {
    "maximum": np.frompyfunc(_larger, 2, 1),
    "minimum": np.frompyfunc(_smaller, 2, 1),
    "clip": np.frompyfunc(lambda x, low, high: _smaller(_larger(x, low), high), 3, 1),
}
_MAKERS = {np.array, np.asarray, np.asanyarray, np.zeros, np.ones, np.empty, np.full, np.fromiter}
_FLAT = {np.searchsorted, np.digitize, np.isclose, np.allclose, np.round, np.around}
_FLAT |= {np.argsort, np.argmin, np.argmax, np.isin, np.isposinf, np.isneginf}


class DualArray(np.ndarray[Any, Any]):
    """An array of objects, ``Dual`` or plain, on which NumPy's functions keep the gradients."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        return apply_function(function, inputs, options)

    def __getitem__(self, key: Any) -> Any:
        return _as_numpy(super().__getitem__(key))

    def tolist(self) -> Any:
        if self.ndim > 1:
            return [row.tolist() for row in self]
        items = super().tolist()
        return [_as_python(each) for each in items] if self.ndim else _as_python(items)

    def astype(self, dtype: Any, *rest: Any, **options: Any) -> Any:
        if np.dtype(dtype).kind in "fO":
            return self.copy()
        return np.asarray(self).astype(dtype, *rest, **options)

    def round(self, decimals: Any = 0, out: Any = None) -> Any:
        return value_of(self).round(decimals, out)


def variables(x: ArrayLike) -> DualArray:
    """``x`` as the variables of differentiation."""
    values = np.asarray(x, dtype=float)
    return _join(values, np.eye(values.size))


def has_dual(thing: Any) -> bool:
    """Whether a number, or any element of an array, list or tuple, carries a gradient."""
    if isinstance(thing, np.ndarray):
        return thing.dtype == object and Dual in map(type, thing.flat)
    return any(map(has_dual, thing)) if isinstance(thing, list | tuple) else type(thing) is Dual


def value_of(thing: Any) -> Any:
    """Return a number, array, list or tuple without its gradients. Anything plain is unchanged."""
    if type(thing) is Dual:
        return thing.value
    if type(thing) in (list, tuple):
        return type(thing)(map(value_of, thing))
    if not (isinstance(thing, DualArray) or (isinstance(thing, np.ndarray) and has_dual(thing))):
        return thing
    values = [each.value if type(each) is Dual else each for each in thing.flat]
    numeric = all(issubclass(kind, int | float | np.number) for kind in set(map(type, values)))
    return np.fromiter(values, float if numeric else object, len(values)).reshape(thing.shape)


def gradient_of(number: Any, size: int) -> Array:
    """The gradient of a number, which is ``size`` zeros if the number is plain."""
    return number.gradient if type(number) is Dual else np.zeros(size)


def as_numbers(values: Any) -> Array:
    """An array of floats, unless that would lose a gradient."""
    numbers = np.asarray(values)
    return numbers.view(DualArray) if has_dual(numbers) else np.asarray(numbers, dtype=float)


def mod(first: Any, second: Any) -> Any:
    """``first % second``."""
    return _chain(np.remainder, (first, second))


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: Sequence[Any], options: Any) -> Any:
    """What ``__array_ufunc__`` does, for numbers and arrays alike."""
    call = method == "__call__"
    if call and not options and ufunc in _OPERATORS:
        if all(isinstance(each, Dual | float | int | np.generic) for each in inputs):
            return _as_numpy(_OPERATORS[ufunc](*map(_operand, inputs)))
        if ufunc in _ARITHMETIC and not any(map(_holds_objects, inputs)):
            return _chain(ufunc, inputs)  # One Dual and many floats: far faster as a whole.
    if options.get("dtype") is not None and np.dtype(options["dtype"]).kind == "f":
        del options["dtype"]
    out = options["out"][0] if "out" in options else inputs[0] if method == "at" else None
    if out is not None and out.dtype.kind == "f" and has_dual(list(inputs)):
        raise lost("an array of floats cannot hold a gradient")
    if call and ufunc not in _OPERATORS and ufunc.signature is None and ufunc.__name__ != "clip":
        result = _chain(ufunc, inputs)
        if out is not None:
            np.copyto(np.asarray(out), np.asarray(result), where=options.get("where", True))
    else:
        if "out" in options:
            options["out"] = tuple(map(_bare, options["out"]))
        operands = [_bare(each) for each in inputs]
        if ufunc.__name__ in _EXTREMES and any(map(_has_nan, inputs)):
            ufunc = _EXTREMES[ufunc.__name__]  # NumPy's own loop over objects would drop the NaN.
        result = getattr(ufunc, method)(*operands, **options)
    return _wrap(result) if out is None else out


def apply_function(function: Any, inputs: Sequence[Any], options: Any) -> Any:
    """What ``__array_function__`` does, for numbers and arrays alike."""
    if function in _FLAT:
        return function(*value_of(inputs), **{k: value_of(v) for k, v in options.items()})
    if function in _SPECIAL:
        return _SPECIAL[function](*inputs, **options)
    if function in _MAKERS:  # These come here only for like=x.
        if function in (np.zeros, np.ones, np.empty) or not has_dual([*inputs, *options.values()]):
            made = function(*inputs, **options)
            return _wrap(made.astype(object)) if made.dtype.kind == "f" else made
        first = inputs[: 2 if function is np.full else 1]
        return function(*first, **options | {"dtype": object}).view(DualArray)
    result = _wrap(function._implementation(*inputs, **options))
    return result[()] if function is np.where and isinstance(result, DualArray) else result


def _chain(ufunc: np.ufunc, inputs: Sequence[Any]) -> Any:
    """The chain rule for an elementwise function."""
    if ufunc.__name__ in ("real", "imag"):  # From NumPy 2.5, var and std call these on objects.
        return inputs[0] * (ufunc.__name__ == "real")
    arrays = [each if type(each) is Dual else np.asarray(each) for each in inputs]
    values = [np.asarray(value_of(each), dtype=float)[()] for each in arrays]
    result = ufunc(*values)
    if ufunc.nout > 1:
        raise lost(f"np.{ufunc.__name__} has no gradient here", "use // and %")
    if ufunc in STEPWISE or result.dtype.kind != "f":
        return result
    total = None
    with np.errstate(all="ignore"):
        for index, each in enumerate(arrays):
            if (inner := _gradients(each)) is not None:
                outer = np.asarray(partial(ufunc, index, result, values))[..., None]
                term = outer * inner
                if not np.isfinite(outer).all():
                    # What does not move adds nothing, even at the infinite slope of sqrt(0).
                    term = np.where(inner == 0, 0.0, term)
                total = term if total is None else total + term
    if total is None:
        return result
    return _join(result, total) if result.ndim else Dual(np.float64(result), total)


def _gradients(thing: Any) -> Array | None:
    """The gradients of a number or an array, along a last axis; None if it has none."""
    if type(thing) is Dual:
        return thing.gradient
    if not has_dual(thing):
        return None
    zero = np.zeros_like(next(each for each in thing.flat if type(each) is Dual).gradient)
    rows = [each.gradient if type(each) is Dual else zero for each in thing.flat]
    return np.array(rows).reshape(*thing.shape, zero.size)


def _join(values: Array, gradients: Array) -> DualArray:
    size = gradients.shape[-1]
    if gradients.shape[:-1] != values.shape:
        gradients = np.broadcast_to(gradients, (*values.shape, size))
    duals = map(Dual, values.ravel(), gradients.reshape(values.size, size))
    return np.fromiter(duals, object, values.size).reshape(values.shape).view(DualArray)


def _as_numpy(number: Any) -> Any:
    """A result of NumPy's is its own float, whose comparisons, unlike Python's, ``~`` negates."""
    if type(number) is float:
        return np.float64(number)
    if type(number) is Dual and type(number.value) is float:
        return Dual(np.float64(number.value), number.gradient)
    return number


def _as_python(number: Any) -> Any:
    return number.item() if isinstance(number, Dual | np.generic) else number


def _operand(number: Any) -> Any:
    """The number in a form whose operators neither call NumPy back nor raise where it would not."""
    if isinstance(number, np.generic):
        return number.item()
    return _as_numpy(number) if type(number) is Dual else number


def _has_nan(thing: Any) -> bool:
    values = value_of(thing)
    return bool(np.any(values != values))


def _holds_objects(thing: Any) -> bool:
    return type(thing) is not Dual and np.asarray(thing).dtype == object


def _bare(thing: Any) -> Any:
    """The same numbers in a form that NumPy will not hand back to us."""
    return np.asarray(thing) if isinstance(thing, Dual | DualArray) else thing


def _wrap(result: Any) -> Any:
    if isinstance(result, np.ndarray):
        if result.dtype == object:
            return result.view(DualArray)
        return np.asarray(result)
    if type(result) in (list, tuple):
        return type(result)(map(_wrap, result))
    return _as_numpy(result)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = map(as_numbers, (x, xp, fp))
    at, knots = np.atleast_1d(value_of(x)), value_of(xp)
    result = np.empty(at.shape, object).view(DualArray)
    result[...] = fp[-1]
    result[at < knots[0]] = fp[0] if left is None else left
    result[at > knots[-1]] = fp[-1] if right is None else right
    inside = (at >= knots[0]) & (at < knots[-1])
    i = np.searchsorted(knots, at[inside], side="right") - 1
    slope = (fp[i + 1] - fp[i]) / (xp[i + 1] - xp[i])
    result[inside] = fp[i] + slope * (np.atleast_1d(x)[inside] - xp[i])
    return result if x.ndim else result[0]


def _bincount(bins: Any, weights: Any = None, minlength: int = 0) -> Any:
    totals = np.zeros(len(np.bincount(bins, minlength=minlength))).astype(object)
    np.add.at(totals, bins, np.asarray(weights))
    return _wrap(totals)


def _average(a: Any, axis: Any = None, weights: Any = None, **options: Any) -> Any:
    if weights is None:
        return np.mean(a, axis, **options)
    a, weights = as_numbers(a), as_numbers(weights)
    if weights.shape != a.shape:
        weights = np.expand_dims(weights, tuple(i for i in range(a.ndim) if i != axis % a.ndim))
    return (a * weights).sum(axis, **options) / weights.sum(axis, **options)


def _quantile(function: Any, a: Any, q: Any, *rest: Any, **options: Any) -> Any:
    # NumPy interpolates between objects only if there is a list of levels.
    result = _wrap(function._implementation(as_numbers(a), np.atleast_1d(q), *rest, **options))
    return result if np.ndim(q) else result[0]


def _norm(x: Any, *rest: Any, **options: Any) -> Any:
    # NumPy asks each element for its own square root, which a float does not have.
    x = as_numbers(x)
    if (gradients := _gradients(x)) is not None:
        x = _join(value_of(x), gradients)
    return _wrap(np.linalg.norm(np.asarray(x), *rest, **options))


_SPECIAL: dict[Any, Callable[..., Any]] = {
    np.interp: _interp,
    np.bincount: _bincount,
    np.average: _average,
    np.linalg.norm: _norm,
    np.quantile: functools.partial(_quantile, np.quantile),
    np.percentile: functools.partial(_quantile, np.percentile),
}
