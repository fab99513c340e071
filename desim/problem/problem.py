"""The question asked of a model: which decision makes the expected objective smallest?"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np

from desim.errors import InputError
from desim.measures.wanted import Wanted, wanting
from desim.model import Build, Model, as_model
from desim.model.function import FunctionModel
from desim.model.model import isolated
from desim.model.outside import Outside
from desim.problem.constraints import Constraint
from desim.problem.gradient import Gradient
from desim.problem.readers import (
    NamedReader,
    PooledReader,
    Reader,
    Readers,
    add_reader,
    by_name,
    label_of,
    reader,
    readers_of,
)
from desim.problem.sample import CASES, SUM, Outcome, Sample
from desim.problem.space import Space
from desim.trace import Trace
from desim.types import Array, Decision, Engine

_P = TypeVar("_P", bound="Problem")


class Problem:
    """Minimise the mean of ``objective(trace) + costs @ x`` over the decisions ``x`` in ``space``.

    Wherever a function of the trace is wanted, a measure's name, a ``Measure`` or an observer will
    do, and wherever a decision is wanted, a mapping from the names of ``Parameters``.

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
        measures: Readers | None = None,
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
        constraints = tuple(constraints)
        self.measures = _readers(measures, constraints)
        self.constraints = tuple(
            each.pooled() if each.measure + SUM in self.measures and not each.per else each
            for each in constraints
        )
        self.engine = engine
        self.name = name
        if name == "objective" and costs is None and not isinstance(objective, NamedReader):
            self.name = label_of(objective) or name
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
        objective = options.pop(
            "objective", NamedReader("value", default=0.0 if staffing else None)
        )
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
            x = self.space.encode(x) if x or self.has_space else ()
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
        if not (wanted := self.wanted):
            return self.after_warmup(self.model.run(vector, **options))
        with wanting(wanted):
            return self.after_warmup(self.model.run(vector, **options))

    @property
    def wanted(self) -> Wanted:
        """What its measures need of a run, beside the events."""
        return Wanted.by([self.objective, *self.measures.values()], self.warmup)

    def prepare(self, x: Array) -> None:
        """Make the trial runs that changes from outside need, so that workers need not."""
        outside = Outside(self.model)
        named = self._space.keywords if self._space and self._space.named else ()
        if outside.among([*self.parameters, *named]):
            outside.prepare(x, self.arguments(x))

    def settle_periods(self) -> None:
        """Fix the number of each measure's periods by a run at the start, since runs may differ."""
        pooled = [each for each in self.measures.values() if isinstance(each, PooledReader)]
        if unsettled := [each for each in pooled if not each.is_settled]:

            def counts() -> list[int]:
                trace = self.run(self.start)
                return [len(each(trace)) for each in unsettled]

            for each, count in zip(unsettled, isolated(self.model, counts), strict=True):
                each.periods = count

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
        if measure in (self.name, label_of(self.objective)):
            return self.sign < 0
        limits = [each for each in self.constraints if measure in (each.measure, each.name)]
        return bool(limits) and all(each.at_most is None for each in limits)

    @property
    def measures_in_view(self) -> list[str]:
        """The names of the measures that it bounds or optimises."""
        names = [each.name for each in self.constraints]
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
        space = self.space
        for name in costs:
            if name in space.names and space.categorical[space.names.index(name)]:
                raise InputError(
                    f"{name} is a Choice, which has no unit to price. Put its cost in the "
                    f"objective, as in lambda trace: ... + prices[trace.parameters[{name!r}]]"
                )
        return space.weights(costs)

    def _validate(self) -> None:
        if self.objective is None and self.costs is None:
            raise InputError("a problem needs an objective, costs, or both")
        if isinstance(self.gradient, type):
            raise InputError(f"gradient takes an instance: write {self.gradient.__name__}()")
        if self._space and self.costs is not None and self.costs.shape != (self._space.size,):
            raise InputError(f"there are {self.costs.size} costs for {self._space.size} variables")
        decided = self._space.keywords if self._space and self._space.named else ()
        if both := [name for name in decided if name in self.parameters]:
            raise InputError(f"{', '.join(both)} cannot be both a decision and a fixed parameter")
        if decided or self.parameters:
            Outside(self.model).check_parameters([*decided, *self.parameters])


def varied(problem: _P, *, start: Array | None = None, **attributes: Any) -> _P:
    """Return a copy of a problem with other attributes. A problem itself never changes."""
    other = copy.copy(problem)
    vars(other).update(attributes)
    if start is not None:
        other._start = start
    other._validate()
    return other


def measure_name(read: Callable[[Trace], Any] | None) -> str | None:
    """Return the name of the measure that this reads, if it is a plain named one."""
    return read.name if isinstance(read, NamedReader) else None


def _readers(
    measures: Readers | None, constraints: Sequence[Constraint]
) -> dict[str, Callable[[Trace], Any]]:
    named = by_name(measures)
    declared = list(named)
    for constraint in constraints:
        for label, given in constraint.readers.items():
            add_reader(named, label, given)
        for name in filter(None, (constraint.measure, constraint.per)):
            whole = name.removesuffix(SUM).removesuffix(CASES)
            named.setdefault(whole, whole)
    return readers_of(named, declared)
