"""What a planner asks for, as a problem: once for all the calls, and again for each fold."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.models.ambulance.demand import Demand
from desim.models.ambulance.problem import AmbulanceProblem
from desim.models.ambulance.relocation import Relocation, relocation_problem
from desim.models.ambulance.system import AmbulanceSystem, Base
from desim.optimizers import Optimizer, Search
from desim.optimizers.registry import method_named
from desim.running.workers import Workers

_LEAST_BUDGET = 4  # With it, Relocation still sets its formula's layout against the start.


@dataclass(frozen=True, eq=False)
class Request:
    """The service as it stands, in ``given``, and the arguments of ``optimize`` that change it."""

    given: AmbulanceProblem
    move: int | None
    add: int | None
    keep: Collection[str]
    sites: Sequence[Base] | None
    max_loss: float | None
    start: ArrayLike | None

    def __post_init__(self) -> None:
        if self.from_scratch and not self.as_marked and (self.move or not self.add):
            raise InputError(
                "give the present bases with `bases=FILE`, or place K from scratch with `add=K`"
            )
        if self._ruled and self.start is not None:
            raise InputError("`start=` cannot be used with `sites=` or `max_loss=`")

    @property
    def from_scratch(self) -> bool:
        """Whether no base has been built yet."""
        return all(base.new for base in self.given.system.bases)

    @property
    def as_marked(self) -> bool:
        """Whether just the bases marked movable are to be placed, with no more said."""
        unsaid = self.move is None and self.add is None and not self.keep and not self._ruled
        return unsaid and bool(self.given.system.movable)

    def method(self, method: str | Optimizer | None) -> Optimizer | None:
        """Return the optimiser, or None to have one chosen."""
        if method is None:
            return None if self.as_marked else Relocation()
        if isinstance(method, str):
            method = method_named(method)()
        if self._ruled and not isinstance(method, Relocation):
            raise InputError('only `method="relocation"` can keep to `sites=` and `max_loss=`')
        return method

    def problem(self, demand: Demand) -> AmbulanceProblem:
        """Return the problem for these calls, with every base where it stands today."""
        given = self.given
        system = replace(given.system, demand=demand)
        if self.as_marked:
            return AmbulanceProblem(system, given.goal, limit=given.limit)
        keep = {*self.keep}
        move = self.move
        if system.movable and move is None and self.add is None:
            # The marks still say which may move. Ids are what `keep` goes by, so each needs one.
            bases = [replace(b, id=b.id or str(i + 1)) for i, b in enumerate(system.bases)]
            system = replace(system, bases=bases)
            keep |= {base.id for base in bases if not base.movable}
        if move is None:
            free = sum(base.id not in keep and not base.new for base in system.bases)
            move = free if self.add is None else 0
        known = given.system.provenance
        return relocation_problem(
            system,
            move=move,
            add=self.add or 0,
            keep=keep,
            ambulances=known.assumptions.ambulances if known else 1,
            objective=given.goal,
            limit=given.limit,
            sites=self.sites,
            max_loss=self.max_loss,
        )

    def started(self, problem: AmbulanceProblem) -> AmbulanceProblem:
        """Return the problem with its movable bases at ``start``, if that was given."""
        if self.start is None:
            return problem
        moved = problem.system.moved_to(problem.check(self.start, "`start=`"))
        return AmbulanceProblem(moved, problem.goal, limit=problem.limit, guess=problem.guess)

    def plan(
        self, demand: Demand, *, method: Optimizer | None, budget: int, seed: int, workers: Workers
    ) -> AmbulanceSystem:
        """Return the service as a search on these calls would have it, without final estimates."""
        problem = self.started(self.problem(demand))
        if isinstance(method, Relocation):
            budget = max(budget, _LEAST_BUDGET)
        x = problem.start
        with Search(problem, method, budget=budget, seed=seed, workers=workers) as search:
            for step in search:
                x = step.x
        return problem.system.moved_to(problem.settled(x))

    @property
    def _ruled(self) -> bool:
        return self.sites is not None or self.max_loss is not None
