"""What is known of a model's replications, and running each from the same state if they leak."""

from __future__ import annotations

import importlib
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import partial
from io import StringIO
from types import CodeType
from typing import Any, TypeVar

from desim.model.forking import NoForkError, in_copy
from desim.model.references import References
from desim.model.seeding import SeedLog, held
from desim.model.snapshot import KEPT_STATE, Change, Snapshot, undo
from desim.notes import Note

_T = TypeVar("_T")
_SHARED = 16
_NOT_UNDONE = Note.warning(
    KEPT_STATE,
    "This run could not have a process of its own, as with live observers, and not all that it "
    "changes can be undone. So it may affect the replications after it.",
)


@dataclass(frozen=True)
class Verdict:
    """What the check of a model has found. It goes to workers with the model.

    Args:
        leaks: whether a replication depends on those before it, unless it is isolated.
        undoable: whether undoing a run's changes isolates it as well as a process does.
        repeats: whether equal results show that the model is not random.
        notes: for each trace.
        libraries: those that a run imports. A process loads them before it is forked.
    """

    leaks: bool = False
    undoable: bool = False
    repeats: bool = True
    notes: tuple[Note, ...] = ()
    libraries: tuple[str, ...] = ()


@dataclass(eq=False)
class History:
    """One model's runs in this process.

    Attributes:
        sites: what trial runs have shown of its resources, under each set of roles.
        checks: what has been checked: the code that read the traces, and whether decisions varied.
        residue: what the first run changed. If the model is found to leak, that is undone.
        stateless: whether the check saw the model change nothing at all.
    """

    verdict: Verdict = field(default_factory=Verdict)
    seeds: SeedLog = field(default_factory=SeedLog)
    sites: dict[Hashable, dict[str, Any]] = field(default_factory=dict)
    checks: set[tuple[frozenset[CodeType], bool]] = field(default_factory=set)
    stateless: bool = False
    code: set[CodeType] = field(default_factory=set)
    runs: int = 0
    first_decision: Any = None
    failed_checks: int = 0
    residue: list[Change] = field(default_factory=list)

    def __reduce__(self) -> tuple[Any, ...]:
        return History, (self.verdict, self.seeds, self.sites)

    @property
    def needs_isolation(self) -> bool:
        """Whether the model leaks, and no caller has seen to that yet."""
        return self.verdict.leaks and self not in _thread.isolated

    def needs_check(self, readers: frozenset[CodeType], varied: bool) -> bool:
        """Return whether a check with these readers could show anything new."""
        if self.verdict.leaks or self in _thread.isolated:
            return False
        for earlier, did_vary in self.checks:
            if readers <= earlier and (did_vary or self.stateless or not varied):
                return False
        return True

    def isolate(self, work: Callable[[], _T], references: References) -> _T:
        """Return what one replication's ``work`` returns, and keep none of its changes."""
        for name in self.verdict.libraries:
            if name not in sys.modules:
                with suppress(Exception):  # The model will meet the same error, and may expect it.
                    importlib.import_module(name)
        with held(), suppress(NoForkError):
            return in_copy(partial(self.as_isolated, work))
        return self.undoing(work, references)

    def again(self, work: Callable[[], _T], references: References) -> _T:
        """Return what ``work`` returns from the state before the first run, and keep no change."""
        with held(), suppress(NoForkError):
            return self.from_the_start(work, references, forks=True)
        return self.from_the_start(work, references, forks=False)

    def from_the_start(self, work: Callable[[], _T], references: References, forks: bool) -> _T:
        """Do the same in a forked process, or else in this one. What it prints is dropped."""

        def undone() -> _T:
            undo(self.residue)
            return work()

        if forks:
            return in_copy(partial(self.as_isolated, undone), unseen=True)
        with redirect_stdout(StringIO()):
            return self.undoing(undone, references)

    def as_isolated(self, work: Callable[[], _T]) -> _T:
        """Return what ``work`` returns. The caller sees to it that its changes are not kept."""
        _thread.isolated.append(self)
        try:
            return work()
        finally:
            _thread.isolated.pop()

    def undoing(self, work: Callable[[], _T], references: References) -> _T:
        """Return what ``work`` returns in this process, and undo its changes."""
        snapshot = Snapshot.of(references)
        outer, _thread.undoing = _thread.undoing, self
        try:
            return self.as_isolated(work)
        finally:
            _thread.undoing = outer
            snapshot.restore()

    @contextmanager
    def running(self, references: References) -> Iterator[list[Note]]:
        """Count a run, and keep watch over the first. Yield what to note on its trace."""
        notes = []
        if _thread.undoing is self and self.verdict.leaks and not self.verdict.undoable:
            notes.append(_NOT_UNDONE)
        snapshot = None
        if self not in _thread.isolated:
            self.runs += 1
            if self.runs == 1 and not self.stateless:
                snapshot = Snapshot.of(references)
        try:
            yield notes
        finally:
            if snapshot:
                self.residue = snapshot.changes()


class _Thread(threading.local):
    def __init__(self) -> None:
        self.isolated: list[History] = []
        self.undoing: History | None = None


_thread = _Thread()
_shared: OrderedDict[Hashable, tuple[Any, History]] = OrderedDict()
_sharing = threading.Lock()


def shared_history(owner: Any, options: Hashable, code: set[CodeType]) -> History:
    """Return the history of a function, which each call of ``simulate`` makes a new model of."""
    key = (id(owner), options)
    with _sharing:
        _, history = _shared.pop(key, (None, None))
        if history is None or not history.code <= code:
            history = History(code=code)
        _shared[key] = (owner, history)  # While it is kept, no other object has its id.
        if len(_shared) > _SHARED:
            _shared.popitem(last=False)
    return history
