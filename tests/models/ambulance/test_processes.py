from dataclasses import dataclass

import numpy as np
import pytest

import desim
from desim import Exponential, InputError, Uniform
from desim.models.ambulance import (
    AmbulanceModel,
    AmbulanceProblem,
    Base,
    CallReceived,
    Demand,
    Dispatch,
    Dispatched,
    Districts,
    Freed,
    Hospitals,
    NearestCall,
    Plane,
    PoissonCalls,
    ReachedHospital,
    ReachedScene,
    ResampledCalls,
)


@dataclass
class Script(Demand):
    calls: list
    per_day = 1

    def draw(self, streams):
        rows = np.array(self.calls, float)
        return rows[:, 0], rows[:, 1:]


@pytest.fixture
def play(square):
    """Run the calls (minute, x, y), with 10 minutes at each scene and one base at the origin."""

    def run(calls, **changes):
        fields = {"bases": [Base(0, 0)], "demand": Script(calls), "scene": Uniform(10, 10)}
        return AmbulanceModel(square(**fields | changes)).run()

    return run


def test_a_queued_call_waits_until_the_ambulance_is_home(play):
    trace = play([(1, 3, 4), (2, 1, 1)])
    assert trace[Dispatched].wait.tolist() == [0, 23]
    assert trace[Dispatched].response.tolist() == [7, 25]
    assert trace[ReachedScene].time.tolist() == [8, 27]
    assert trace[Freed].busy.tolist() == [24, 14]


@pytest.mark.parametrize(
    ("minute", "response"),
    [(2, 16 + 9), (21, 1.5 + 6), (25, 6.5), (40, 1 + 10)],
    ids=["from the scene", "along x", "along y", "from the base"],
)
def test_an_ambulance_on_its_way_home_leaves_from_where_it_is(play, minute, response):
    # It leaves (3, 4) at minute 18, at half speed: (0, 4) at minute 24, and home at 32.
    trace = play([(0, 3, 4), (minute, 0, 10)], redispatch=True, return_speed=0.5, turnout=1)
    assert trace[Dispatched].response.tolist() == [8, response]


def test_the_patient_goes_to_the_nearest_hospital(play):
    hospitals = Hospitals([(20, 20), (3, 6)], Uniform(5, 5))
    trace = play([(0, 3, 4)], hospitals=hospitals)
    assert trace[CallReceived].hospital.tolist() == [1]
    assert trace[ReachedHospital].time.tolist() == [7 + 10 + 2]
    assert trace[Freed].time.tolist() == [19 + 5 + 9]


def test_only_the_stated_share_goes_to_hospital(square):
    demand = PoissonCalls(60, lambda rng, n: rng.random((n, 2)), count=2000)
    system = square(demand=demand, hospitals=Hospitals([(1, 1)], Exponential(5), share=0.3))
    assert len(AmbulanceModel(system).run(system.start)[ReachedHospital]) == pytest.approx(600, 0.1)


@pytest.mark.parametrize(
    ("policy", "calls", "bases"),
    [
        (Dispatch(), [0, 1, 2, 3], [0, 1, 0, 0]),
        (NearestCall(), [0, 1, 3, 2], [0, 1, 0, 0]),
        (Districts(), [0, 1, 2, 3], [0, 0, 0, 0]),
    ],
)
def test_policies(play, policy, calls, bases):
    script = [(0, 1, 0), (1, 1, 0), (2, 5, 0), (3, 2, 0)]
    sent = play(script, bases=[Base(0, 0), Base(20, 20)], dispatch=policy)[Dispatched]
    assert (sent.call.tolist(), sent.base.tolist()) == (calls, bases)


def test_two_ambulances_at_the_scene_of_every_call_are_an_erlang_queue(square):
    demand = PoissonCalls(10, lambda rng, n: np.zeros((n, 2)), count=1500)
    system = square(bases=[Base(0, 0, ambulances=2)], demand=demand)
    sample = desim.evaluate(AmbulanceProblem(system), replications=20)
    assert 10 / 3 in sample.estimate
    assert 1 / 3 in sample.measure("queued")
    assert sample.measures["utilization_by_base"].mean() == pytest.approx(0.5, abs=0.01)


def test_a_district_is_a_queue_of_pollaczek_and_khinchine(square):
    def ends(rng, n):
        return np.c_[rng.choice([2.0, 18.0], n), np.zeros(n)]

    demand = PoissonCalls(20, ends, count=1500)
    system = square(bases=[Base(0, 0), Base(20, 0)], demand=demand, dispatch=Districts())
    wait = (100 + 14**2) / 40 / (2 * (1 - 14 / 40))
    assert 2 + wait in desim.evaluate(AmbulanceProblem(system), replications=20).estimate


def test_the_objectives_agree_with_the_arrivals_at_the_scene(square):
    trace = AmbulanceProblem(square()).run([4, 6, 12, 3])
    reached = trace[ReachedScene]
    times = reached.time - trace[CallReceived].time[reached.call]
    goals = ("mean", "total", "on-time")
    values = [AmbulanceProblem(square(), goal, limit=12).value(trace) for goal in goals]
    assert values == pytest.approx([times.mean(), times.sum(), (times > 12).mean()])


def test_calls_do_not_depend_on_the_decision(square):
    model = AmbulanceModel(square(hospitals=Hospitals([(1, 1), (9, 9)], Exponential(5), 0.5)))
    assert model.run([1, 2, 3, 4])[CallReceived] == model.run([19, 2, 8, 8])[CallReceived]


def test_resampled_calls_keep_their_hours_and_the_places_of_each_hour():
    demand = ResampledCalls([(5, 5), (1, 1), (5, 6), (5, 7)], 400, days=10, hours=[17, 3, 17, 17])
    times, points = demand.draw(desim.Streams())
    hours = times // 60 % 24
    assert len(times) == pytest.approx(4000, 0.05)
    assert (hours == np.where(points[:, 0] == 1, 3, 17)).all()
    assert np.unique(points[:, 1], return_counts=True)[1] == pytest.approx([1000] * 4, 0.1)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda square: square(bases=[]), "at least one base"),
        (lambda square: square(return_speed=0), "return speed"),
        (lambda square: square(region=((5, 5), (0, 0))), "corner"),
        (lambda square: AmbulanceModel(square()).run([1, 2]), "need 4 coordinates"),
        (lambda square: AmbulanceProblem(square(), "median"), "mean, total, on-time"),
        (lambda square: Base(0, 0, ambulances=0), "1 or more"),
        (lambda square: Plane(metric="crow"), "manhattan"),
        (lambda square: ResampledCalls([(0, 0)], 1e9), "1,000,000"),
    ],
)
def test_bad_input_is_named(square, build, cause):
    with pytest.raises(InputError, match=cause):
        build(square)
