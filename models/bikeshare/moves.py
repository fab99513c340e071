"""From one plan to another: what to carry from where to where, over the least total distance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from desim.errors import InputError
from desim.models.bikeshare.records import Stations
from desim.models.bikeshare.system import distances
from desim.types import Array

_ROUTES_A_ROUND = 8


class Move(NamedTuple):
    """Carry ``amount`` from one station to another, by index."""

    origin: int
    destination: int
    amount: int
    km: float


def cheapest_moves(stations: Stations, before: Array, after: Array) -> list[Move]:
    """The min-cost flow from stations that lose to stations that gain, by straight-line distance.

    If every change is a multiple of some block, so is every move.

    Returns:
        The moves, each with its ``origin``, ``destination``, ``amount`` and ``km``.
    """
    change = np.asarray(after) - before
    if change.sum():
        raise InputError(f"the two plans differ in their total, by {change.sum():+}")
    if not change.any():
        return []
    block = int(np.gcd.reduce(change))
    givers, takers = np.flatnonzero(change < 0), np.flatnonzero(change > 0)
    km = distances(stations, givers[:, None], takers)
    rows, columns, amounts = _transport(km, -change[givers] // block, change[takers] // block)
    return [
        Move(int(givers[i]), int(takers[j]), int(amount) * block, float(km[i, j]))
        for i, j, amount in zip(rows, columns, amounts, strict=True)
        if amount
    ]


def _transport(costs: Array, supply: Array, demand: Array) -> tuple[Array, Array, Array]:
    """Few of all routes are ever used, so add them only as their reduced cost turns negative."""
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    offered = np.zeros(costs.shape, bool)
    # Pairing the units in the order listed makes the first programme feasible.
    offered[tuple(np.repeat(np.arange(len(side)), side) for side in (supply, demand))] = True
    reduced = costs
    wanted = np.ones_like(offered)
    while wanted.any():
        ranked = np.where(wanted, reduced, np.inf)
        for axis in (0, 1):
            rank = min(_ROUTES_A_ROUND, ranked.shape[axis]) - 1
            threshold = np.partition(ranked, rank, axis).take([rank], axis)
            offered |= wanted & (ranked <= threshold)
        rows, columns = np.nonzero(offered)
        ends = np.concatenate([rows, len(supply) + columns]), np.tile(np.arange(len(rows)), 2)
        balance = coo_array((np.ones(2 * len(rows)), ends))
        # Presolve takes ten times the solve. Crossover ends on a vertex, so amounts are whole.
        found = linprog(
            costs[offered],
            A_eq=balance,
            b_eq=[*supply, *demand],
            method="highs-ipm",
            options={"presolve": False},
        )
        prices = found.eqlin.marginals
        reduced = costs - prices[: len(supply), None] - prices[len(supply) :]
        wanted = (reduced < -1e-7) & ~offered
    return rows, columns, np.rint(found.x).astype(np.int64)
