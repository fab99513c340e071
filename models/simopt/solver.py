"""SimOpt's solvers, for desim's problems."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

import numpy as np

from desim.errors import BudgetExhaustedError, DesimError, InputError
from desim.estimate import Estimate
from desim.models.simopt.library import FIRST_STREAM, create, require
from desim.optimizers import Optimizer, Step
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.running import Runner
from desim.types import Array

_SOLVER_STREAMS = 3
_CONSTRAINTS = {"DETERMINISTIC": "linear constraints", "STOCHASTIC": "simulated constraints"}


def to_simopt(problem: Problem, budget: int = 1000) -> Any:
    """``problem`` as an instance of SimOpt's ``Problem``, for SimOpt's own experiments.

    Returns:
        An object that SimOpt's solvers take, with this ``budget``.
    """
    require()
    from desim.models.simopt.adapter import Adapter

    if not isinstance(problem, Problem):
        raise InputError(f"expected a desim.Problem, not {type(problem).__name__}")
    if budget < 1:
        raise InputError(f"the budget must be at least 1 replication, not {budget}")
    return Adapter(problem, budget)


@dataclass
class SimOptSolver(Optimizer):
    """One of SimOpt's solvers as a method for ``minimize``, under its budget and random numbers.

    Args:
        solver: its short name, such as ``"ASTRODF"``, ``"ADAM"``, ``"NELDMD"`` or ``"RNDSRCH"``.
        factors: its settings, where SimOpt's defaults will not do.
    """

    solver: str = "ASTRODF"
    factors: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        create("solver", self.solver, fixed_factors=self.factors)
        self.name = f"simopt-{self.solver.lower()}"  # type: ignore[misc]

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        from desim.models.simopt.adapter import Adapter

        problem, solver = runner.problem, create("solver", self.solver, fixed_factors=self.factors)
        budget = self.default_budget(problem) if runner.budget is None else runner.remaining
        turns = _Turns(solver, runner.seed)
        adapter = Adapter(problem, budget, turns.ask)
        self._check(solver, adapter)
        shown = None
        try:
            request = turns.begin(adapter)
            while request:
                try:
                    sample = runner.evaluate(*request, adapter.gradient)
                except BudgetExhaustedError:
                    break
                request = turns.answer(sample)
                if solver.recommended_solns and solver.recommended_solns[-1] is not shown:
                    shown = solver.recommended_solns[-1]
                    yield _step(problem, shown)
            if not runner.used:
                raise InputError(f"a budget of {budget} is too small for {self.solver}")
        finally:
            turns.end()

    def _check(self, solver: Any, adapter: Any) -> None:
        if adapter.constraint_type.value > solver.constraint_type.value:
            kind = _CONSTRAINTS.get(adapter.constraint_type.name, "bounds")
            raise InputError(f"SimOpt's {self.solver} cannot keep to {kind}")
        if solver.variable_type.name not in ("MIXED", adapter.variable_type.name):
            kind = solver.variable_type.name.lower()
            raise InputError(f"SimOpt's {self.solver} needs {kind} variables")
        if solver.gradient_needed and not adapter.gradient_available:
            raise InputError(f"SimOpt's {self.solver} needs a gradient that costs one replication")


def _step(problem: Problem, solution: Any) -> Step:
    estimate = Estimate.of(solution.objectives[:, 0]) if solution.n_reps > 1 else None
    return Step(problem.space.project(solution.x), estimate)


class _Turns:
    """Makes a solver, which calls its problem, into something that a search can step.

    The solver runs in a thread, which waits while its caller simulates: never are both at work.
    """

    def __init__(self, solver: Any, seed: int) -> None:
        from mrg32k3a.mrg32k3a import MRG32k3a

        # As SimOpt lays out the substreams of a macroreplication.
        indices = ([FIRST_STREAM + seed, i, 0] for i in range(1 + _SOLVER_STREAMS))
        first, *others = (MRG32k3a(s_ss_sss_index=index) for index in indices)
        solver.solution_progenitor_rngs, solver.rng_list = [first], others
        self._solver = solver
        self._requests: SimpleQueue[tuple[Array, range] | Exception | None] = SimpleQueue()
        self._answers: SimpleQueue[Sample | None] = SimpleQueue()

    def begin(self, adapter: Any) -> tuple[Array, range] | None:
        threading.Thread(target=self._solve, args=(adapter,), daemon=True).start()
        return self._next()

    def answer(self, sample: Sample) -> tuple[Array, range] | None:
        self._answers.put(sample)
        return self._next()

    def end(self) -> None:
        self._answers.put(None)

    def ask(self, x: Array, numbers: range) -> Sample:
        self._requests.put((x, numbers))
        if (sample := self._answers.get()) is None:
            raise SystemExit  # Ends this thread alone.
        return sample

    def _next(self) -> tuple[Array, range] | None:
        request = self._requests.get()
        if isinstance(request, Exception):
            kind = InputError if type(request) is ValueError else DesimError
            raise kind(f"SimOpt's {self._solver.name} stopped: {request}") from request
        return request

    def _solve(self, adapter: Any) -> None:
        from simopt import solver

        self._solver.budget = solver.Budget(adapter.factors["budget"])
        try:
            with suppress(solver.BudgetExhaustedError, SystemExit):
                self._solver.solve(adapter)
        except Exception as error:
            self._requests.put(error)
        else:
            self._requests.put(None)
