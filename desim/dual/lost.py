"""What to tell someone whose code would drop a gradient."""

from __future__ import annotations

import os
import re
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from desim.errors import DesimError

_OPT_OUT = "Where the gradient does not matter, take desim.gradients.value_of(number)."
_RENAMED = {"fsum": "sum", "dist": "linalg.norm", "fabs": "abs", "pow": "power"}
_IN_SCIPY = {"erf": "erf", "erfc": "erfc", "gamma": "gamma", "lgamma": "gammaln"}
_LIKE = "make the array with like=x, as in np.zeros(n, like=x) or np.array([...], like=x)"
_CORE, _STANDARD = (
    re.escape(f"{Path(file).parents[1]}{os.sep}") for file in (__file__, re.__file__)
)
_LIBRARY = re.compile(rf"^{_CORE}|^{_STANDARD}|site-packages|\.pyx$|^<string>$")
_SYMPTOMS = re.compile(
    r"dtype\('O'\)|loop of ufunc|not supported for the input types|\bDual['(]|pyobj"
    r"|Invalid value '.*' for dtype"
)
_DRAW = re.compile(r"\.(exponential|normal|lognormal|uniform|gamma|triangular|weibull|beta|rvs)\(")


class LostGradientError(DesimError, TypeError):
    """An operation would drop a number's gradient. The message names the replacement."""


def lost_in_float() -> LostGradientError:
    """The error for a conversion to ``float``, with advice that fits the line that asked for it."""
    place, line = _culprit(reversed(traceback.extract_stack()))
    if _DRAW.search(line):
        advice = (
            "This generator cannot follow a parameter. Draw from sim.streams[NAME] or from "
            "np.random.default_rng(seed), made inside the model; or scale a plain draw, as in "
            "mean * rng.exponential()."
        )
    elif names := [n for n in re.findall(r"\bmath\.(\w+)\(", line) if n not in ("floor", "ceil")]:
        advice = " and ".join(f"{_replacement(name)} for math.{name}" for name in names)
        advice = f"Use {advice}."
    else:
        advice = (
            "Leave out float() and dtype=float; use NumPy in place of math and statistics, as "
            f"np.sqrt for math.sqrt; and to store the number in an array, {_LIKE}."
        )
    return LostGradientError(
        f"a conversion to float would lose a gradient{place}. {advice} {_OPT_OUT}"
    )


def lost(what: str, advice: str = _LIKE) -> LostGradientError:
    """The error for any other operation."""
    place, _ = _culprit(reversed(traceback.extract_stack()))
    return LostGradientError(f"{what}{place}: {advice}. {_OPT_OUT}")


@contextmanager
def explained() -> Iterator[None]:
    """Translate the complaints of compiled code that was handed numbers with gradients."""
    try:
        yield
    except LostGradientError:
        raise
    except Exception as error:
        if not _SYMPTOMS.search(str(error)):
            raise
        # SimPy raises a copy of a process's error; the original knows the line.
        origin: BaseException = error
        while type(origin.__cause__) is type(error) and origin.__cause__:
            origin = origin.__cause__
        place, _ = _culprit(reversed(traceback.extract_tb(origin.__traceback__)))
        raise LostGradientError(
            f"a function cannot take numbers with gradients{place} ({error}). Use NumPy or "
            f"scipy.special in place of statistics, pandas and scipy.stats; {_LIKE}; draw from a "
            f"desim distribution; or else use FiniteDifference(). {_OPT_OUT}"
        ) from error


def _culprit(frames: Iterable[traceback.FrameSummary]) -> tuple[str, str]:
    for frame in frames:
        if not _LIBRARY.search(frame.filename):
            return f" at {frame.filename}, line {frame.lineno}", frame.line or ""
    return "", ""


def _replacement(name: str) -> str:
    if name in _IN_SCIPY:
        return f"scipy.special.{_IN_SCIPY[name]}"
    name = _RENAMED.get(name, re.sub(r"^a(?=sin|cos|tan)", "arc", name))
    return f"np.{name}" if hasattr(np, name.partition(".")[0]) else "NumPy arithmetic"
