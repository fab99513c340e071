"""Released import paths whose contents have moved. Importing one gives a module that forwards."""

from __future__ import annotations

import importlib
import sys
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_RUNNER = ("running.runner", "running.ranges", "experiments.estimates")
_HOMES = {
    "arrivals": ("randomness.arrivals",),
    "checkpoint": ("running.checkpoint.keeper",),
    "checkpoint.keeper": ("running.checkpoint.keeper",),
    "cluster": ("running.cluster",),
    "constraints": ("problem.constraints",),
    "distributions": ("randomness.distributions",),
    "events": ("trace.events",),
    "models.inspection": ("studies.inspection",),
    "models.outputs": ("studies",),
    "models.outputs.convexity": ("studies.convexity",),
    "models.outputs.selection": ("studies.selection",),
    "models.outputs.steady_state": ("studies.steady_state",),
    "observers": ("trace.observers",),
    "optimizers.levels": ("problem.levels",),
    "optimizers.parameters": ("optimizers.spaces.parameters",),
    "optimizers.stock_allocation": ("optimizers.spaces.stock_allocation",),
    "recorder": ("trace.recorder",),
    "runner": _RUNNER,
    "runner.budgeted": _RUNNER,
    "runner.final": _RUNNER,
    "sample": ("problem.sample",),
    "space": ("problem.space",),
    "stock": ("resources.stock",),
    "streams": ("randomness.streams",),
    "trace_files": ("trace.recorder",),
    "workers": ("running.workers",),
}
MOVED = {f"desim.{old}": [f"desim.{new}" for new in homes] for old, homes in _HOMES.items()}


class _Forwarder(MetaPathFinder, Loader):
    """One table serves in place of a file for each old path."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_forwarded, module.__name__)


def _forwarded(old: str, name: str) -> Any:
    contents: dict[str, Any] = {}
    for home in MOVED[old]:
        contents |= vars(importlib.import_module(home))
    public = [each for each in contents if not each.startswith("_")]
    if name == "__all__":
        return contents.get("__all__", public)
    if name not in public:
        raise AttributeError(f"module {old!r} has no attribute {name!r}")
    return contents[name]


def keep_old_paths() -> None:
    """Let the old paths be imported."""
    sys.meta_path.insert(0, _Forwarder())
