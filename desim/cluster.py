"""Replications on a Dask cluster."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from distributed import WorkerPlugin, get_worker

from desim.workers import Parcel, Pool

_T = TypeVar("_T")


class ClusterPool(Pool):
    """Runs tasks through a ``Client``, which stays the caller's to close."""

    def __init__(self, shared: Any, client: Any) -> None:
        self.size = max(1, sum(client.nthreads().values()))
        self._shared = shared
        self._client = client
        self._name: str | None = None
        self._futures: list[Any] = []

    def map(self, function: Callable[[Any, Any], _T], tasks: Sequence[Any]) -> Iterator[_T]:
        if self._name is None:
            self._name = f"desim-{uuid.uuid4().hex}"
            self._client.register_plugin(_Shared(Parcel(self._shared)), name=self._name)
        self._futures = self._client.map(
            _call, tasks, function=function, name=self._name, pure=False
        )
        results: list[_T] = self._client.gather(self._futures)
        return iter(results)

    def close(self) -> None:
        if self._name is not None and self._client.status == "running":
            self._client.cancel(self._futures)
            self._client.unregister_worker_plugin(self._name)
        self._name, self._futures = None, []


class _Shared(WorkerPlugin):  # type: ignore[misc]
    """A plugin, unlike scattered data, also reaches a worker that replaces a dead one."""

    def __init__(self, parcel: Parcel) -> None:
        self.parcel = parcel


def _call(task: Any, function: Callable[[Any, Any], _T], name: str) -> _T:
    return function(get_worker().plugins[name].parcel.value, task)
