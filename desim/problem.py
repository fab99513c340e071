"""The question asked of a model: which decision makes the expected objective smallest?"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from desim.constraints import Constraint
from desim.errors import InputError
from desim.model import Build, Model, as_model
from desim.sample import Outcome
from desim.space import Space
from desim.streams import Streams
from desim.trace import Table, Trace
from desim.types import Array, Engine

if TYPE_CHECKING:
    from desim.gradients.base import Gradient


class Problem:
    """Minimise the mean of ``objective(trace) + costs @ x`` over the decisions ``x`` in ``space``.

    Args:
        model: a ``Model``, or a function ``build(sim, x)`` whose run ends at ``until``.
        objective: one number from a replication's trace. ``trace.x`` is the decision.
        space: the feasible set. A problem without one can be evaluated but not optimised.
        start: the decision to beat; the middle of ``space`` by default.
        gradient: the calculator that says which way to move.
        costs: a known cost for each unit of each variable.
        measures: further numbers or arrays to read from each trace, by name.
        constraints: bounds on the means of those measures.
        name: what the objective is, for reports.
    """

    def __init__(
        self,
        model: Model | Build,
        objective: Callable[[Trace], Any] | None = None,
        space: Space | None = None,
        *,
        until: float | None = None,
        start: ArrayLike | None = None,
        gradient: Gradient | None = None,
        costs: ArrayLike | None = None,
        measures: Mapping[str, Callable[[Trace], Any]] | None = None,
        constraints: Sequence[Constraint] = (),
        engine: Engine = "auto",
        name: str = "objective",
    ) -> None:
        self.model = as_model(model, until)
        self.objective = objective
        self.gradient = gradient
        self.costs = None if costs is None else np.asarray(costs, dtype=float)
        self.measures = dict(measures or {})
        self.constraints = tuple(constraints)
        self.engine = engine
        self.name = name
        self._space = space
        self._validate()
        self._start = None if start is None else self.check(start, "the start")

    @classmethod
    def from_function(
        cls,
        function: Callable[[Array, Streams], Any],
        space: Space | None = None,
        *,
        measures: Sequence[str] = (),
        **options: Any,
    ) -> Problem:
        """A problem whose replication is ``function(x, streams)``, with no events of its own.

        The function returns the objective value, or a mapping with ``"value"`` and each of
        ``measures``. Other options are those of ``Problem``.
        """
        readers = {name: _Output(name) for name in measures}
        return cls(FunctionModel(function), _Output("value"), space, measures=readers, **options)

    @property
    def space(self) -> Space:
        """The feasible set."""
        if self._space is None:
            raise InputError("this problem has no feasible set; give it a space, such as a Box")
        return self._space

    @property
    def has_space(self) -> bool:
        """Whether a feasible set was given."""
        return self._space is not None

    @property
    def start(self) -> Array:
        """The decision to beat."""
        if self._start is not None:
            return self._start.copy()
        return np.empty(0) if self._space is None else self._space.center()

    def check(self, x: ArrayLike, what: str = "the decision") -> Array:
        """``x`` as an array, if it is feasible."""
        return np.atleast_1d(x) if self._space is None else self._space.check(x, what)

    def run(self, x: ArrayLike, seed: int = 0, replication: int = 0) -> Trace:
        """The trace of one replication."""
        return self.model.run(x, seed=seed, replication=replication, engine=self.engine)

    def value(self, trace: Trace) -> Any:
        """The objective value of a trace, known costs included."""
        value = self.objective(trace) if self.objective else 0.0
        return value if self.costs is None else value + self.costs @ trace.x

    def outcome(self, trace: Trace, gradient: Array | None = None) -> Outcome:
        """Reduce a trace to its objective value and measures."""
        value = self.value(trace)
        if value is None or np.ndim(value):
            raise InputError(f"the objective must return one number, not {value!r}")
        measures = {name: np.asarray(read(trace), float) for name, read in self.measures.items()}
        return Outcome(float(value), measures, gradient)

    def replicate(self, x: ArrayLike, seed: int = 0, replication: int = 0) -> Outcome:
        """Run one replication and reduce it."""
        return self.outcome(self.run(x, seed, replication))

    def _validate(self) -> None:
        if self.objective is None and self.costs is None:
            raise InputError("a problem needs an objective, costs, or both")
        if isinstance(self.gradient, type):
            raise InputError(f"gradient takes an instance: write {self.gradient.__name__}()")
        if self._space is not None and not isinstance(self._space, Space):
            raise InputError(f"space must be a feasible set such as a Box, not {self._space!r}")
        if self._space and self.costs is not None and self.costs.shape != (self._space.size,):
            raise InputError(f"there are {self.costs.size} costs for {self._space.size} variables")
        for constraint in self.constraints:
            for name in filter(None, (constraint.measure, constraint.per)):
                if name not in self.measures:
                    raise InputError(
                        f"a constraint names {name!r}, which is not among the measures"
                    )


class FunctionModel(Model):
    """Presents a function's outputs as a trace of one row, so that all problems work alike."""

    def __init__(self, function: Callable[[Array, Streams], Any]) -> None:
        self.function = function

    @property
    def has_kernel(self) -> bool:
        return True

    def build(self, sim: Any, x: Array) -> None:
        raise InputError("a problem made from a function has no SimPy processes")

    def run_kernel(self, x: Array, streams: Streams) -> Trace:
        outputs = self.function(x, streams)
        named = outputs if isinstance(outputs, Mapping) else {"value": outputs}
        row = {name: np.array([value]) for name, value in {"time": 0.0, **named}.items()}
        return Trace({"Output": Table(row)})


class _Output:
    def __init__(self, name: str) -> None:
        self.name = name

    def __call__(self, trace: Trace) -> Any:
        outputs = trace["Output"].to_dict()
        if self.name not in outputs:
            raise InputError(f"the function returned no {self.name!r}")
        return outputs[self.name][0]
