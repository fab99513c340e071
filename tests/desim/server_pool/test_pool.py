import math

import numpy as np
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st

import desim
from desim import (
    InputError,
    JobAbandoned,
    JobFinished,
    JobStarted,
    Offered,
    OnTime,
    Roster,
    ServerDuty,
    ServerGroup,
    ServerPool,
    Shift,
)
from desim.server_pool.kernel import Jobs, pool_trace


def run(roster, servers, jobs):
    """Each job is (time, kind, work, patience)."""

    def model(sim, x):
        pool = ServerPool(sim, x, roster)
        for time, kind, work, patience in jobs:
            yield sim.at(float(time))
            pool.serve(float(work), roster.kinds[kind], float(patience))

    return desim.simulate(model, servers)


def test_a_server_finishes_before_its_break_which_ends_on_time():
    roster = Roster([Shift(0, 20, [(5, 10)])])
    trace = run(roster, [1], [(4, 0, 3, math.inf), (6, 0, 1, math.inf), (19, 0, 5, math.inf)])
    assert trace[JobStarted].time.tolist() == [4, 10, 19]
    assert trace[ServerDuty].time.tolist() == [0, 7, 10, 24]
    assert desim.server_utilization(trace) == pytest.approx(9 / 21)


def test_a_server_that_comes_as_patience_ends_is_in_time_but_one_that_leaves_is_not():
    roster = Roster([Shift(5, 10)])
    trace = run(roster, [1], [(0, 0, 1, 5), (0, 0, 1, 5.5), (10, 0, 1, 2)])
    assert trace[JobStarted].job.tolist() == [0]
    assert trace[JobAbandoned].time.tolist() == [5.5, 12]


def test_ranks_preferences_and_pace():
    groups = [
        ServerGroup("both", {"a": 2, "b": 1}, prefers=["b"], pace={"a": 2}),
        ServerGroup("only a", {"a": 1}),
    ]
    jobs = [(0, 0, 9, math.inf), (1, 0, 1, math.inf), (2, 0, 1, math.inf), (2.5, 1, 1, math.inf)]
    started = run(Roster(groups=groups), [1, 1], jobs)[JobStarted]
    assert started.server.tolist() == [1, 0, 0, 0]
    assert started.job.tolist() == [0, 1, 3, 2]
    assert started.time.tolist() == [0, 1, 3, 4]


def test_processes_learn_their_fate_and_an_interrupt_leaves_the_queue():
    sim, heard = desim.Simulation(), []
    pool = ServerPool(sim, 1)

    def customer(patience):
        try:
            with pool.serve(4, patience=patience) as job:
                heard.append(((yield job), sim.now, job.wait))
        except simpy.Interrupt:
            heard.append(("interrupted", pool.waiting, pool.on_duty))

    processes = [sim.process(customer(patience)) for patience in (0, 9, 2, 9)]
    sim.run(1)
    processes[1].interrupt()
    sim.run()
    assert heard == [("interrupted", 2, 1), (False, 2, 2), (True, 4, 0), (True, 8, 4)]


def test_measures_split_by_kind_and_period_and_excuse_hasty_jobs():
    roster = Roster(groups=[ServerGroup("all", ["a", "b"])])
    trace = run(roster, [1], [(0, 0, 5, 9), (1, 1, 1, 1), (4, 1, 1, 9), (4.5, 0, 1, 9)])
    assert OnTime(roster, 1)(trace) == 2
    assert OnTime(roster, {"a": 2, "b": 0}, by_kind=True)(trace).tolist() == [2, 0]
    assert Offered(roster, periods=[0, 4, 8], by_kind=True)(trace).tolist() == [[1, 1], [1, 1]]
    assert Offered(roster, periods=[1, 4.5])(trace) == 2
    assert Offered(roster, excused=1)(trace) == 3


def test_two_pools_are_measured_apart():
    def model(sim, x):
        first, second = ServerPool(sim, 1), ServerPool(sim, 0)
        yield first.serve(1)
        yield second.serve(1, patience=1)

    trace = desim.simulate(model)
    assert [OnTime(Roster(), 0, pool=pool)(trace) for pool in (0, 1)] == [1, 0]
    assert [desim.server_utilization(trace, pool) for pool in (0, 1)] == [0.5, 0]


@st.composite
def small_pools(draw):
    """Whole-number times, so that nearly everything ties."""
    shifts = []
    for _ in range(draw(st.integers(1, 3))):
        times = sorted(draw(st.sets(st.integers(0, 20), min_size=2, max_size=6)))
        times = times[: len(times) // 2 * 2]
        end = draw(st.sampled_from([times[-1], math.inf]))
        shifts.append(Shift(times[0], end, list(zip(times[1:-1:2], times[2::2], strict=True))))
    groups = []
    for name in range(draw(st.integers(1, 3))):
        skills = draw(st.dictionaries(st.sampled_from("abc"), st.integers(1, 2), min_size=1))
        prefers = draw(st.lists(st.sampled_from(sorted(skills)), unique=True, max_size=1))
        pace = {kind: draw(st.integers(1, 2)) for kind in skills}
        groups.append(ServerGroup(str(name), skills, prefers=prefers, pace=pace))
    roster = Roster(shifts, groups)
    servers = draw(st.lists(st.integers(0, 2), min_size=roster.size, max_size=roster.size))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    count = draw(st.integers(0, 60))
    columns = (
        np.sort(rng.integers(0, 22, count)) * 1.0,
        rng.integers(0, len(roster.kinds), count),
        rng.integers(0, 5, count) * 1.0,
        rng.choice([0, 1, 3, math.inf], count),
    )
    return roster, np.array(servers), Jobs(*columns)


@given(small_pools())
def test_the_kernel_gives_the_same_trace_and_every_job_is_accounted_for(case):
    roster, servers, jobs = case
    trace = run(roster, servers, zip(*jobs, strict=True))
    assert trace == pool_trace(roster, servers, jobs)
    started, left = trace[JobStarted].job.tolist(), trace[JobAbandoned].job.tolist()
    stranded = set(range(jobs.time.size)) - {*started, *left}
    assert len(started) + len(left) + len(stranded) == jobs.time.size
    assert all(jobs.patience[job] == math.inf for job in stranded)
    assert sorted(trace[JobFinished].job) == sorted(started)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Shift(5, 5, name="late"), "'late' must end after"),
        (lambda: Shift(0, 9, [(1, 4), (3, 5)]), "not overlap"),
        (lambda: Shift(0, 9, [(0, 9)]), "all breaks"),
        (lambda: ServerGroup("x", "triage"), "list of skills"),
        (lambda: ServerGroup("x", ["a"], prefers=["b"]), "names 'b'"),
        (lambda: Roster(kinds=["job", "x-ray"]), "no group can serve 'x-ray'"),
        (lambda: ServerPool(desim.Simulation(), [1, 2]), "need 1 numbers"),
        (lambda: ServerPool(desim.Simulation(), 1.5), "whole"),
        (lambda: ServerPool(desim.Simulation(), 1).serve(1, "x"), "no kind of job is called 'x'"),
        (lambda: ServerPool(desim.Simulation(), 1).serve(-1), "negative"),
        (lambda: OnTime(Roster(), {"other": 1}), "one for each"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
