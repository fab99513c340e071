"""The gradients that fit a centre: those of its pool."""

from __future__ import annotations

from desim.errors import InputError
from desim.gradients import LateAndLast, MarginalGradient, PoolReplay, UnitDifferences
from desim.models.callcenter.system import CallCenter


def gradient_named(center: CallCenter, name: str) -> MarginalGradient:
    """``replay``, ``late-and-last`` or ``differences``."""
    known = {
        "replay": PoolReplay(center.roster),
        "late-and-last": LateAndLast(center.roster),
        "differences": UnitDifferences(),
    }
    if name not in known:
        raise InputError(f"no gradient is called {name!r}; there are {', '.join(known)}")
    return known[name]
