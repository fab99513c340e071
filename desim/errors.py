"""The errors that desim raises on purpose."""

import difflib
from collections.abc import Iterable
from typing import Any

_NAMES_LISTED = 60


class DesimError(Exception):
    """Base of every error below. If one stops an experiment, ``partial`` is the table so far."""

    partial: Any = None


class InputError(DesimError, ValueError):
    """An argument or a file cannot be used. The message names the cause."""


class InfeasibleError(DesimError):
    """No decision meets the constraints."""


class BudgetExhaustedError(DesimError):
    """A search asked for more replications than its budget has left."""


class StalledError(DesimError):
    """A model keeps scheduling events while its clock stands still."""


class ReplicationError(DesimError):
    """A model failed or gave NaN. The message says how to run that replication again."""


class UnknownNameError(InputError, ReplicationError):
    """A misspelt name. That of a measure shows only once a replication has run."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt parameter, measure or the like, with the names that exist."""
    names = list(dict.fromkeys(known))
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f"; did you mean {close[0]!r}?" if close else "."
    listed = ", ".join(names[:_NAMES_LISTED]) or "none"
    more = f" and {len(names) - _NAMES_LISTED} more" if len(names) > _NAMES_LISTED else ""
    return UnknownNameError(f"there is no {kind} {name!r}{hint} There are: {listed}{more}")
