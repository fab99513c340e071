"""The activity network's sample average, solved exactly as a linear programme."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim import DesimError, InputError, Outcome, Problem, Runner, Sample
from desim.gradients.base import Gradient
from desim.models.textbook.network import ActivityNetwork, Finished
from desim.optimizers import Polytope, SampleAverage
from desim.types import Array


@dataclass(kw_only=True)
class ActivityNetworkLP(SampleAverage):
    """For a problem from ``activity_network`` whose durations are proportional to their means.

    Each replication has a finishing time for each activity and an inequality for each precedence,
    so no path is ever listed.
    """

    name = "activity-network-lp"

    def cost(self, problem: Problem) -> int:
        return 2

    def default_budget(self, problem: Problem) -> int:
        return 2 * (self.replications or 1000)

    def solve(self, runner: Runner, numbers: range, start: Array) -> tuple[Array, Sample]:
        model, space = runner.problem.model, runner.problem.space
        if not (isinstance(model, ActivityNetwork) and isinstance(space, Polytope)):
            raise InputError(f"{self.name} is for a problem made by activity_network")
        rates = runner.evaluate(space.upper, numbers, _DurationPerMean()).gradients
        assert rates is not None
        x, least = solve_sample(model, space, rates)
        sample = runner.evaluate(x := space.project(x), numbers)
        if not np.isclose(sample.mean, least, rtol=1e-4):
            raise InputError(
                f"{self.name} needs durations that are proportional to their means, as exponential "
                "ones are, and the completion time as its objective; use sample-average"
            )
        return x, sample


class _DurationPerMean(Gradient):
    """The derivative of each activity's duration, rather than of the objective."""

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        trace, durations = problem.run(x, seed, replication), np.zeros(len(x))
        durations[trace[Finished].activity] = trace[Finished].duration
        return problem.outcome(trace, durations / np.where(x > 0, x, 1))


def solve_sample(model: ActivityNetwork, space: Polytope, rates: Array) -> tuple[Array, float]:
    """The best means and their mean completion time, given durations per unit of mean."""
    import cvxpy as cp

    pairs = [(i, j) for j, before in enumerate(model.predecessors) for i in before]
    earlier, later = np.array(pairs, dtype=int).reshape(-1, 2).T
    first, last = (np.setdiff1d(range(space.size), each) for each in (later, earlier))
    # In units of the longest mean, so that the solver's tolerances suit any unit of time.
    unit = float(space.upper.max()) or 1.0
    x, ends = cp.Variable(space.size), cp.Variable(rates.shape)
    completion = cp.Variable((len(rates), 1))
    starts = ends - cp.multiply(rates, cp.reshape(x, (1, space.size), order="C"))
    limits = [x >= space.lower / unit, x <= space.upper / unit, space.A_ub @ x <= space.b_ub / unit]
    limits += [starts[:, first] >= 0, completion >= ends[:, last]]
    if len(space.b_eq):
        limits.append(space.A_eq @ x == space.b_eq / unit)
    if pairs:
        limits.append(starts[:, later] >= ends[:, earlier])
    program = cp.Problem(cp.Minimize(cp.sum(completion)), limits)
    program.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    if x.value is None:
        raise DesimError(f"the activity network's linear programme ended as {program.status}")
    return unit * x.value, unit * program.value / len(rates)
