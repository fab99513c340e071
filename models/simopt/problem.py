"""SimOpt's problems, for desim's optimisers."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.gradients import TraceGradient
from desim.model import Model
from desim.models.simopt.library import FIRST_STREAM, create
from desim.models.simopt.spaces import feasible_set
from desim.problem import Problem
from desim.problem.constraints import Constraint
from desim.problem.space import Space
from desim.randomness.streams import Streams
from desim.trace import Table, Trace
from desim.types import Array

# A SimOpt model keeps the decision and its generators in itself, and Dask's workers have threads.
_ONE_AT_A_TIME = threading.Lock()


class SimOptProblem(Problem):
    """A problem of SimOpt's, with its start, bounds, gradient and stochastic constraints.

    An objective that SimOpt maximises is negated. ``budget`` is the one that SimOpt gives it.

    Args:
        source: a short name such as ``"SAN-1"``, or an instance of SimOpt's ``Problem``.
        space: needed for a problem of your own with mixed variables, or with constraints that
            SimOpt can check but does not state.
        factors: of the problem, if it is given by name.
        model_factors: of its model, likewise.
    """

    def __init__(
        self,
        source: Any,
        space: Space | None = None,
        *,
        factors: Mapping[str, Any] | None = None,
        model_factors: Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(source, str):
            settings = {"fixed_factors": factors or {}, "model_fixed_factors": model_factors or {}}
            source = create("problem", source, **settings)
        elif not hasattr(source, "minmax") or isinstance(source, type):
            raise InputError(f"expected a SimOpt problem or its name, not {source!r}")
        elif factors or model_factors:
            raise InputError("factors are for a problem given by name; this one has its own")
        if source.n_objectives != 1:
            raise InputError(f"{source.name} has {source.n_objectives} objectives; desim takes one")
        self.source = source
        self.budget = int(source.factors["budget"])
        constrained = source.n_stochastic_constraints > 0
        super().__init__(
            _Replications(source),
            _Read("value"),
            space or feasible_set(source),
            start=source.factors["initial_solution"],
            gradient=_OwnGradient() if source.gradient_available else None,
            measures={"constraints": _Read("constraints")} if constrained else None,
            constraints=[Constraint("constraints", at_most=0)] if constrained else (),
            name=f"{source.name}, negated" if source.minmax[0] > 0 else source.name,
        )


class _Replications(Model):
    def __init__(self, source: Any) -> None:
        self.source = source

    @property
    def has_kernel(self) -> bool:
        return True

    def build(self, sim: Any, x: Array) -> None:
        raise InputError("a SimOpt problem has no SimPy processes that desim can observe")

    def run_kernel(self, x: Array, streams: Streams) -> Trace:
        # The compiled generator gives the same numbers, and jumps to a stream much sooner.
        from mrg32k3a.rust import MRG32k3a
        from simopt.base import Solution

        source, stream = self.source, FIRST_STREAM + streams.seed
        indices = ([stream, i, streams.replication] for i in range(source.model.n_rngs))
        solution = Solution(tuple(x.tolist()), source)
        solution.attach_rngs([MRG32k3a(s_ss_sss_index=index) for index in indices], copy=False)
        with _ONE_AT_A_TIME:
            source.simulate(solution)
        sign = -source.minmax[0]
        row = {"time": np.zeros(1), "value": sign * solution.objectives[:, 0]}
        row["gradient"] = sign * solution.objectives_gradients[:, 0]
        if source.n_stochastic_constraints:
            row["constraints"] = solution.stoch_constraints
        return Trace({"Output": Table(row)}, drew=True)


class _Read:
    def __init__(self, column: str) -> None:
        self.column = column

    def __call__(self, trace: Trace) -> Any:
        return trace["Output"].to_dict()[self.column][0]


class _OwnGradient(TraceGradient):
    def from_trace(self, trace: Trace) -> Array:
        return np.asarray(_Read("gradient")(trace), dtype=float)
