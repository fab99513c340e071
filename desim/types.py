"""Type aliases that the whole package shares."""

from collections.abc import Generator, Mapping
from typing import Any, Literal, TypeAlias

import simpy
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Decision: TypeAlias = ArrayLike | Mapping[str, Any]
Engine: TypeAlias = Literal["auto", "simpy", "kernel"]
Process: TypeAlias = Generator[simpy.Event, Any, Any]
