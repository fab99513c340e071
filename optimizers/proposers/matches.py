"""The proposer of Jian (2017), Heuristic 9."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import cycle

import numpy as np

from desim.optimizers.proposers.base import Proposer
from desim.optimizers.proposers.neighbourhood import Match, Neighbourhood
from desim.problem.sample import Sample
from desim.problem.space import Space
from desim.types import Array


@dataclass
class Matches(Proposer):
    """Takes the five matches in turn, each at stocks drawn from the ``shortlist`` best for it.

    A match that the replay expects to do harm is passed over. The shortlist is Jian's d_R,
    cut to a third of the stocks in a small system and halved when no match gains.
    """

    shortlist: int = 30

    def propose(
        self, x: Array, sample: Sample, space: Space, step: int, rng: np.random.Generator
    ) -> Array | None:
        around = Neighbourhood(x, sample, space)
        cells, made, misses = around.cells(x), 0, 0
        shortlist = max(1, min(self.shortlist, len(cells) // 3))
        for match in cycle(around.matches):
            moved = _draw(around.costs, cells, match, shortlist, rng)
            if moved is not None and around.decision(moved) in space:
                cells, made, misses = moved, made + 1, 0
            elif (misses := misses + 1) == len(around.matches):
                # Only the very best stocks may have anything left to gain.
                shortlist, misses = shortlist // 2, 0
            if made == step or not shortlist:
                break
        return around.decision(cells) if made else None


def _draw(
    costs: Array, cells: Array, match: Match, shortlist: int, rng: np.random.Generator
) -> Array | None:
    stocks, (i, j) = np.arange(len(cells)), cells.T
    moved, total = cells.copy(), 0.0
    chosen: list[int] = []
    for change in match:
        deltas = costs[stocks, i + change[0], j + change[1]] - costs[stocks, i, j]
        deltas[chosen] = np.inf
        best = np.argsort(deltas, kind="stable")[: min(shortlist, np.isfinite(deltas).sum())]
        if not len(best):
            return None
        chosen.append(best[rng.integers(len(best))])
        total += deltas[chosen[-1]]
        moved[chosen[-1]] += change
    return moved if total < 0 else None
