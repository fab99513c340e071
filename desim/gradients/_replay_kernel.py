"""The compiled loops behind ``StockReplay``."""

import numpy as np

from desim.compiled import compiled
from desim.types import Array


@compiled
def _by_stock(stock: Array, stocks: int) -> tuple[Array, Array]:
    """A counting sort: the attempts of stock s are ``order[first[s]:first[s + 1]]``."""
    first = np.zeros(stocks + 1, np.int64)
    for s in stock:
        first[s + 1] += 1
    first = np.cumsum(first)
    order, place = np.empty(len(stock), np.int64), first.copy()
    for attempt, s in enumerate(stock):
        order[place[s]] = attempt
        place[s] += 1
    return order, first


@compiled
def replay(
    stock: Array,
    change: Array,
    time: Array,
    levels: Array,
    capacities: Array,
    empty_cost: float,
    full_cost: float,
    warmup: float,
) -> Array:
    """Nobody waits, so all alternatives advance side by side, in loops that vectorise."""
    stocks, width = levels.shape
    order, first = _by_stock(stock, stocks)
    signs = change[order]
    costs = np.empty((stocks, width))
    # Padding to whole vectors spares the loops their slow tails.
    padded = -(-width // 32) * 32
    level, capacity = np.zeros(padded, np.int32), np.zeros(padded, np.int32)
    empty, full = np.zeros(padded, np.int32), np.zeros(padded, np.int32)
    for s in range(stocks):
        level[:width], capacity[:width] = levels[s], capacities[s]
        counted = first[s]
        while counted < first[s + 1] and time[order[counted]] < warmup:
            counted += 1
        _advance(signs[first[s] : counted], level, capacity, empty, full)
        empty[:], full[:] = 0, 0
        _advance(signs[counted : first[s + 1]], level, capacity, empty, full)
        for k in range(width):
            costs[s, k] = empty_cost * empty[k] + full_cost * full[k]
    return costs


@compiled
def _advance(signs: Array, level: Array, capacity: Array, empty: Array, full: Array) -> None:
    for sign in signs:
        if sign < 0:
            for k in range(len(level)):
                fails = np.int32(level[k] == 0)
                empty[k] += fails
                level[k] += fails - 1
        else:
            for k in range(len(level)):
                fails = np.int32(level[k] == capacity[k])
                full[k] += fails
                level[k] += 1 - fails


@compiled
def replay_with_patience(
    stock: Array,
    change: Array,
    time: Array,
    patience: Array,
    end: float,
    levels: Array,
    capacities: Array,
    empty_cost: float,
    full_cost: float,
    warmup: float,
) -> Array:
    """Attempts may queue. Whoever still waits when the run ends has not failed."""
    stocks, width = levels.shape
    order, first = _by_stock(stock, stocks)
    deadline = time + patience
    price = np.where(change < 0, empty_cost, full_cost) * (deadline >= warmup)
    costs = np.zeros((stocks, width))
    queue = np.empty(len(stock), np.int64)
    for s in range(stocks):
        for k in range(width):
            level, head, tail = levels[s, k], 0, 0
            for attempt in order[first[s] : first[s + 1]]:
                if 0 <= level + change[attempt] <= capacities[s, k]:
                    while head < tail and deadline[queue[head]] < time[attempt]:
                        costs[s, k] += price[queue[head]]
                        head += 1
                    if head < tail:
                        head += 1
                    else:
                        level += change[attempt]
                elif patience[attempt] > 0:
                    queue[tail] = attempt
                    tail += 1
                else:
                    costs[s, k] += price[attempt]
            for attempt in queue[head:tail]:
                if deadline[attempt] < end:
                    costs[s, k] += price[attempt]
    return costs
