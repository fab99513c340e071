"""Giving each replication a fresh start, though the model keeps results in globals.

This is only the quick way, for the usual places. Whether it sufficed is checked.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import CellType

from desim.model.ownership import is_users
from desim.model.references import References
from desim.model.snapshot import QUICK, Change, Snapshot, undo
from desim.notes import tell


@contextmanager
def fresh_start(references: References) -> Iterator[list[Change]]:
    """Undo, after the block, what it did to the state that the model reads; list that by then.

    A list to which the model only adds cannot change a result, and is left to grow.
    """
    named = [slot for slot in references.slots if not isinstance(slot.holder, CellType)]
    cells = [slot for slot in references.slots if isinstance(slot.holder, CellType)]
    read = references.read
    entered = [slot for slot in named if slot.name in read]
    own = Snapshot(named, entered, [("self", references.owner)], QUICK)
    callers = Snapshot((), [slot for slot in cells if slot.name in read], (), QUICK)
    modules = len(sys.modules)
    changes: list[Change] = []
    try:
        yield changes
    finally:
        _forget_modules_after(modules)
        changes += own.changes()
        # A closure's counters are the caller's own way to look on, so only its logs are reset.
        changes += [change for change in callers.changes() if change.added > 0]
        undo(changes)
        for warning in filter(None, (change.warning() for change in changes)):
            tell(warning)


def _forget_modules_after(count: int) -> None:
    """The user's modules that a replication imports are read anew by the next, globals and all."""
    if len(sys.modules) <= count:
        return
    for name in list(sys.modules)[count:]:
        file = getattr(sys.modules[name], "__file__", None) or ""
        if file.endswith(".py") and name != "__main__" and is_users(name):
            parent, _, child = name.rpartition(".")
            getattr(sys.modules.get(parent), "__dict__", {}).pop(child, None)
            del sys.modules[name]
