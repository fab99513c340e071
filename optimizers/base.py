"""The interface of every optimiser."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from desim.errors import InputError
from desim.estimate import Estimate
from desim.problem import Problem
from desim.problem.limits import Certificate
from desim.problem.space import Space
from desim.running import Runner
from desim.types import Array


@dataclass(frozen=True, eq=False)
class Step:
    """The decision that a search would recommend if it stopped now.

    ``estimate`` comes from the search's own replications, so it tends to flatter. A ``note`` is
    something that the user should know, and is kept in the result. ``Search`` fills in the
    ``replications`` used so far and the ``budget``. A method sets ``checked`` on its last step if
    it has compared its answer with the start; otherwise ``Search.result`` does that.

    Attributes:
        gain_score: the method's own evidence that ``x`` beats the start, as a normal score.
        certificate: the fresh replications on which ``x`` passed a check of the limits.
        method: the name of another method, which takes over from here.
    """

    x: Array
    estimate: Estimate | None = None
    note: str = ""
    replications: int = 0
    budget: int = 0
    checked: bool = False
    gain_score: float = 0.0
    certificate: Certificate | None = field(default=None, repr=False)
    method: str = ""


class Optimizer(ABC):
    """Subclass this and write ``search``. Settings belong in fields of a dataclass.

    A subclass that sets ``name`` and needs no arguments can be asked for by that name: see
    ``register_method``. ``check_optimizer`` tests that it keeps the contract of an optimiser.
    """

    name: ClassVar[str] = ""

    @abstractmethod
    def search(self, runner: Runner, rng: np.random.Generator) -> Iterator[Step]:
        """Improve on ``runner.problem.start``, yielding a step after each round of simulation.

        The last step is the answer. The search may simply run into the end of the budget. It
        must depend on nothing but ``runner`` and ``rng``, or it cannot be resumed. It refuses a
        problem that it cannot take with an ``InputError``, before its first step.
        """

    def default_budget(self, problem: Problem) -> int:
        """Return the replications to spend on a quick model when the user names no budget."""
        return 1000

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def require_continuous(method: str, space: Space) -> None:
    """Refuse a feasible set in which a whole number or a choice is to be decided."""
    if (discrete := space.whole & (space.lower < space.upper)).any() or space.integer:
        names = [space.names[i] for i in np.flatnonzero(discrete)[:3]]
        which = f" ({', '.join(names)})" if names else ""
        raise InputError(
            f"{method} is for continuous variables, and this problem has whole numbers or "
            f"choices{which}; leave out `method` to get one that takes them"
        )
