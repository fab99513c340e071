"""The question of a rota, put together from a model and a few lists, as a command has them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from desim.errors import InputError
from desim.measures.measure import Measure
from desim.model import Model
from desim.model.outside import Outside
from desim.model.sites import CAPACITY
from desim.optimizers import Headcount, Parameters
from desim.problem import Problem
from desim.problem.constraints import Constraint
from desim.server_pool.roster import Shift
from desim.server_pool.rota import cover_of

_NUMBER = r"\d+(?:\.\d+)?"
_SPAN = rf"({_NUMBER})-({_NUMBER})"
_SHIFT = re.compile(rf"(?:(.+)=)?{_SPAN}((?:/{_NUMBER}-{_NUMBER})*)")
_LIMIT = re.compile(r"(.+?)\s*([<>])=?\s*([-+]?[\d.]+(?:e[-+]?\d+)?)(%?)")


def rota_problem(
    model: Model,
    pay: Mapping[str, float],
    shifts: Sequence[Shift],
    constraints: Sequence[Constraint],
    *,
    most: float = math.inf,
    cycle: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    warmup: float | None = None,
) -> Problem:
    """Return the problem of the cheapest rota that meets these limits.

    It starts from the cheapest that always has as many on duty as the model has now.

    Args:
        pay: by resource, for one person on the longest shift. Shorter ones cost in proportion.
    """
    if not (pay and shifts and constraints):
        raise InputError(
            "a rota needs `staff=`, `shifts=` and a `limit=`, or a Problem with a Headcount"
        )
    survey = Outside(model).survey(np.empty(0), parameters or {})
    lengths = np.array([sum(end - start for start, end in each.spells) for each in shifts])
    costs = lengths / lengths.max()
    today = {name: max(survey.site(name).capacities) for name in pay}
    return Problem(
        model,
        space=Parameters(
            {name + CAPACITY: Headcount(shifts, most=most, cycle=cycle) for name in pay}
        ),
        start={
            name + CAPACITY: np.minimum(_covering(shifts, cycle, costs, today[name]), most)
            for name in pay
        },
        costs={name + CAPACITY: rate * costs for name, rate in pay.items()},
        constraints=constraints,
        parameters=parameters,
        warmup=warmup,
        name="cost",
    )


def shift_from(text: str) -> Shift:
    """Return the shift of ``480-960`` or, with a name and a break, ``early=480-960/720-750``."""
    found = _SHIFT.fullmatch(text.replace(" ", ""))
    if not found:
        raise InputError(
            f"a shift is written FROM-TO on the model's clock, as 480-960, not {text!r}"
        )
    breaks = [(float(start), float(end)) for start, end in re.findall(_SPAN, found[4])]
    return Shift(float(found[2]), float(found[3]), tuple(breaks), found[1] or "")


def limit_from(text: str, every: float | None, cycle: float | None) -> Constraint:
    """Return the constraint of ``nurse.within_20>=80%``, in each period if there are periods."""
    found = _LIMIT.fullmatch(text.strip())
    if not found:
        raise InputError(
            f"a limit is written as nurse.wait<=5 or nurse.within_20>=80%, not {text!r}"
        )
    bound = float(found[3]) / (100 if found[4] else 1)
    measure: Any = Measure(found[1], every=every, cycle=cycle if every else None)
    if found[2] == ">":
        return Constraint(measure, at_least=bound)
    return Constraint(measure, at_most=bound)


def _covering(shifts: Sequence[Shift], cycle: float | None, costs: Any, level: float) -> Any:
    from scipy.optimize import LinearConstraint, milp

    cover = cover_of(shifts, cycle)[1]
    enough = LinearConstraint(cover[cover.any(axis=1)], math.ceil(level))
    return np.rint(milp(costs, integrality=np.ones(len(shifts)), constraints=enough).x)
