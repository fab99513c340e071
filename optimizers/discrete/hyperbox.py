"""The adaptive hyperbox algorithm of Xu, Nelson and Hong (2013)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from desim.errors import InputError
from desim.optimizers.base import Step
from desim.optimizers.discrete.moves import Moves
from desim.optimizers.discrete.random_search import RandomSearch
from desim.running import Runner
from desim.types import Array


@dataclass(kw_only=True)
class Hyperbox(RandomSearch):
    """Draws from the box around the best decision whose sides are the nearest values visited.

    It converges to a local optimum: a decision that no change of 1 in one variable improves.

    Args:
        lines: the share of draws on a line through the best decision instead. With many variables
            the box closes early, and these keep the search moving. 0 gives the published method.

    >>> from desim.models.textbook import inventory
    >>> from desim.optimizers import minimize
    >>> minimize(inventory(), Hyperbox(), budget=200).significant
    True
    """

    name = "hyperbox"

    explore: float = 0.0
    lines: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.lines <= 1:
            raise InputError(f"lines is a share from 0 to 1, not {self.lines}")

    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        if not runner.problem.space.integer:
            raise InputError("hyperbox is for integer decisions; surrogate takes others too")
        yield from super().search(runner, rng)

    def sample(self, best: Array, visited: Array, moves: Moves) -> Array:
        if moves.rng.random() < self.lines:
            return moves.near(best)
        return moves.within(best, *hyperbox(best, visited, *moves.bounds(best)))


def hyperbox(best: Array, visited: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """In each variable, the nearest values visited below and above the best's, or its bounds."""
    below = np.where(visited < best, visited, lower).max(axis=0)
    return below, np.where(visited > best, visited, upper).min(axis=0)
