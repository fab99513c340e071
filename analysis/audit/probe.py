"""Gathering both gradients at one point."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from desim.analysis.audit.measures import (
    Mean,
    PointAudit,
    angle,
    joint_means,
    ratio,
    total_variance,
)
from desim.errors import InputError
from desim.estimate import Estimate
from desim.gradients import FiniteDifference, Gradient
from desim.problem import Problem
from desim.problem.sample import Sample
from desim.running import Runner
from desim.types import Array

_STEP_CHECK = 100
_JUMP = 20  # So many times the usual disagreement is no ordinary noise.


class Probe:
    """The replications of ``estimator`` and ``reference`` at ``x``, on the same random numbers."""

    def __init__(
        self, runner: Runner, x: Array, estimator: Gradient, reference: FiniteDifference
    ) -> None:
        self.runner, self.x, self.estimator, self.reference = runner, x, estimator, reference
        self.estimates = self.references = np.empty((0, x.size))
        self.same_values = True
        self.drew = False
        self.truncation: float | None = None
        """How much of the bias, in scaled terms, the reference's own step may explain."""
        self._first = range(0)
        problem = runner.problem
        moves = np.array([a - b for a, b in reference.pairs(problem, x)], float).reshape(-1, x.size)
        if not moves.any():
            raise InputError(f"no variable can move at {x.tolist()}, so there is no gradient")
        scales, plane = variable_scales(problem), _basis(moves)
        self.plane = plane @ plane.T
        self.scaled = scales[:, None] * _basis(moves / scales)
        """Takes a gradient to coordinates in the feasible plane in which every range is 1."""

    def extend(self, count: int) -> None:
        """Run ``count`` more replications."""
        numbers = self.runner.fresh(count)
        self._first = self._first or numbers[:_STEP_CHECK]
        estimate = self._estimate(numbers)
        reference = self.runner.evaluate(self.x, numbers, self.reference)
        self.same_values &= bool(np.allclose(estimate.values, reference.values, 1e-9, 1e-12))
        self.drew |= reference.drew is not False
        self.estimates = np.vstack([self.estimates, _rows(estimate)])
        self.references = np.vstack([self.references, _rows(reference)])

    def means(self) -> tuple[Mean, Mean]:
        """The estimator's mean gradient and the reference's."""
        rng = np.random.default_rng([self.runner.seed, self._first.start])
        return joint_means(self.estimates, self.references, rng)

    def jumps(self) -> Array:
        """Return the scaled size of each replication's jump: what only the reference saw."""
        missed = (self.references - self.estimates) @ self.scaled
        sizes = np.linalg.norm(missed - np.median(missed, axis=0), axis=1)
        return np.where(sizes > _JUMP * np.median(sizes), sizes, 0.0)

    def check_step(self) -> None:
        """Halve the reference's step, to tell the error that curvature gives it from a bias."""
        self.truncation, problem = 0.0, self.runner.problem
        if problem.has_space and problem.space.integer:
            return
        steps = self.reference.steps(problem, self.x)
        halved = FiniteDifference(np.where(steps > 0, steps / 2, 1))
        finer = _rows(self.runner.evaluate(self.x, self._first, halved))
        rng = np.random.default_rng(self.runner.seed)
        coarse, fine = joint_means(self.references[: len(finer)], finer, rng)
        # The whole error is 4/3 of the change, or twice it where a bound makes it one-sided.
        self.truncation = 2 * ((coarse - fine) @ self.scaled).length().low

    def summary(self) -> PointAudit:
        """Return the findings so far, in the problem's own sign."""
        sign = self.runner.problem.sign
        rows = sign * self.estimates @ self.plane, sign * self.references @ self.plane
        estimate, reference = self.means()
        bias = estimate - reference
        return PointAudit(
            self.x,
            estimate=_estimates(rows[0]),
            reference=_estimates(rows[1]),
            bias=_estimates(rows[0] - rows[1]),
            relative_bias=ratio((bias @ self.scaled).length(), (reference @ self.scaled).length()),
            angle=angle(estimate @ self.scaled, reference @ self.scaled),
            variance=total_variance(rows[0]),
            reference_variance=total_variance(rows[1]),
            estimate_length=(estimate @ self.plane).length(),
            reference_length=(reference @ self.plane).length(),
            bias_length=(bias @ self.plane).length(),
        )

    def _estimate(self, numbers: range) -> Sample:
        estimator, runner = self.estimator, self.runner
        if not estimator.pooled:
            sample = runner.evaluate(self.x, numbers, estimator)
            rows = estimator.slopes(runner.problem, self.x, sample).rows
            return replace(sample, gradients=rows)
        # A pooled calculator keeps only sums, so each replication is a sample of its own.
        parts = [runner.evaluate(self.x, range(n, n + 1), estimator) for n in numbers]
        slopes = [estimator.slopes(runner.problem, self.x, part).mean for part in parts]
        return replace(Sample.join(parts), gradients=np.array(slopes))


def variable_scales(problem: Problem) -> Array:
    """The range of each variable or, if it has none, the size of its start."""
    sizes = np.maximum(1.0, np.abs(problem.start))
    if not problem.has_space:
        return sizes if sizes.size else np.ones(1)
    widths = problem.space.upper - problem.space.lower
    return np.where((widths > 0) & (widths < np.inf), widths, sizes)


def spread_points(problem: Problem, count: int, rng: np.random.Generator) -> list[Array]:
    """Points well apart and off the boundary. Being random, they miss any kink."""
    start = problem.start
    if not start.size:
        raise InputError("the audit needs a feasible set, a start, or the points to audit")
    space = problem.space if problem.has_space else None
    scales = variable_scales(problem)
    if space and np.isfinite([space.lower, space.upper]).all():
        tried = np.array([space.random(rng) for _ in range(4 * count + 4)], float)
    else:
        tried = start + scales * rng.uniform(-0.5, 0.5, (4 * count + 4, start.size))
        if space:
            tried = np.array([space.project(each) for each in tried], float)
        else:  # Nothing says what the model accepts, so keep the signs of the start.
            tried = start + (tried - start) * np.where(start != 0, np.abs(start) / scales, 1)
    tried += 0.15 * (tried.mean(axis=0) - tried)
    if space:
        tried = np.array([space.project(each) for each in tried])
    chosen, distances = [tried[0]], np.full(len(tried), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.linalg.norm((tried - chosen[-1]) / scales, axis=1))
        if not distances.any():
            break
        chosen.append(tried[np.argmax(distances)])
    return sorted(chosen, key=tuple)


def _basis(moves: Array) -> Array:
    """Orthonormal columns that span the rows."""
    lengths = np.linalg.norm(moves, axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(moves / np.where(lengths > 0, lengths, 1))
    rank = int((sizes > 1e-9 * sizes[0]).sum())
    return np.eye(rank) if rank == moves.shape[1] else np.asarray(directions[:rank].T)


def _estimates(rows: Array) -> list[Estimate]:
    # A slope that never varies is common, and the verdict says what jumps may have been missed.
    return [Estimate.of(column, drew=False) for column in rows.T]


def _rows(sample: Sample) -> Array:
    assert sample.gradients is not None
    return sample.gradients
