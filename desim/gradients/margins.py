"""Discrete gradients of constraints: what one more, or one fewer, of each variable does."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.gradients.base import Gradient
from desim.gradients.kinds import Slopes
from desim.problem import Problem
from desim.problem.constraints import slacks
from desim.problem.sample import Outcome, Sample
from desim.types import Array

_FAR_STEPS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """How the constraints' slack answers to single steps, by way of the parts that make it up.

    A part is a count such as the prompt jobs of one kind in one period. Knowing how near each is
    to its ends lets an optimiser foresee diminishing returns.

    Args:
        add: what each part gains from one more of each variable: variables by row.
        remove: what it loses with one fewer; as ``add`` where that is not known.
        level: how far each part can fall.
        room: how far it can rise.
        weights: what each part is worth to each element of the constraints: elements by row.
        rows: the variables form a table with this many rows, in which those of one row, or of one
            column, are natural replacements for each other.
        typical: in the shape of ``add``, the usual effect on a part's log odds. It stands in where
            a part is so near an end that one step shows no change.
    """

    add: Array
    remove: Array
    level: Array
    room: Array
    weights: Array
    rows: int = 1
    typical: Array | None = None

    @classmethod
    def of_slack(cls, problem: Problem, sample: Sample, add: Array, remove: Array) -> Margins:
        """Return margins whose parts are the elements of the constraints themselves."""
        # An end that is not known is put so far off that the part answers linearly.
        far = _FAR_STEPS * np.maximum(np.abs(add), np.abs(remove)).max(axis=0)
        ends = []
        for constraint in problem.constraints:
            columns = constraint.columns(sample)
            counted = columns.measure.mean(axis=0)
            others = np.full(counted.size, np.nan)
            if constraint.per:
                others = columns.per.mean(axis=0) - counted
            ends.append([others, counted] if constraint.at_least is None else [counted, others])
        level, room = np.concatenate(ends, axis=1)
        level, room = (np.where(end >= 0, end, far) for end in (level, room))
        return cls(add, remove, level, room, np.eye(far.size))

    @property
    def gains(self) -> Array:
        """The rise in slack from one more: a row an element, a column a variable."""
        return np.asarray(self.weights.astype(self.add.dtype) @ self.add.T, float)

    @property
    def losses(self) -> Array:
        """The fall in slack from one fewer, in the same shape."""
        return np.asarray(self.weights.astype(self.remove.dtype) @ self.remove.T, float)

    def __repr__(self) -> str:
        return f"Margins({len(self.add)} variables, {len(self.weights)} elements)"


class MarginalGradient(Gradient):
    """A gradient for problems with whole-number variables, known costs and constraints.

    ``replicate`` gives any table that can be summed, and ``margins`` makes sense of its mean.
    """

    gives = Margins
    pooled = True

    @abstractmethod
    def margins(self, problem: Problem, x: Array, sample: Sample) -> Margins:
        """Read a sample that was taken at ``x`` with this gradient.

        Returns:
            What one more, and one fewer, of each variable does to the constraints.
        """

    def slopes(self, problem: Problem, x: Array, sample: Sample) -> Slopes:
        raise InputError(
            f"{type(self).__name__} gives no slope of the objective: it is a gradient of the "
            "constraints, for the staffing methods"
        )


@dataclass(frozen=True)
class UnitDifferences(MarginalGradient):
    """True differences, for any model: run it again with one more, and one fewer, of each variable.

    With ``backward=False`` it only adds, at half the cost, as in (3) of Atlason et al. (2003).
    """

    backward: bool = True

    def cost(self, problem: Problem) -> int:
        return 1 + (1 + self.backward) * problem.space.size

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        outcome = problem.replicate(x, seed, replication)
        slack = _slack(problem, outcome)
        outcome.gradient = np.zeros((2, x.size, slack.size))
        for side, variable in np.argwhere(self._possible(problem, x)):
            step, moved = 1 - 2 * side, x.copy()
            moved[variable] += step
            other = _slack(problem, problem.replicate(moved, seed, replication))
            outcome.gradient[side, variable] = step * (other - slack)
        return outcome

    def margins(self, problem: Problem, x: Array, sample: Sample) -> Margins:
        table = sample.gradient
        add, remove = np.where(self._possible(problem, x)[:, :, None], table, table[::-1])
        return Margins.of_slack(problem, sample, add, remove)

    def _possible(self, problem: Problem, x: Array) -> Array:
        if problem.space.categorical.any() or not problem.space.integer:
            raise InputError("UnitDifferences needs variables that are all whole numbers")
        up = x < problem.space.upper
        return np.array([up, (x > problem.space.lower) & (self.backward | ~up)])


def _slack(problem: Problem, outcome: Outcome) -> Array:
    if not problem.constraints:
        raise InputError("this gradient is of a problem's constraints, and there are none")
    measures = {name: measure[None] for name, measure in outcome.measures.items()}
    return np.asarray(slacks(problem.constraints, Sample(np.zeros(1), measures))[0])
