"""Plays recorded steps under any capacities, with SimPy's order of events, ties included.

It is one function with inner ones, which numba inlines: passing a dozen arrays to separate
functions costs more than the events themselves.
"""

import numpy as np

from desim.compiled import compiled
from desim.replay import steps as s
from desim.types import Array

# An event is a subject and one of these, in one integer.
_RESUME, _GRANT, _FREED, _FINISH, _IMPATIENT, _DECIDE, _FREED_THEN_RESUME = range(7)
_TYPE_BITS = 3
_EVENT_BITS = 34  # Above them, in a timer's key, stands its place in the order of scheduling.
_QUEUED, _GRANTED, _HEARD, _OVER = range(1, 5)

_REQUEST = np.dtype(
    [("state", "i2"), ("racing", "i2"), ("waiter", "i4"), ("number", "i8"), ("since", "f8")]
)
_PROCESS = np.dtype(
    [(name, "i4") for name in ("step", "state", "number", "joiner", "next_joiner", "unused")]
    + [("began", "f8")]
)
_LINE = np.dtype([("base", "i8"), ("size", "i8")])
_ENTRY = np.dtype([("rank", "f8"), ("key", "i8")])
_NEW, _ALIVE, _ENDING, _ENDED = range(4)


@compiled
def _push(heap: Array, base: int, size: int, rank: float, key: int) -> None:
    at = size
    while at:
        parent = heap[base + ((at - 1) >> 1)]
        if parent.rank < rank or (parent.rank == rank and parent.key < key):
            break
        heap[base + at] = parent
        at = (at - 1) >> 1
    heap[base + at].rank = rank
    heap[base + at].key = key


@compiled
def _drop_first(heap: Array, base: int, size: int) -> None:
    last = size - 1
    rank, key = heap[base + last].rank, heap[base + last].key
    at = 0
    while 2 * at + 1 < last:
        child = 2 * at + 1
        if child + 1 < last:
            left, right = heap[base + child], heap[base + child + 1]
            if right.rank < left.rank or (right.rank == left.rank and right.key < left.key):
                child += 1
        least = heap[base + child]
        if rank < least.rank or (rank == least.rank and key < least.key):
            break
        heap[base + at] = least
        at = child
    heap[base + at].rank = rank
    heap[base + at].key = key


