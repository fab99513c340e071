"""A desim problem in SimOpt's classes. Importing this module imports SimOpt."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, TypeAlias

import numpy as np
from pydantic import BaseModel
from simopt import base

from desim.errors import InputError
from desim.models.simopt.library import FIRST_STREAM
from desim.optimizers.continuous.geometry import Geometry, is_box
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.running import Runner
from desim.types import Array

Simulate: TypeAlias = Callable[[Array, range], Sample]

# SimOpt keeps its first streams for scoring. They get seeds that no macroreplication has.
_SCORING_SEED = 2**32
_REPLICATIONS_IN_A_SUBSTREAM = 10**6


class _NoFactors(BaseModel):  # type: ignore[misc]
    pass


class _Factors(BaseModel):  # type: ignore[misc]
    initial_solution: tuple[int | float, ...]
    budget: int


class _Model(base.Model):  # type: ignore[misc]
    class_name_abbr = class_name = "DESIM"
    config_class = _NoFactors
    n_rngs = n_responses = 1

    def before_replicate(self, rng_list: list[Any]) -> None:
        pass

    def replicate(self) -> None:
        raise NotImplementedError("the problem simulates")


class Adapter(base.Problem):  # type: ignore[misc]
    """Reads the position of SimOpt's generator as a seed and a replication number.

    ``through`` simulates, if it is given; the seed is then its own affair.
    """

    class_name_abbr = class_name = "DESIM"
    config_class = _Factors
    model_class = _Model
    n_objectives = 1
    minmax = (-1,)
    model_default_factors: ClassVar[dict[str, Any]] = {}
    model_decision_factors: ClassVar[set[str]] = set()

    def __init__(self, problem: Problem, budget: int, through: Simulate | None = None) -> None:
        start, space = tuple(problem.start.tolist()), problem.space
        super().__init__(problem.name, {"initial_solution": start, "budget": budget})
        self.problem, self._through = problem, through
        # SimOpt charges one replication for a gradient, so a dearer one would be a free gift.
        own = problem.gradient
        free = own and own.cost(problem) == 1 and not own.pooled and not space.whole.any()
        self.gradient = own if free else None
        self.gradient_available = bool(free)
        otherwise = "MIXED" if space.whole.any() else "CONTINUOUS"
        self.variable_type = base.VariableType["DISCRETE" if space.integer else otherwise]
        kind = "BOX" if is_box(space) else "DETERMINISTIC"
        self.constraint_type = base.ConstraintType["STOCHASTIC" if problem.constraints else kind]
        self.n_stochastic_constraints = 0
        if problem.constraints:
            probe = Runner(problem).evaluate(start, 1)
            self.n_stochastic_constraints = self._excess(probe).shape[1]

    @property
    def dim(self) -> int:
        return self.problem.space.size

    @property
    def lower_bounds(self) -> tuple[float, ...]:
        return tuple(self.problem.space.lower.tolist())

    @property
    def upper_bounds(self) -> tuple[float, ...]:
        return tuple(self.problem.space.upper.tolist())

    def vector_to_factor_dict(self, vector: tuple[float, ...]) -> dict[str, Any]:
        return {"x": vector}

    def factor_dict_to_vector(self, factor_dict: dict[str, Any]) -> tuple[float, ...]:
        return tuple(factor_dict["x"])

    def check_deterministic_constraints(self, x: tuple[float, ...], /) -> bool:
        return x in self.problem.space

    def get_random_solution(self, rand_sol_rng: Any) -> tuple[float, ...]:
        rng = np.random.default_rng(int(rand_sol_rng.random() * 2**32))
        return tuple(Geometry(self.problem.space, self.problem.start).random(rng).tolist())

    def replicate(self, x: tuple[float, ...], /) -> None:
        raise InputError("a desim problem needs to know the replication: call simulate instead")

    def simulate(self, solution: Any, num_macroreps: int = 1) -> None:
        if num_macroreps < 1:
            return
        generator = solution.rng_list[0]
        stream, substream, position = generator.s_ss_sss_index
        first = substream * _REPLICATIONS_IN_A_SUBSTREAM + position
        numbers, x = range(first, first + num_macroreps), self.problem.space.project(solution.x)
        if self._through:
            sample = self._through(x, numbers)
        else:
            seed = stream - FIRST_STREAM if stream >= FIRST_STREAM else _SCORING_SEED + stream
            sample = Runner(self.problem, seed=seed).evaluate(x, numbers, self.gradient)
        excess = self._excess(sample)
        for i, value in enumerate(sample.values):
            gradient = None if sample.gradients is None else sample.gradients[i]
            limits = [base.StochasticConstraint(each) for each in excess[i]] or None
            solution.add_replicate_result(base.RepResult([base.Objective(value, gradient)], limits))
            generator.advance_subsubstream()

    def _excess(self, sample: Sample) -> Array:
        slacks = [constraint.slack(sample) for constraint in self.problem.constraints]
        return -np.hstack([np.empty((len(sample), 0)), *slacks])
