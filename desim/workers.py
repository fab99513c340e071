"""Where replications run: in this process, in local workers, or on a Dask cluster."""

from __future__ import annotations

import os
import pickle
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from desim.errors import InputError

Workers: TypeAlias = Any
"""A number of local processes (−1 for one a core), or a ``dask.distributed.Client``."""

_T = TypeVar("_T")
_SETTINGS = {
    # The workers fill the cores already; threads inside them would only compete.
    **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"),
    # Else glibc returns each replication's arrays to the system, and the next faults them in again.
    **dict.fromkeys(["MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"], str(2**25)),
}
_shared: Parcel


class Pool(ABC):
    """Calls ``function(shared, task)`` for each task. ``shared`` goes to a worker only once."""

    size: int

    @abstractmethod
    def map(self, function: Callable[[Any, Any], _T], tasks: Sequence[Any]) -> Iterator[_T]:
        """The results, in the order of the tasks."""

    @abstractmethod
    def close(self) -> None:
        """Stop the work and release the workers. A later ``map`` takes them up again."""


class LocalPool(Pool):
    """Spawned processes, started at first need.

    They get ``shared`` through cloudpickle, so lambdas and classes from a notebook work, and a
    script needs no ``__main__`` guard.
    """

    def __init__(self, shared: Any, size: int) -> None:
        self.size = size
        self._shared = shared
        self._executor: Any = None

    def map(self, function: Callable[[Any, Any], _T], tasks: Sequence[Any]) -> Iterator[_T]:
        if self.size == 1 or len(tasks) == 1:
            return (function(self._shared, task) for task in tasks)
        if self._executor is None:
            self._executor = self._start()
        results: Iterator[_T] = self._executor.map(_call, [function] * len(tasks), tasks)
        return results

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None

    def _start(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        given = (Parcel(self._shared), os.getpid())
        return ProcessPoolExecutor(self.size, initializer=_settle, initargs=given, env=_SETTINGS)


def open_pool(shared: Any, workers: Workers) -> Pool:
    """The pool that ``workers`` describes."""
    if hasattr(workers, "scheduler_info"):
        from desim.cluster import ClusterPool

        return ClusterPool(shared, workers)
    if workers == -1:
        from joblib import cpu_count

        workers = cpu_count()
    if not isinstance(workers, int | np.integer) or workers < 1:
        raise InputError(f"workers must be at least 1, -1 for all cores, or a Client: {workers!r}")
    return LocalPool(shared, int(workers))


class Parcel:
    """A value on its way to a worker. It is opened at first use, so a task reports any failure."""

    def __init__(self, value: Any) -> None:
        import cloudpickle

        try:
            self.packed = bytes(cloudpickle.dumps(value))
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"the problem cannot be sent to workers ({error}): create such objects inside the "
                "model, or use one worker"
            ) from None

    @cached_property
    def value(self) -> Any:
        """What was packed."""
        try:
            return pickle.loads(self.packed)
        except ImportError as error:
            raise InputError(
                f"a worker cannot load the problem ({error}): install that module where the "
                "workers run, or pass it to cloudpickle.register_pickle_by_value"
            ) from None


def _settle(shared: Parcel, parent: int) -> None:
    global _shared
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    _shared = shared


def _leave_with(parent: int) -> None:
    # A parent that is killed outright cannot stop its workers.
    while os.getppid() == parent or os.name == "nt":
        time.sleep(0.5)
    os._exit(1)


def _call(function: Callable[[Any, Any], _T], task: Any) -> _T:
    return function(_shared.value, task)
