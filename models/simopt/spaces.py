"""The feasible sets of SimOpt's problems, including those that it can check but does not state."""

from __future__ import annotations

from typing import Any

import numpy as np

from desim.errors import InputError
from desim.optimizers import Box, FixedSum, Polytope


def feasible_set(source: Any) -> Box:
    """Return the feasible set of one of SimOpt's problems, from its bounds and its factors."""
    lower, upper, size = source.lower_bounds, source.upper_bounds, source.dim
    whole = source.variable_type.name == "DISCRETE"

    def limited(rows: Any, ends: Any) -> Polytope:
        return Polytope(lower, upper, A_ub=rows, b_ub=ends, integer=whole)

    factors, model = source.factors, source.model.factors
    # A subclass may have other rules.
    ours = type(source).__module__.startswith("simopt.")
    match source.class_name_abbr if ours else None:
        case "AMUSEMENTPARK-1":
            return limited(np.ones(size), model["park_capacity"])
        case "FACSIZE-2":
            return limited(factors["installation_costs"], factors["installation_budget"])
        case "IRONORE-1":
            return Box(lower, upper, integer=[False, True, False, False])
        case "NETWORK-1":
            return FixedSum(1, size)
        case "RMITD-1":
            return limited(np.diff(np.eye(size), axis=0), np.zeros(size - 1))
        case "TABLEALLOCATION-1":
            return limited(model["table_cap"], model["capacity"])
    if source.variable_type.name == "MIXED":
        raise InputError(f"{source.name} mixes whole and continuous variables; give it a space")
    if source.constraint_type.name == "DETERMINISTIC":
        raise InputError(
            f"{source.name} has constraints that SimOpt does not state; give them as a space, "
            "such as a FixedSum or a Polytope"
        )
    return Box(lower, upper, integer=whole)
