"""A plain function as a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from desim.errors import InputError
from desim.measures.named import OUTPUT, output_table
from desim.model.arguments import with_names
from desim.model.model import Build, Model
from desim.randomness.streams import Streams
from desim.trace import Trace
from desim.types import Array


class FunctionModel(Model):
    """Presents a function's outputs as a trace of one row, so that all problems work alike."""

    _skipped_arguments = 0

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    @property
    def has_kernel(self) -> bool:
        return True

    def build(self, sim: Any, x: Array) -> None:
        raise InputError("a problem made from a function has no SimPy processes")

    def run_kernel(self, x: Array, streams: Streams) -> Trace:
        return self._compute(x, {}, streams)

    def check_parameters(self, names: Iterable[str]) -> None:
        names = list(names)
        if not self._arguments.wants_vector(names):
            self._arguments.check(names, supplied=["streams"])

    def _is_own(self, name: str) -> bool:
        return True

    @property
    def _builder(self) -> Build:
        return self.function

    def _compute(self, x: Array, parameters: Mapping[str, Any], streams: Streams) -> Trace:
        if not parameters or self._arguments.wants_vector(parameters):
            further = self._arguments.among(parameters)
            returned = self.function(with_names(x, parameters), streams, **further)
        elif "streams" in self._arguments.names:
            returned = self.function(streams=streams, **parameters)
        else:
            returned = self.function(**parameters)
        named = returned if isinstance(returned, Mapping) else {"value": returned}
        return Trace({OUTPUT: output_table(named)})
