"""Where replications run: in this process, in local workers, or on a Dask cluster."""

from __future__ import annotations

import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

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
_shared: Parcel[Any]


class Pool(Protocol):
    """Calls ``function(shared, task)`` for each task. ``shared`` goes to a worker only once."""

    @property
    def size(self) -> int:
        """How many tasks can run at once."""

    def map(self, function: Callable[[Any, Any], _T], tasks: Sequence[Any]) -> Iterator[_T]:
        """Return the results, in the order of the tasks."""

    def close(self) -> None:
        """Stop the work and release the workers. A later ``map`` takes them up again."""


class Parcel(Generic[_T]):
    """Something of the user's that goes to workers with a task. It is packed once, if at all."""

    def __init__(self, content: _T) -> None:
        self._content = [content]
        self._packed = b""

    @property
    def content(self) -> _T:
        """What it holds. A worker unpacks that at first use, so that a task reports any failure."""
        if not self._content:
            self._content.append(_unpacked(self._packed))
        return self._content[0]

    def pack(self) -> None:
        """Make it ready to be sent."""
        self._packed = self._packed or _pack(self.content)

    def __getstate__(self) -> dict[str, Any]:
        self.pack()
        return {"_content": [], "_packed": self._packed}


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
        for task in tasks:
            if isinstance(task, Parcel):
                task.pack()  # Here a failure is ours to explain, and not the executor's.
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

        shared = Parcel(self._shared)
        shared.pack()
        # Only this process holds the writing end, so on any system the pipe closes when it dies.
        reading, writing = Pipe(duplex=False)
        self._lifeline = (reading, writing)
        self._executor = ProcessPoolExecutor(
            self.size, initializer=_settle, initargs=(shared, reading), env=_SETTINGS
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


def _settle(shared: Parcel[Any], lifeline: Any) -> None:
    global _shared
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_leave_with_parent, args=(lifeline,), daemon=True).start()
    _shared = shared


def _leave_with_parent(lifeline: Any) -> None:
    # A parent that is killed outright cannot stop its workers. One that has forked shares the
    # pipe with its copy, but then the system gives its children a new parent.
    parent = os.getppid()
    with suppress(OSError):  # How Windows says that a pipe has closed.
        while not lifeline.poll(_LOOK_SECONDS) and os.getppid() == parent:
            pass
    os._exit(1)


@lru_cache(maxsize=8)
def _unpacked(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except ImportError as error:
        raise InputError(
            f"a worker cannot load the problem ({error}): install that module, or pass it to "
            "cloudpickle.register_pickle_by_value"
        ) from None


def _call(function: Callable[[Any, Any], _T], task: Any) -> _T:
    return function(_shared.content, task)
