"""Where replications run: in this process, in local workers, or on a Dask cluster."""

from __future__ import annotations

import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from desim.errors import DesimError, InputError
from desim.randomness.pickling import dumps

Workers: TypeAlias = Any
"""A number of local processes (−1 for one a core), or a ``dask.distributed.Client``."""

_T = TypeVar("_T")
_SETTINGS = {
    # The workers fill the cores already; threads inside them would only compete.
    **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"),
    # Else glibc returns each replication's arrays to the system, and the next faults them in again.
    **dict.fromkeys(["MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"], str(2**25)),
}
_LOOK_SECONDS = 0.5  # How often a worker looks whether its parent is alive.
_packed: bytes


class Pool(Protocol):
    """Calls ``function(shared, task)`` for each task. ``shared`` goes to a worker only once."""

    @property
    def size(self) -> int:
        """How many tasks can run at once."""

    def map(self, function: Callable[[Any, Any], _T], tasks: Sequence[Any]) -> Iterator[_T]:
        """Return the results, in the order of the tasks."""

    def close(self) -> None:
        """Stop the work and release the workers. A later ``map`` takes them up again."""


class LocalPool:
    """A pool of spawned processes, started at first need.

    They get ``shared`` through cloudpickle, so lambdas and classes from a notebook work, and a
    script needs no ``__main__`` guard.
    """

    def __init__(self, shared: Any, size: int) -> None:
        self.size = size
        self._shared = shared
        self._executor: Any = None
        self._lifeline: Sequence[Any] = ()

    def map(self, function: Callable[[Any, Any], _T], tasks: Sequence[Any]) -> Iterator[_T]:
        """Yield the results, in the order of the tasks."""
        if self.size == 1 or len(tasks) == 1:
            yield from (function(self._shared, task) for task in tasks)
            return
        if self._executor is None:
            self._start()
        try:
            yield from self._executor.map(_call, [function] * len(tasks), tasks)
        except BrokenExecutor:
            self.close()
            raise DesimError(
                "a worker process died. The model may crash Python or run out of memory: "
                "`workers=1` needs the least, and shows what happens"
            ) from None

    def close(self) -> None:
        """End the processes."""
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None
            for end in self._lifeline:
                end.close()

    def _start(self) -> None:
        from multiprocessing import Pipe

        from joblib.externals.loky import ProcessPoolExecutor

        packed = _pack(self._shared)
        # Only this process holds the writing end, so on any system the pipe closes when it dies.
        reading, writing = Pipe(duplex=False)
        self._lifeline = (reading, writing)
        self._executor = ProcessPoolExecutor(
            self.size, initializer=_settle, initargs=(packed, reading), env=_SETTINGS
        )


def open_pool(shared: Any, workers: Workers) -> Pool:
    """Return the pool that ``workers`` describes."""
    if hasattr(workers, "scheduler_info"):
        from desim.running.cluster import ClusterPool

        return ClusterPool(partial(_pack, shared), workers)
    if workers == -1:
        from joblib import cpu_count

        workers = cpu_count()
    if not isinstance(workers, int | np.integer) or workers < 1:
        raise InputError(f"workers must be at least 1, -1 for all cores, or a Client: {workers!r}")
    return LocalPool(shared, int(workers))


@contextmanager
def connected(workers: int, scheduler: str | None) -> Iterator[Workers]:
    """Yield what to pass as ``workers``: that number, or a client if a scheduler is named."""
    if scheduler is None:
        yield workers
        return
    from desim.running.cluster import connect

    with connect(scheduler) as client:
        yield client


def _pack(shared: Any) -> bytes:
    try:
        return dumps(shared)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"the problem cannot be sent to workers ({error}): create such objects inside the "
            "model, or use one worker"
        ) from None


def _settle(packed: bytes, lifeline: Any) -> None:
    global _packed
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_leave_with_parent, args=(lifeline,), daemon=True).start()
    _packed = packed


def _leave_with_parent(lifeline: Any) -> None:
    # A parent that is killed outright cannot stop its workers. One that has forked shares the
    # pipe with its copy, but then the system gives its children a new parent.
    parent = os.getppid()
    with suppress(OSError):  # How Windows says that a pipe has closed.
        while not lifeline.poll(_LOOK_SECONDS) and os.getppid() == parent:
            pass
    os._exit(1)


@cache
def _shared() -> Any:
    # Opened at first use, so that a task reports any failure.
    try:
        return pickle.loads(_packed)
    except ImportError as error:
        raise InputError(
            f"a worker cannot load the problem ({error}): install that module, or pass it to "
            "cloudpickle.register_pickle_by_value"
        ) from None


def _call(function: Callable[[Any, Any], _T], task: Any) -> _T:
    return function(_shared(), task)
