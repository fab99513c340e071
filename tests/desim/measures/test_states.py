"""Busy, blocked and down, and capacities that change."""

import numpy as np
import pytest
import simpy
from numpy.testing import assert_allclose

import desim
from desim import Measure
from desim.resources import requests


def press_line():
    """Of each 10 minutes the press works 3, is blocked 1, is idle 4 and is down 2."""
    env = simpy.Environment()
    press, rack = simpy.PreemptiveResource(env), simpy.Store(env, 1)
    rack.items = ["old"]

    def operator():
        while True:
            with press.request(priority=1) as turn:
                yield turn
                yield env.timeout(3)
                yield rack.put("part")
            yield env.timeout(6)

    def packer():
        while True:
            yield env.timeout(4)
            yield rack.get()
            yield env.timeout(6)

    def repair():
        with press.request(priority=0) as turn:
            yield turn
            yield env.timeout(2)

    def failures():
        while True:
            yield env.timeout(7)
            yield env.process(repair())
            yield env.timeout(1)

    for process in (operator, packer, failures):
        env.process(process())
    env.run(100)


def test_machine_states_and_downtime(tmp_path):
    trace = desim.simulate(desim.adopt(press_line, downtime=["failures"]))
    trace.save(tmp_path / "trace")
    for each in (trace, desim.Trace.load(tmp_path / "trace")):
        states = [each.measure(f"press.{s}_share") for s in ("busy", "blocked", "idle", "down")]
        assert_allclose(states, [0.3, 0.1, 0.4, 0.2])
        assert_allclose(
            [each.measure(f"press.{s}") for s in ("utilization", "throughput")], [0.5, 0.1]
        )
        assert (each.measure("press.requests"), each.notes) == (10, ())
    assert_allclose(trace.measure("rack.dwell"), (4 + 9 * 10) / 10)
    assert_allclose(Measure("press.down_share", every=5, cycle=10)(trace), [0, 0.4])
    assert requests(trace).downtime.sum() == 10


def test_downtime_is_not_guessed_but_shown_apart():
    trace = desim.simulate(desim.adopt(press_line))
    found = trace.measures()
    assert_allclose(
        [found["press.utilization"], found["press.utilization[process=operator]"]], [0.6, 0.4]
    )
    assert 'downtime=["repair"]' in trace.notes[0]
    silenced = desim.simulate(desim.adopt(press_line, downtime=[]))
    assert (silenced.measures()["press.utilization"], silenced.notes) == (0.6, ())
    with pytest.raises(desim.InputError, match="did you mean 'repair'"):
        desim.simulate(desim.adopt(press_line, downtime=["repiar"]))


def test_utilisation_follows_a_capacity_that_changes():
    class Rota(simpy.Resource):
        @property
        def capacity(self):
            return 1 if self._env.now % 24 >= 8 else 3

    def unit():
        env = simpy.Environment()
        nurse, desk = Rota(env), simpy.Resource(env, 2)
        for resource in (nurse, desk, desk):
            resource.request()
        env.run(12)
        desk._capacity = 1
        env.run(48)

    trace = desim.simulate(desim.adopt(unit))
    assert_allclose([trace.measure(f"{n}.utilization") for n in ("nurse", "desk")], [24 / 40, 1])


def test_a_bed_is_blocked_while_a_helper_waits_for_the_next():
    def unit():
        env = simpy.Environment()
        first, second = simpy.Resource(env), simpy.Resource(env)
        busy = second.request()

        def move_on(held):
            yield second.request()
            first.release(held)

        def patient(scores):
            held = first.request()
            yield held & env.timeout(np.array([2.0]))
            env.process(move_on(held))

        def breakdown():
            yield env.timeout(5)
            second.release(busy)

        env.process(patient(np.zeros(3)))
        env.process(breakdown())
        env.run(10)

    trace = desim.simulate(desim.adopt(unit, downtime="breakdown"))
    assert_allclose(
        [trace.measure(f"first.{s}_share") for s in ("busy", "blocked", "idle")], [0.2, 0.3, 0.5]
    )
    assert "nothing counts as down" in trace.notes[0]
    assert "patient" in desim.describe(unit).processes
