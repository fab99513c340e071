"""Infinitesimal perturbation analysis of any model, with no derivative written by hand."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from desim.gradients._dual_run import dual_outcome, dual_trace
from desim.gradients._path_draws import PathGenerator
from desim.gradients.base import Gradient
from desim.problem import Problem
from desim.sample import Outcome, Sample
from desim.trace import Trace
from desim.types import Array

_MOVES = "desim.gradients.IPA"
_EVIDENCE = 5
_EVIDENCE_WITH_COSTS = 100  # A newsvendor, for one, shows only its costs on most days.


class ZeroGradientWarning(UserWarning):
    """An estimator sees no effect of the decision, though there may well be one."""


class IPA(Gradient):
    """The derivative of each replication's objective, its random numbers held fixed: one run.

    The model receives ``x`` as ``Dual`` numbers, whose gradients pass through distributions, the
    clock and resources into the trace and the objective. The estimate is unbiased if the objective
    is continuous along each sample path; ``desim.analysis.audit`` checks.
    """

    _flat: int | None = 0  # Replications without a gradient; None once there is no need to count.

    def trace(self, problem: Problem, x: Array, seed: int = 0, replication: int = 0) -> Trace:
        """The trace of one replication, in which whatever depends on ``x`` is a ``Dual``."""
        return dual_trace(problem, x, seed, replication, PathGenerator)

    def replicate(self, problem: Problem, x: Array, seed: int, replication: int) -> Outcome:
        outcome = dual_outcome(problem, self.trace(problem, x, seed, replication))
        known = 0.0 if problem.costs is None else problem.costs
        # Only ``finish`` sees all the replications, and it does not know the costs.
        outcome.measures[_MOVES] = np.array(
            problem.objective is None or np.any(outcome.gradient != known)
        )
        return outcome

    def finish(self, sample: Sample) -> Sample:
        measures = dict(sample.measures)
        if measures.pop(_MOVES).any():
            self._flat = None
        elif self._flat is not None:
            self._flat += len(sample)
            if self._flat >= (_EVIDENCE_WITH_COSTS if sample.gradient.any() else _EVIDENCE):
                warnings.warn(_explanation(self._flat), ZeroGradientWarning, stacklevel=2)
                self._flat = None
        return replace(sample, measures=measures)


def _explanation(count: int) -> str:
    return (
        f"IPA found a gradient of exactly zero, known costs aside, in all {count} replications. "
        "If the objective is a count or a share, such as the fraction on time, or if the decision "
        "acts only through comparisons and rounding, each sample path is a staircase: flat "
        "wherever IPA looks, whatever the mean does. Use FiniteDifference(), SPSA() or, for "
        "parameters of distributions, LikelihoodRatio()."
    )