@compiled
def play(
    steps: Array,
    needs: Array,
    plans: Array,
    sites: Array,
    line_starts: Array,
    capacities: Array,
    start: float,
    counts_from: float,
    until: float,
    last_process: int,
    line_sums: Array,
    site_sums: Array,
    kind_sums: Array,
    log: Array,
) -> tuple[float, int]:
    """Fill the sums, and the log unless it is empty. Return the end time and the log's length."""
    requests = np.zeros(len(needs), _REQUEST)
    processes = np.zeros(len(plans), _PROCESS)
    lines = np.zeros(2 * len(sites), _LINE)
    queues = np.empty(len(needs), _ENTRY)
    timers = np.empty(len(plans) + len(needs), _ENTRY)
    soon = np.empty(len(steps) + 4 * len(needs) + len(plans), np.int64)  # Due in this instant.
    starting = np.empty(len(plans), np.int64)  # SimPy starts processes before all else.
    held = np.empty(len(sites))
    held_since = np.full(len(sites), start)
    for site in range(len(sites)):
        held[site] = sites[site].level
        lines[2 * site].base = line_starts[2 * site]
        lines[2 * site + 1].base = line_starts[2 * site + 1]
    now = start
    logging = len(log) > 0
    running = False
    rows = timer_count = scheduled = asked = started = begun = soon_first = soon_end = 0

    def write(kind: int, a: int, b: int, c: int, x: float) -> None:
        nonlocal rows
        if logging:
            row = log[rows]
            row.type, row.a, row.b, row.c, row.time, row.x = kind, a, b, c, now, x
            rows += 1

    def counted(since: float) -> float:
        return max(now - max(since, counts_from), 0.0)

    def at_once(kind: int, subject: int) -> None:
        nonlocal soon_end
        soon[soon_end] = subject << _TYPE_BITS | kind
        soon_end += 1

    def after(delay: float, kind: int, subject: int) -> None:
        nonlocal timer_count, scheduled
        if now + delay == now:
            at_once(kind, subject)
        else:
            key = scheduled << _EVENT_BITS | subject << _TYPE_BITS | kind
            _push(timers, 0, timer_count, now + delay, key)
            timer_count += 1
            scheduled += 1

    def change_held(site: int, change: float) -> None:
        site_sums[site].held_area += held[site] * counted(held_since[site])
        held_since[site] = now
        held[site] += change

    def leave_queue(line: int, index: int, state: int) -> None:
        request, sums = requests[index], line_sums[line]
        request.state = state
        sums.waiting -= 1
        sums.queue_area += counted(request.since)
        if now >= counts_from and state == _GRANTED:
            sums.granted += 1
            sums.wait_sum += now - request.since
        elif now >= counts_from:
            sums.abandoned += 1
        kind = s.GRANTED if state == _GRANTED else s.ABANDONED
        write(kind, line >> 1, request.number, 0, now - request.since)

    def serve(line: int) -> None:
        queue, site = lines[line], line >> 1
        while queue.size:
            index = queues[queue.base].key & (1 << _EVENT_BITS) - 1
            if requests[index].state == _QUEUED:
                change = needs[index].amount
                if change > capacities[site] - held[site] or held[site] < -change:
                    break
                change_held(site, change)
                leave_queue(line, index, _GRANTED)
                at_once(_GRANT, index)
                if sites[site].is_buffer and running:
                    write(s.LEVEL, site, 0, 0, held[site])
            _drop_first(queues, queue.base, queue.size)
            queue.size -= 1
            if requests[index].state == _GRANTED and not sites[site].serves_many:
                break

    def give_back(index: int) -> None:
        request, line = requests[index], needs[index].line
        if request.state == _QUEUED:
            leave_queue(line, index, _OVER)
        elif request.state != _OVER:
            request.state = _OVER
            change_held(line >> 1, -1.0)
            site_sums[line >> 1].released += now >= counts_from
            write(s.RELEASED, line >> 1, request.number, 0, 0.0)

    def end(process: int) -> None:
        processes[process].state = _ENDING
        at_once(_FINISH, process)

    current = len(plans) - 1
    processes[current].step = plans[current].first_step
    processes[current].number = -1
    following = -1  # Others that wait for the same process to end, who resume in turn.
    stopping = False
    while True:
        # Take the current process through its steps, until it has to wait.
        while current >= 0:
            process = processes[current]
            step = steps[process.step]
            process.step += 1
            action, target = step.action, step.target
            if action == s.HOLD:
                after(step.value, _RESUME, current)
                break
            if action == s.REQUEST:
                request, line = requests[target], needs[target].line
                request.state, request.waiter, request.since = _QUEUED, -1, now
                request.number = asked
                key = asked << _EVENT_BITS | target
                asked += 1
                line_sums[line].waiting += 1
                line_sums[line].requests += now >= counts_from
                write(s.REQUESTED, line, request.number, process.number, needs[target].priority)
                _push(queues, lines[line].base, lines[line].size, needs[target].priority, key)
                lines[line].size += 1
                serve(line)
            elif action == s.AWAIT:
                if requests[target].state < _HEARD:
                    requests[target].waiter = current
                    break
            elif action in (s.RELEASE, s.AWAIT_RELEASE):
                give_back(target)
                if action == s.AWAIT_RELEASE:
                    requests[target].waiter = current
                    at_once(_FREED_THEN_RESUME, target)
                    break
                at_once(_FREED, needs[target].line)
            elif action == s.START:
                child = processes[target]
                child.step, child.state, child.began = plans[target].first_step, _ALIVE, now
                child.number = started
                starting[started] = target
                started += 1
                kind_sums[plans[target].kind].unfinished += 1
                write(s.STARTED, child.number, plans[target].kind, process.number, 0.0)
            elif action == s.AWAIT_OR_LEAVE:
                request = requests[target]
                request.waiter, request.racing = current, request.state < _HEARD
                after(step.value, _IMPATIENT, target)
                if not request.racing:
                    at_once(_DECIDE, target)
                break
            elif action == s.JOIN:
                if processes[target].state != _ENDED:
                    last = processes[target].joiner  # Stored plus one, so that 0 is nobody.
                    if not last:
                        processes[target].joiner = current + 1
                    else:
                        while processes[last - 1].next_joiner:
                            last = processes[last - 1].next_joiner
                        processes[last - 1].next_joiner = current + 1
                    break
            else:
                if action == s.END:
                    end(current)
                break
        if not running:
            running = True
            for site in range(len(sites)):
                if sites[site].is_buffer:
                    write(s.LEVEL, site, 0, 0, held[site])
        if following >= 0:
            current = following
            following = processes[current].next_joiner - 1
            processes[current].next_joiner = 0
            continue
        if stopping:
            break

        # Find the next event. A timer that is due now was set before anything in ``soon``.
        if begun < started:
            current = starting[begun]
            begun += 1
            continue
        if soon_first < soon_end and not (timer_count and timers[0].rank == now):
            event = soon[soon_first]
            soon_first += 1
            if soon_first == soon_end:
                soon_first = soon_end = 0
        elif timer_count and timers[0].rank < until:
            now = timers[0].rank
            event = timers[0].key & (1 << _EVENT_BITS) - 1
            _drop_first(timers, 0, timer_count)
            timer_count -= 1
        else:
            if until < np.inf:
                now = until
            break

        kind, subject = event & (1 << _TYPE_BITS) - 1, event >> _TYPE_BITS
        current = -1
        to_serve = -1
        if kind == _RESUME:
            current = subject
        elif kind == _GRANT:
            request, line = requests[subject], needs[subject].line
            request.state = max(request.state, _HEARD)
            if sites[line >> 1].is_buffer:
                to_serve = line ^ 1
            if request.racing == 1:
                request.racing = 0
                at_once(_DECIDE, subject)
            elif request.racing == 0:
                current = request.waiter
        elif kind == _FREED:
            to_serve = subject
        elif kind == _FREED_THEN_RESUME:
            to_serve = needs[subject].line
            current = requests[subject].waiter
        elif kind == _FINISH:
            process, sums = processes[subject], kind_sums[plans[subject].kind]
            process.state = _ENDED
            sums.unfinished -= 1
            if now >= counts_from:
                sums.finished += 1
                sums.time_sum += now - process.began
            write(s.ENDED, process.number, plans[subject].kind, 0, now - process.began)
            following = process.joiner - 1
            stopping = subject == last_process
        elif kind == _IMPATIENT:
            if requests[subject].racing == 1:
                requests[subject].racing = 2
                at_once(_DECIDE, subject)
        elif requests[subject].state == _HEARD:
            current = requests[subject].waiter
        else:
            # Nobody gives up in a recording. One who does here frees all they hold, and ends.
            leaver = requests[subject].waiter
            for earlier in range(processes[leaver].step - 1, plans[leaver].first_step - 1, -1):
                index = steps[earlier].target
                if steps[earlier].action != s.REQUEST or sites[needs[index].line >> 1].is_buffer:
                    continue
                if requests[index].state != _OVER:
                    give_back(index)
                    at_once(_FREED, needs[index].line)
            end(leaver)
        if to_serve >= 0:
            serve(to_serve)

    for site in range(len(sites)):
        change_held(site, 0.0)
    for line in range(len(lines)):
        for place in range(lines[line].base, lines[line].base + lines[line].size):
            request = requests[queues[place].key & (1 << _EVENT_BITS) - 1]
            if request.state == _QUEUED:
                line_sums[line].queue_area += counted(request.since)
    return now, rows
