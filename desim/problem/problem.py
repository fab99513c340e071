"""The question asked of a model: which decision makes the expected objective smallest?"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np

from desim.errors import InputError, unknown_name
from desim.measures.named import Measure
from desim.model import Build, Model, as_model
from desim.model.function import FunctionModel
from desim.model.model import isolated
from desim.problem.constraints import Constraint
from desim.problem.gradient import Gradient
from desim.problem.sample import Outcome, Sample
from desim.problem.space import Space
from desim.trace import Trace
from desim.types import Array, Decision, Engine

_P = TypeVar("_P", bound="Problem")
Reader: TypeAlias = Callable[[Trace], Any] | str


class Problem:
    """Minimise the mean of ``objective(trace) + costs @ x`` over the decisions ``x`` in ``space``.

    Wherever a function of the trace is wanted, the name of a measure will do, and wherever a
    decision is wanted, a mapping from the names of ``Parameters``.

    Args:
        model: a ``Model``, or a function ``build(sim, x)`` whose run ends at ``until``.
        objective: one number from a replication's trace. ``trace.x`` is the decision.
        space: the feasible set. A problem without one can be evaluated but not optimised.
        start: the decision to beat; the middle of ``space`` by default.
        gradient: the calculator that says which way to move.
        costs: a known cost for each unit of each variable.
        measures: further numbers or arrays to read from each trace, by name.
        constraints: bounds on the means of measures.
        name: what the objective is, for reports.
        maximize: maximise ``objective − costs @ x`` instead. Results keep that sign.
        warmup: the time from which measures count. The state built up by then is kept.
        parameters: fixed values for parameters of the model that are not decisions.

    >>> from desim.optimizers import Integer, Parameters
    >>> def shop(sim, tills):
    ...     yield sim.timeout(60 / tills)
    >>> space = Parameters(tills=Integer(1, 6))
    >>> problem = Problem(shop, lambda trace: trace.end, space, costs={"tills": 5})
    >>> problem.replicate({"tills": 4}).value
    35.0
    """

    sign = 1.0
    """−1 if the problem maximises. Optimisers always minimise ``sign`` times the objective."""

    def __init__(
        self,
        model: Model | Build,
        objective: Reader | None = None,
        space: Space | None = None,
        *,
        until: float | None = None,
        start: Decision | None = None,
        gradient: Gradient | None = None,
        costs: Decision | None = None,
        measures: Mapping[str, Reader] | Sequence[str] | None = None,
        constraints: Sequence[Constraint] = (),
        engine: Engine = "auto",
        name: str = "objective",
        maximize: bool = False,
        warmup: float | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        if space is not None and not isinstance(space, Space):
            raise InputError(f"space must be a feasible set such as a Box, not {space!r}")
        self._space = space
        self.model = as_model(model, until)
        self.objective = None if objective is None else reader(objective)
        self.gradient = gradient
        self.costs: Any = None if costs is None else self._unit_costs(costs)
        self.constraints = tuple(constraints)
        self.measures = _readers(measures or {}, self.constraints)
        self.engine = engine
        self.name = name
        if name == "objective" and isinstance(objective, str) and costs is None:
            self.name = objective
        self.sign = -1.0 if maximize else 1.0
        self.warmup = warmup
        self.parameters = dict(parameters or {})
        self._validate()
        self._start = None if start is None else self.check(start, "the start")

    @classmethod
    def from_function(
        cls,
        function: Callable[..., Any],
        space: Space | None = None,
        *,
        measures: Sequence[str] = (),
        **options: Any,
    ) -> Problem:
        """A problem whose replication is ``function(x, streams)``, with no events of its own.

        The function returns the objective value, or a mapping with ``"value"`` and each of
        ``measures``. With ``Parameters`` it may take them as keywords, beside one called
        ``streams``. Other options are those of ``Problem``.
        """
        # With costs and constraints, the function need return no value of its own.
        staffing = options.get("costs") is not None and options.get("constraints")
        objective = options.pop("objective", Measure("value", default=0.0 if staffing else None))
        return cls(FunctionModel(function), objective, space, measures=measures, **options)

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

    def check(self, x: Decision, what: str = "the decision") -> Array:
        """``x`` as an array, if it is feasible."""
        return self.decision(x) if self._space is None else self._space.check(x, what)

    def decision(self, x: Decision) -> Array:
        """Return ``x`` as an array. It may lie outside the feasible set, as a baseline can."""
        if isinstance(x, Mapping):
            x = self.space.encode(x)
        if self._space is None:
            return np.atleast_1d(x)
        space, vector = self._space, np.atleast_1d(np.asarray(x, float))
        if vector.shape != space.lower.shape or not np.isfinite(vector).all():
            return space.check(vector)
        if (vector[space.whole] % 1).any():
            i = int(np.argmax(space.whole & (vector % 1 != 0)))
            raise InputError(f"{space.names[i]} = {vector[i]:g} is not a whole number")
        return vector.astype(np.int64) if space.integer else vector

    def arguments(self, x: Array) -> dict[str, Any]:
        """Return the keywords that the model gets for decision ``x``, the fixed ones included."""
        if self._space is None or not self._space.named:
            return dict(self.parameters)
        return self.parameters | self._space.decode(x)

    def with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        """Return the same problem with other values for some fixed parameters."""
        return varied(self, parameters=self.parameters | dict(parameters))

    def run(self, x: Decision, seed: int = 0, replication: int = 0) -> Trace:
        """The trace of one replication, without its warm-up."""
        vector = self.decision(x) if isinstance(x, Mapping) else np.asarray(x)
        options: dict[str, Any] = {"seed": seed, "replication": replication, "engine": self.engine}
        if named := self.arguments(vector):  # A model's own run() may not know this keyword.
            options["parameters"] = named
        return self.after_warmup(self.model.run(vector, **options))

    def after_warmup(self, trace: Trace) -> Trace:
        """Return the part of a trace that counts."""
        if self.warmup is None:
            return trace
        if not self.warmup < trace.end:
            raise InputError(f"the run ended at {trace.end}, within its warm-up of {self.warmup}")
        if 0 < self.warmup <= trace.start:
            raise InputError(
                f"warmup is a time on the model's clock, which starts at {trace.start:g}: so "
                f"{self.warmup:g} would leave nothing out"
            )
        return trace.after(self.warmup)

    def value(self, trace: Trace) -> Any:
        """The value that optimisers minimise: ``sign`` times the objective, plus known costs."""
        value = self.objective(trace) if self.objective else 0.0
        if self.sign < 0 and value is not None:
            value = -1.0 * value
        return value if self.costs is None else value + self.costs @ trace.x

    def prefers_more(self, measure: str) -> bool:
        """Return whether the problem maximises this measure, or only holds it up from below."""
        if measure in (self.name, measure_name(self.objective)):
            return self.sign < 0
        limits = [each for each in self.constraints if each.measure == measure]
        return bool(limits) and all(each.at_most is None for each in limits)

    @property
    def measures_in_view(self) -> list[str]:
        """The names of the measures that it bounds or optimises."""
        names = [each.measure for each in self.constraints]
        return [*names, measure_name(self.objective) or self.name]

    def signed(self, sample: Sample) -> Sample:
        """Return a runner's sample in the user's sign, which differs if the problem maximises."""
        if self.sign > 0:
            return sample
        numbers = {name: getattr(sample, name) for name in ("values", "gradients", "gradient_sum")}
        return replace(sample, **{k: 0.0 - v for k, v in numbers.items() if v is not None})

    def outcome(self, trace: Trace, gradient: Array | None = None) -> Outcome:
        """Reduce a trace to its objective value and measures."""
        value = self.value(trace)
        if value is None or np.ndim(value):
            raise InputError(f"the objective must return one number, not {value!r}")
        measures = {name: np.asarray(read(trace), float) for name, read in self.measures.items()}
        return Outcome(float(value), measures, gradient, trace)

    def replicate(self, x: Decision, seed: int = 0, replication: int = 0) -> Outcome:
        """Run one replication and reduce it."""
        return isolated(self.model, lambda: self.outcome(self.run(x, seed, replication)))

    def __repr__(self) -> str:
        aim = "maximise" if self.sign < 0 else "minimise"
        over = "" if self._space is None else f" over {self._space!r}"
        limits = f", with {len(self.constraints)} constraints" if self.constraints else ""
        return f"<Problem: {aim} {self.name}{over}{limits}>"

    def _unit_costs(self, costs: Decision) -> Array:
        if not isinstance(costs, Mapping):
            return np.asarray(costs, dtype=float)
        names = self.space.names
        for name in costs:
            if name not in names:
                raise unknown_name("parameter", name, names)
            if self.space.categorical[names.index(name)]:
                raise InputError(
                    f"{name} is a Choice, which has no unit to price. Put its cost in the "
                    f"objective, as in lambda trace: ... + prices[trace.parameters[{name!r}]]"
                )
        return np.array([costs.get(name, 0.0) for name in names], float)

    def _validate(self) -> None:
        if self.objective is None and self.costs is None:
            raise InputError("a problem needs an objective, costs, or both")
        if isinstance(self.gradient, type):
            raise InputError(f"gradient takes an instance: write {self.gradient.__name__}()")
        if self._space and self.costs is not None and self.costs.shape != (self._space.size,):
            raise InputError(f"there are {self.costs.size} costs for {self._space.size} variables")
        decided = self._space.names if self._space and self._space.named else ()
        if both := [name for name in decided if name in self.parameters]:
            raise InputError(f"{', '.join(both)} cannot be both a decision and a fixed parameter")
        if decided or self.parameters:
            self.model.check_parameters([*decided, *self.parameters])


def varied(problem: _P, *, start: Array | None = None, **attributes: Any) -> _P:
    """Return a copy of a problem with other attributes. A problem itself never changes."""
    other = copy.copy(problem)
    vars(other).update(attributes)
    if start is not None:
        other._start = start
    other._validate()
    return other


def measure_name(read: Callable[[Trace], Any] | None) -> str | None:
    """Return the name of the measure that this reads, if it is a named one."""
    return read.name if isinstance(read, Measure) else None


def reader(given: Reader) -> Callable[[Trace], Any]:
    """A measure's name, or a function of the trace, as such a function."""
    if isinstance(given, str):
        return Measure(given)
    if not callable(given):
        raise InputError(f"expected a measure's name or a function of the trace, not {given!r}")
    return given


def _readers(
    measures: Mapping[str, Reader] | Sequence[str], constraints: Sequence[Constraint]
) -> dict[str, Callable[[Trace], Any]]:
    if not isinstance(measures, Mapping):
        names = [measures] if isinstance(measures, str) else measures
        measures = {name: name for name in names}
    readers = {name: reader(given) for name, given in measures.items()}
    declared = list(readers)
    for constraint in constraints:
        for name in filter(None, (constraint.measure, constraint.per)):
            readers.setdefault(name, Measure(name, declared))
    return readers
