"""Replications on a Dask cluster. Importing this imports Dask.

What goes to the cluster is plain bytes, with the few functions below sent by value. So the
scheduler needs no desim, and a worker can say what is wrong with its own.
"""

from __future__ import annotations

import hashlib
import importlib
import importlib.util
import pickle
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle

from desim.errors import DesimError, InputError

try:
    import dask
    from distributed import Client, KilledWorker, WorkerPlugin, get_worker, wait
except ImportError:
    raise InputError("a cluster needs Dask: install desim with its extra [dask]") from None

cloudpickle.register_pickle_by_value(sys.modules[__name__])

_T = TypeVar("_T")
_PATIENCE_SETTING = "desim.wait-for-workers"
_PATIENCE = "30s"  # Long enough for a nanny to replace a worker that died.
_LOOK_SECONDS = 1.0  # How often a wait for results looks whether any worker is left.


@contextmanager
def connect(scheduler: str) -> Iterator[Any]:
    """Yield a ``Client`` of the scheduler at this address, and close it afterwards."""
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield client


class ClusterPool:
    """A pool that runs tasks through a ``Client``, which stays the caller's to close.

    ``pack`` gives the pickle of what the tasks share. It is called when first needed.
    """

    def __init__(self, pack: Callable[[], bytes], client: Any) -> None:
        self._pack = pack
        self._client = client
        self._name: str | None = None
        self._futures: list[Any] = []

    @property
    def size(self) -> int:
        """The workers' threads at this moment, so that those which join late get work."""
        with _explained():
            return max(1, self._threads())

    def map(self, function: Callable[[Any, Any], _T], tasks: Sequence[Any]) -> Iterator[_T]:
        """Yield the results of ``function(shared, task)``, in the order of the tasks."""
        with _explained():
            name = self._share()
            calls = [cloudpickle.dumps((function, task)) for task in tasks]
            # Dask would send a named function by reference, which a lambda prevents.
            self._futures = self._client.map(
                lambda call: _perform(name, call), calls, key=name + uuid.uuid4().hex, pure=False
            )
            self._wait()
            # What was finished before a task failed is still worth keeping.
            finished = list(takewhile(lambda each: each.status == "finished", self._futures))
            yield from self._client.gather(finished)
            yield from self._client.gather(self._futures[len(finished) :])

    def close(self) -> None:
        """Cancel the work and free the workers' memory."""
        if self._name is not None and self._client.status == "running":
            with suppress(OSError):  # The scheduler has gone, and the error has been raised.
                self._client.cancel(self._futures)
                self._client.unregister_worker_plugin(self._name)
        self._name = None
        self._futures = []

    def _threads(self) -> int:
        if self._client.status != "running" or self._client.scheduler is None:
            raise ConnectionError(f"the client is {self._client.status}")
        return sum(self._client.nthreads().values())

    def _share(self) -> str:
        if self._name is None:
            name = f"desim-{uuid.uuid4().hex}"
            self._client.register_plugin(_Shared(self._pack(), _versions()), name=name)
            self._name = name
        return self._name

    def _wait(self) -> None:
        """Wait until the tasks are done or one has failed, but not for ever without workers."""
        patience = dask.utils.parse_timedelta(dask.config.get(_PATIENCE_SETTING, _PATIENCE))
        last_seen = time.monotonic()
        warned = False
        while not any(future.status == "error" for future in self._futures):
            with suppress(TimeoutError), self._client.as_current():
                wait(self._futures, timeout=_LOOK_SECONDS)
                return
            if self._threads():
                last_seen = time.monotonic()
                continue
            empty = f"the Dask cluster at {self._client.scheduler.address} has no workers"
            if time.monotonic() - last_seen > patience:
                raise DesimError(
                    f"{empty}, and none came in {patience:g} seconds. Start some, or wait longer "
                    "by setting DASK_DESIM__WAIT_FOR_WORKERS=10m"
                )
            if not warned:
                warnings.warn(f"{empty}; waiting {patience:g} seconds for one", stacklevel=2)
                warned = True


@contextmanager
def _explained() -> Iterator[None]:
    """Turn Dask's errors into one sentence each."""
    try:
        yield
    except ImportError as error:  # A model's own errors arrive as ReplicationError.
        raise InputError(str(error)) from None
    except KilledWorker as error:
        raise DesimError(
            f"every Dask worker that took one task died, the last at {error.last_worker.address}. "
            "The model may crash Python or run out of memory: the workers' logs will say"
        ) from None
    except (OSError, CancelledError) as error:
        cause = str(error).partition("\n")[0]
        raise DesimError(f"the connection to the Dask scheduler was lost: {cause}") from None


# All that follows runs on the workers too, and so must use nothing of desim.


class _Shared(WorkerPlugin):  # type: ignore[misc]
    """A plugin, unlike scattered data, also reaches a worker that joins later."""

    def __init__(self, packed: bytes, versions: dict[str, str]) -> None:
        self.packed = packed
        self.versions = versions
        self.opened: list[Any] = []

    def open(self, address: str) -> Any:
        if self.opened:
            return self.opened[0]
        for library, version in _versions().items():
            if version != self.versions[library]:
                raise ImportError(
                    f"the Dask worker at {address} cannot give the same results: its {library} is "
                    f"{version}, and here it is {self.versions[library]}. Install the same there"
                )
        try:
            self.opened.append(pickle.loads(self.packed))
        except (ImportError, AttributeError) as error:
            raise ImportError(
                f"the Dask worker at {address} cannot load the problem ({error}): install that "
                "module there, or pass it to cloudpickle.register_pickle_by_value"
            ) from None
        return self.opened[0]


def _perform(name: str, call: bytes) -> Any:
    worker = get_worker()
    shared = worker.plugins[name].open(worker.address)
    function, task = pickle.loads(call)
    return function(shared, task)


def _versions() -> dict[str, str]:
    """The libraries on which a replication's result depends."""
    versions = {}
    for library in ("desim", "numpy", "simpy"):
        try:
            version = getattr(importlib.import_module(library), "__version__", "")
        except ImportError:
            versions[library] = "not installed"
            continue
        if library == "desim":  # Two checkouts can differ under one number.
            versions[library] = f"{version} (source {_source_digest()})".strip()
        else:  # Their patch releases change no random numbers.
            versions[library] = ".".join(version.split(".")[:2])
    return versions


def _source_digest() -> str:
    digest = hashlib.sha256()
    # A wheel has these folders inside the core's, and a checkout has them beside it.
    layers = {"analysis", "cli", "models", "optimizers", "studies"}
    for package in ("desim", "desim.models"):
        spec = importlib.util.find_spec(package)
        if spec is None or spec.origin is None:
            continue
        folder = Path(spec.origin).parent
        for name in sorted(path.relative_to(folder).parts for path in folder.rglob("*.py")):
            if name[0] not in layers:
                digest.update(folder.joinpath(*name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]
