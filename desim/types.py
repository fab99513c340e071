"""Type aliases that the whole package shares."""

from collections.abc import Generator
from typing import Any, Literal, TypeAlias

import simpy
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Engine: TypeAlias = Literal["auto", "simpy", "kernel"]
Process: TypeAlias = Generator[simpy.Event, Any, Any]
