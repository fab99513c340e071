"""The one way in which desim compiles a function. Importing this imports numba."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(function: _F) -> _F:
    """Return the function compiled with numba, and cached wherever a folder can be written."""
    dispatcher: Any = numba.njit(nogil=True)(function)
    with suppress(RuntimeError):  # No folder can be written.
        dispatcher._cache = _Cache(function)
    return cast(_F, dispatcher)


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's cache, which here only ever saves time: it is never stale, and never fails.

    numba watches a function's own file alone, though it freezes into the machine code whatever
    the function takes from other files.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is written first, and may now point to the code of an older version.
            self._forget()

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        frozen = "\n".join(_frozen_into(self._py_func, set()))
        return (*super()._index_key(sig, codegen), hashlib.sha256(frozen.encode()).hexdigest())

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


def _frozen_into(function: Any, seen: set[Any]) -> Iterator[str]:
    """Describe a function's code and the globals that it reads, through all that it calls."""
    if function in seen:
        return
    seen.add(function)
    codes = list(_codes(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    for code in codes:
        yield f"{code.co_code.hex()} {code.co_names}"
        yield from _described(code.co_consts, seen)
    yield from _described(function.__defaults__, seen)
    for name in names:
        value = function.__globals__.get(name)
        if isinstance(value, ModuleType):
            # Not getattr, and not what is absent: libraries load some of their names lazily.
            value = tuple(filter(_is_frozen, map(vars(value).get, names)))
        yield from _described(value, seen)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _is_frozen(value: Any) -> bool:
    constants = (int, float, complex, str, tuple, np.generic, np.ndarray)
    return isinstance(value, constants) or hasattr(value, "py_func")


def _described(value: Any, seen: set[Any]) -> Iterator[str]:
    if hasattr(value, "py_func"):
        yield from _frozen_into(value.py_func, seen)
    elif isinstance(value, tuple):
        for item in value:
            yield from _described(item, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, type):  # A named tuple, or an enumeration.
        yield f"{getattr(value, '_fields', '')} {getattr(value, '__members__', '')}"
    elif _is_frozen(value):
        yield repr(value)
