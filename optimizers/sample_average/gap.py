"""How far a decision can be from the optimum (Mak, Morton and Wood 1999)."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.estimate import Estimate
from desim.notes import arranged
from desim.optimizers.sample_average.optimizer import SampleAverage
from desim.optimizers.selection.scenarios import check_confidence
from desim.problem import Problem
from desim.running import Runner
from desim.running.workers import Workers


@dataclass(frozen=True)
class Gap:
    """With probability ``confidence``, no decision is better by more than ``bound``.

    ``mean`` is the batches' mean gap, which overstates the true one, the less the larger they are.
    """

    bound: float
    mean: float
    confidence: float
    batches: int
    replications: int
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        line = (
            f"within {self.bound:.3g} of the optimum, with {100 * self.confidence:g}% confidence "
            f"({self.batches} batches, {self.replications:,} replications)"
        )
        return "\n".join([line, *self.notes])


def optimality_gap(
    problem: Problem,
    x: ArrayLike,
    method: SampleAverage | None = None,
    *,
    batches: int = 20,
    replications: int = 100,
    confidence: float = 0.95,
    seed: int = 0,
    workers: Workers = 1,
) -> Gap:
    """Compare ``x`` with the best decision for each of several independent samples.

    The bound is valid if ``method`` finds each sample's global minimum, as it does where the
    objective is convex on every sample path. ``replications`` is the size of a batch.

    Returns:
        An upper confidence bound on how much better than ``x`` any decision is.
    """
    check_confidence(confidence)
    if batches < 2:
        raise InputError(f"a bound needs at least 2 batches, not {batches}")
    if problem.constraints:
        raise InputError("the gap cannot be bounded under constraints on simulated measures")
    x, method, gaps = problem.check(x), method or SampleAverage(), []
    with Runner(problem, seed=seed, workers=workers) as runner:
        for _ in range(batches):
            numbers = runner.fresh(replications, "final")
            _, least = method.solve(runner, numbers, x)
            gaps.append(max(runner.evaluate(x, numbers).mean - least.mean, 0))
    one_sided = Estimate.of(gaps, 2 * confidence - 1)
    notes = tuple(arranged(runner.notes))
    return Gap(one_sided.high, one_sided.mean, confidence, batches, runner.used, notes)
