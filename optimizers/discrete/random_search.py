"""Adaptive random search: sample, simulate, keep the best, and sample near it again."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.estimate import Estimate
from desim.optimizers.base import Optimizer, Step
from desim.optimizers.discrete.archive import Archive, Record
from desim.optimizers.discrete.moves import Moves
from desim.optimizers.discrete.penalty import AdaptivePenalty, Prices
from desim.problem import Problem
from desim.running import Runner
from desim.types import Array

_IN_DOUBT = 2.0
"""Standard errors within which a challenger that trails is still worth more replications."""


@dataclass(kw_only=True)
class RandomSearch(Optimizer):
    """Draws decisions near the best so far, and a few anywhere. Override ``sample`` for others.

    A challenger is compared with the best on common random numbers. While it leads, its
    replications double; it takes over only if it still leads on as many as the best has had.
    Every decision that is drawn again is simulated further, so no early luck is final.

    Args:
        samples: decisions drawn in each iteration.
        replications: for a decision that is new.
        explore: the share of draws from the whole feasible set; 1 is plain random search.
        penalty: how constraints on simulated measures are priced.
    """

    name = "random-search"

    samples: int = 5
    replications: int = 3
    explore: float = 0.2
    penalty: AdaptivePenalty = AdaptivePenalty()  # noqa: RUF009

    def __post_init__(self) -> None:
        if self.samples < 1 or self.replications < 2 or not 0 <= self.explore <= 1:
            raise InputError(
                f"needs at least 1 sample and 2 replications, and explore from 0 to 1: {self}"
            )

    def sample(self, best: Array, visited: Array, moves: Moves) -> Array:
        """Return a feasible decision to try, given the best and those ``visited``, a row each."""
        return moves.near(best)

    def default_budget(self, problem: Problem) -> int:
        return min(1000 * problem.space.size, 20_000) * (2 if problem.constraints else 1)

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        moves, archive = Moves(runner.problem.space, rng), Archive(runner)
        best, prices = archive.record(runner.problem.start), None
        archive.extend([(best, self.replications)])
        yield _step(best)
        leaders, previous = {best: None}, best
        while True:
            drawn = [self._draw(best.x, archive.points, moves) for _ in range(self.samples)]
            rivals = [r for r in dict.fromkeys(map(archive.record, drawn)) if r is not best]
            # Every move costs as many replications as the best has had, so these grow only while
            # the search stands still, and fast only when it has nothing new to try.
            exhausted = all(map(len, rivals))
            count = len(best) + (1 + len(best) // 10 if exhausted else best is previous)
            wanted = [(rival, min(count, self._allowance(rival, best))) for rival in rivals]
            archive.extend([(best, count), *wanted])
            prices = prices or Prices(self.penalty, [best, *rivals])
            previous, best = best, _race(archive, prices, best, rivals)
            answer = best
            if runner.problem.constraints:
                prices.adapt(best)
                leaders[best] = None
                answer = _safest(archive, prices, list(leaders), count)
            yield _step(answer)

    def _draw(self, best: Array, visited: Array, moves: Moves) -> Array:
        if moves.rng.random() < self.explore:
            return moves.within(best, *moves.bounds(best))
        return moves.space.check(self.sample(best, visited, moves), "the decision sampled")

    def _allowance(self, rival: Record, best: Record) -> int:
        if not len(rival):
            return self.replications
        behind = rival.rows[:, 0] - best.rows[: len(rival), 0]
        close = behind.mean() <= _IN_DOUBT * behind.std() / math.sqrt(len(rival) - 1)
        return len(rival) + (1 + len(rival) // 2 if close else 1)


def _race(archive: Archive, prices: Prices, best: Record, rivals: Sequence[Record]) -> Record:
    """Simulate the most promising rival further, until none leads. Returns the new best."""
    waiting = list(rivals)
    while waiting:
        # A rival's means are the best's, which are well known, plus the paired differences.
        known = prices.cautious_means(best)
        gaps = [(rival.rows - best.rows[: len(rival)]).mean(axis=0) for rival in waiting]
        losses = [gap[0] + prices.penalty(known + gap) - prices.penalty(known) for gap in gaps]
        if min(losses) >= 0:
            break
        leader = waiting[int(np.argmin(losses))]
        if len(leader) < len(best):
            archive.extend([(leader, min(2 * len(leader), len(best)))])
        else:
            best = leader
            waiting.remove(leader)
    return best


def _safest(archive: Archive, prices: Prices, leaders: Sequence[Record], count: int) -> Record:
    """The cheapest leader that is inside all constraints, or else the one least outside."""

    def rank(record: Record) -> tuple[float, float]:
        means = prices.cautious_means(record)
        return prices.penalty(means), means[0]

    ranks = {record: rank(record) for record in leaders}
    while len(answer := min(ranks, key=ranks.__getitem__)) < count:
        archive.extend([(answer, min(2 * len(answer), count))])
        ranks[answer] = rank(answer)
    return answer


def _step(record: Record) -> Step:
    return Step(record.x, Estimate.student(record.rows[:, 0]))
