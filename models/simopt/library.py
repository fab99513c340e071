"""Finding things in SimOpt, which may not be installed."""

from __future__ import annotations

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any, Literal

from desim.errors import InputError

FIRST_STREAM = 3
"""SimOpt gives macroreplication ``m`` the stream ``m + 3``. A seed here stands for ``m``."""


def require() -> None:
    """Say how to get SimOpt, if it is absent."""
    if find_spec("simopt") is None:
        raise InputError("this needs SimOpt: install desim with its extra [simopt]")


def create(kind: Literal["problem", "solver"], name: str, **settings: Mapping[str, Any]) -> Any:
    """The problem or solver of that short name, with these factors."""
    require()
    from simopt import directory

    known = getattr(directory, f"{kind}_directory")
    if name not in known:
        raise InputError(f"SimOpt has no {kind} {name!r}; there are {', '.join(sorted(known))}")
    for setting, factors in settings.items():
        owner = known[name].model_class if setting.startswith("model") else known[name]
        # SimOpt itself would pass over a misspelt factor in silence.
        if unknown := factors.keys() - owner.specifications.keys():
            there = ", ".join(owner.specifications)
            raise InputError(f"{name} has no factor {min(unknown)!r}; there are {there}")
    try:
        return known[name](name, **settings)
    except (ValueError, OSError) as error:
        raise InputError(f"SimOpt cannot make {name}: {error}") from None
