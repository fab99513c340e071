"""The compiled queue, and the sums over its requests."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from desim.compiled import compiled
from desim.replay.alone.fates import BALKED, CASE, EACH, GAVE_UP, HOLD, LATE, WAIT, WAITING
from desim.types import Array

_ROUNDING = 1e-9


class Queues(NamedTuple):
    """Separate queues laid end to end. Queue ``i`` has the requests from ``first[i]`` on.

    Args:
        rank: a request's place in the order of service.
        nerve: it balks if this is less than ``balking`` at the place that it would have to take.
        first_step: the same as ``first``, of the steps in capacity.
        step_cell: which element of a change applies from that step on; −1 for none.
    """

    first: Array
    end: Array
    asked: Array
    hold: Array
    amount: Array
    rank: Array
    patience: Array
    nerve: Array
    balking: Array
    first_step: Array
    step_time: Array
    step_size: Array
    step_cell: Array


@compiled
def serve(queues: Queues, count: int, change: Array) -> tuple[Array, Array]:
    """Return the wait and the fate of each request in the first queues, at other capacities."""
    first, ends, asked, hold, amount, rank, patience, nerve, balking = queues[:9]
    first_step, step_time, step_size, step_cell = queues[9:]
    waited = np.zeros(first[count])
    fate = np.zeros(first[count], np.int8)
    most = np.diff(first).max() + 1
    busy_key, busy = np.empty(most), np.empty(most, np.int64)
    waiting_key, waiting = np.empty(most), np.empty(most, np.int64)
    for queue in range(count):
        request, step, end = first[queue], first_step[queue], ends[queue]
        capacity = in_use = 0.0
        in_service = in_queue = 0
        while in_queue or request < first[queue + 1]:
            arrives = asked[request] if request < first[queue + 1] else np.inf
            changes = step_time[step] if step < first_step[queue + 1] else np.inf
            frees = busy_key[0] if in_service else np.inf
            now = min(arrives, changes, frees)
            if now == np.inf or (now > end and arrives == np.inf):
                break
            if changes == now:
                capacity = step_size[step]
                if step_cell[step] >= 0:
                    capacity += change[step_cell[step]]
                step += 1
            elif frees == now:
                in_use -= amount[busy[0]]
                in_service = _pop(busy_key, busy, in_service)
            else:
                place = 0
                if balking.size > 1 and (in_queue or in_use + amount[request] > capacity):
                    place = 1
                    for other in waiting[:in_queue]:
                        place += asked[other] + patience[other] > now
                if nerve[request] < balking[min(place, balking.size - 1)]:
                    fate[request] = BALKED
                else:
                    in_queue = _push(waiting_key, waiting, in_queue, rank[request], request)
                request += 1
            while in_queue:
                head = waiting[0]
                if asked[head] + patience[head] < now:
                    waited[head], fate[head] = patience[head], GAVE_UP
                elif in_use + amount[head] <= capacity + _ROUNDING:
                    waited[head] = now - asked[head]
                    in_use += amount[head]
                    in_service = _push(busy_key, busy, in_service, now + hold[head], head)
                else:
                    break
                in_queue = _pop(waiting_key, waiting, in_queue)
        last = end if end < np.inf else step_time[first_step[queue + 1] - 1]
        for left in waiting[:in_queue]:
            waited[left], fate[left] = max(last - asked[left], 0), WAITING
            if patience[left] < end - asked[left]:
                waited[left], fate[left] = patience[left], GAVE_UP
    return waited, fate


@compiled
def tally(
    waited: Array, fate: Array, hold: Array, column: Array, limit: Array, weights: Array, size: int
) -> Array:
    """Return the sum and the cases of each of ``size`` columns.

    Args:
        column: for each feature by row, the column in which each request counts, or −1.
        limit: in the same shape, the wait from which it is late.
        weights: by feature, fate and what is added.
    """
    sums = np.zeros((2, size))
    for feature in range(len(column)):
        for request in range(waited.size):
            place = column[feature, request]
            if place < 0:
                continue
            wait, kind = waited[request], fate[request]
            added = weights[feature, kind, EACH] + weights[feature, kind, WAIT] * wait
            added += weights[feature, kind, LATE] * (wait > limit[feature, request])
            sums[0, place] += added + weights[feature, kind, HOLD] * hold[request]
            sums[1, place] += weights[feature, kind, CASE]
    return sums


@compiled
def _push(keys: Array, items: Array, size: int, key: float, item: int) -> int:
    place = size
    while place and keys[(place - 1) // 2] > key:
        parent = (place - 1) // 2
        keys[place], items[place] = keys[parent], items[parent]
        place = parent
    keys[place], items[place] = key, item
    return size + 1


@compiled
def _pop(keys: Array, items: Array, size: int) -> int:
    size -= 1
    key, item = keys[size], items[size]
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= key:
            break
        keys[place], items[place] = keys[child], items[child]
        place = child
    keys[place], items[place] = key, item
    return size
