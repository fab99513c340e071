"""``simulate``: one replication of a model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from copy import copy

from desim.model.model import Build, Model, as_model, check_repeats
from desim.model.repeats import digest_of
from desim.trace import Trace
from desim.trace.observers import Observer
from desim.types import Decision


def simulate(
    model: Model | Build,
    x: Decision = (),
    *,
    until: float | None = None,
    seed: int = 0,
    replication: int = 0,
    observers: Iterable[Observer] = (),
) -> Trace:
    """Run one replication of a model, or of a function ``build(sim, x)`` that ends at ``until``.

    Before a model's second run, three more in another process show whether its replications repeat.

    Args:
        x: the decision, or the model's parameters by name.
        observers: hear the events as they happen.

    Returns:
        The ``Trace``.

    >>> def kettle(sim, minutes):
    ...     yield sim.timeout(minutes)
    >>> simulate(kettle, {"minutes": 3}).end
    3.0
    """
    model = as_model(model, until)

    def run(x: Decision, replication: int, observers: Iterable[Observer] = ()) -> Trace:
        if isinstance(x, Mapping):
            return model.run(seed=seed, replication=replication, observers=observers, parameters=x)
        return model.run(x, seed=seed, replication=replication, observers=observers)

    if history := model._history:
        if history.first_decision is None:
            history.first_decision = copy(x)
        if history.runs:
            earlier = history.first_decision
            check_repeats(
                model,
                lambda: digest_of(run(x, replication), {}),
                lambda: digest_of(run(earlier, replication + 1), {}),
                varied=not history.stateless and repr(earlier) != repr(x),
            )
    return run(x, replication, observers)
