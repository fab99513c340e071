"""Saying so when an automatic estimator sees no gradient at all."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from desim.gradients.base import Gradient
from desim.problem import Problem
from desim.problem.sample import Outcome, Sample

_MOVES = "desim.gradients.moves"
_EVIDENCE = 5
_EVIDENCE_WITH_COSTS = 100  # A newsvendor, for one, shows only its costs on most days.


class ZeroGradientWarning(UserWarning):
    """An estimator sees no effect of the decision, though there may well be one."""


class WarnsIfFlat(Gradient):
    """Warns once if no replication so far has shown any gradient but the known costs."""

    _why_flat: str
    _flat: int | None = 0  # Replications without a gradient; None once there is no need to count.

    def _mark(self, problem: Problem, outcome: Outcome, scored: bool = False) -> None:
        # Only ``finish`` sees all the replications, and it does not know the costs.
        known = 0.0 if problem.costs is None else problem.costs
        moves = scored or problem.objective is None or np.any(outcome.gradient != known)
        outcome.measures[_MOVES] = np.array(moves, float)

    def finish(self, sample: Sample) -> Sample:
        measures = dict(sample.measures)
        if measures.pop(_MOVES).any():
            self._flat = None
        elif self._flat is not None:
            count = self._flat = self._flat + len(sample)
            if count >= (_EVIDENCE_WITH_COSTS if sample.gradient.any() else _EVIDENCE):
                self._flat = None
                warnings.warn(
                    f"{type(self).__name__} found a gradient of exactly zero, known costs aside, "
                    f"in all {count} replications. {self._why_flat}",
                    ZeroGradientWarning,
                    stacklevel=2,
                )
        return replace(sample, measures=measures)
