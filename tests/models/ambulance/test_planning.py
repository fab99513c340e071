from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import desim
from desim import Exponential, InputError, Streams, Uniform
from desim.models.ambulance import (
    AmbulanceModel,
    AmbulanceProblem,
    AmbulanceSystem,
    Base,
    CallReceived,
    Dispatched,
    Districts,
    Plane,
    PoissonCalls,
    ResampledCalls,
    evaluate,
    optimize,
    recorded,
    relocation_problem,
)
from desim.models.ambulance.screening import Screen

QUICK = {"budget": 12, "replications": 4}


def town(points, bases, dates=None, per_day=0.2, **fields):
    """So quiet that the nearest ambulance is nearly always free. A unit takes a minute."""
    demand = ResampledCalls(points, per_day, int(np.ceil(60 / per_day)), dates=dates)
    return AmbulanceSystem(bases, demand, Uniform(1, 2), ((0, 0), (20, 20)), **fields)


def drives(bases, points):
    return Plane().table(np.array([(b.x, b.y) for b in bases], float), points).min(axis=0)


def one_spot(rng, count):
    return np.zeros((count, 2))


@pytest.fixture
def points():
    """A crowd in one corner, and a hamlet in the other."""
    return np.vstack([np.random.default_rng(0).uniform(0, 10, (60, 2)), [[20, 20]]])


@pytest.mark.parametrize("rules", [{}, {"move": 1}, {"move": 2, "add": 1}])
def test_no_place_loses_more_than_the_limit(points, rules):
    system = town(points, [Base(19, 19), Base(0, 0), Base(1, 0)])
    study = optimize(system, max_loss=2, **rules, **QUICK)
    losses = drives(study.plan, points) - drives(system.bases, points)
    assert losses.mean() < -1
    assert losses.max() == pytest.approx(study.to_dict()["largest_loss"]["minutes"])
    assert losses.max() <= 2.001


def test_without_the_limit_the_hamlet_pays_and_is_named(points):
    study = optimize(town(points, [Base(19, 19), Base(0, 0), Base(1, 0)]), **QUICK)
    assert study.to_dict()["largest_loss"]["place"] == [20, 20]
    assert "`max_loss=MINUTES`" in str(study)


def test_the_best_of_the_listed_sites_are_taken(points):
    places = np.random.default_rng(1).uniform(0, 21, (9, 2))
    sites = [Base(x, y, name=f"plot {i}") for i, (x, y) in enumerate(places)]
    system = town(points, [Base(0, 0)])
    study = optimize(system, add=2, sites=sites, **QUICK)
    best = min(combinations(sites, 2), key=lambda two: drives([*two, Base(0, 0)], points).mean())
    assert set(study.to_pandas().site[1:]) == {site.name for site in best}
    useless = optimize(system, add=1, sites=[Base(-30, -30)], **QUICK).plan[1]
    assert (useless.x, useless.y) == (-30, -30)
    with pytest.raises(InputError, match="too few free sites"):
        optimize(system, add=2, sites=sites[:1], **QUICK)


def test_the_back_test_is_not_taken_in_by_a_plan_that_fits_the_noise():
    """Each day's calls are at a place of their own, so no day says anything of another."""
    angles = np.arange(6) * np.pi / 3
    places = 10 + 9 * np.c_[np.cos(angles), np.sin(angles)]
    bases = [Base(10, 10, id=str(i)) for i in range(6)]
    system = town(places, bases, np.arange(6), per_day=1, travel=Plane(metric="straight"))
    study = optimize(system, **QUICK)
    assert study.comparison.difference.mean > 8
    assert study.backtest.gain.mean < 0.5
    assert study.backtest.before.tolist() == pytest.approx([9] * 6)


def test_a_replay_scores_each_day_s_own_calls(points):
    dates = np.arange(61) // 3 + 20_000
    fleet = [Base(0, 0, ambulances=9)]
    system, plan = town(points, fleet, dates, per_day=61 / 21), [replace(fleet[0], x=5, y=5)]
    test = evaluate(system, plan, replay=True, replications=2).backtest
    gains = drives(fleet, points) - drives(plan, points)
    assert test.gains == pytest.approx([gains[dates == day].mean() for day in np.unique(dates)])
    assert test.gain.mean == pytest.approx(gains.mean())
    assert test.days[0] == "2024-10-04"


def test_a_replay_at_a_higher_rate_has_the_queues_of_that_rate():
    system = town(np.zeros((300, 2)), [Base(0, 0)], np.arange(300) // 10, per_day=144)
    system = replace(system, scene=Exponential(5))  # M/M/1, half busy: the mean wait is 5.
    plan = [Base(0, 0, ambulances=9)]
    studies = [evaluate(system, plan, replay=True, replications=2, seed=seed) for seed in range(6)]
    gains = [study.backtest.gain for study in studies]
    assert sum(5 in gain for gain in gains) >= 4
    assert np.mean([gain.mean for gain in gains]) == pytest.approx(5, abs=1)


@pytest.mark.parametrize(("dates", "why"), [(None, "no dates"), ([5] * 61, "one day")])
def test_too_few_days_give_a_note(points, dates, why):
    found = optimize(town(points, [Base(0, 0)], dates), **QUICK).to_dict()
    assert found["backtest"] is None
    assert any(note.startswith("No back-test") and why in note for note in found["notes"])


def test_days_vary_as_the_recorded_ones_do():
    rng = np.random.default_rng(2)
    counts = rng.poisson(80 * rng.gamma(16, 1 / 16, 400))
    spread = recorded.spread_between_days(np.repeat(np.arange(400), counts))
    assert spread == pytest.approx(0.25, abs=0.03)
    assert recorded.spread_between_days(np.repeat(np.arange(400), rng.poisson(80, 400))) == 0
    minutes, _ = ResampledCalls([(0, 0)], counts.mean(), 8000, spread=spread).draw(Streams())
    simulated = np.bincount((minutes // 1440).astype(int))
    assert (simulated.mean(), simulated.std()) == pytest.approx((counts.mean(), counts.std()), 0.05)


def test_priorities_wait_as_cobham_s_formula_says():
    calls = PoissonCalls(10, one_spot, count=1500, shares=[0.3, 0.7])
    system = AmbulanceSystem(
        [Base(0, 0)], calls, Uniform(6, 6), ((0, 0), (1, 1)), priorities={"red": 6, "green": 1e6}
    )
    found = evaluate(system, replications=10).to_dict()["measures"]["start"]["by_priority"]
    residual = 0.1 * 6**2 / 2
    for name, wait in [("red", residual / 0.82), ("green", residual / 0.82 / 0.4)]:
        assert found[name]["mean_response"]["mean"] == pytest.approx(wait, rel=0.1)
    assert 0.85 < found["red"]["on_time"]["mean"] < found["green"]["on_time"]["mean"] == 1


def test_the_on_time_search_goes_where_the_limit_is_tight():
    places = [(0, 0)] * 3 + [(10, 0)] * 2
    demand = ResampledCalls(places, 1, 50, priorities=[1, 1, 1, 0, 0])
    system = replace(town(places, [Base(3, 0)]), demand=demand, priorities={"red": 2, "green": 12})
    (base,) = optimize(system, objective="on-time", **QUICK).plan
    assert 8 <= base.x <= 12


@pytest.mark.parametrize("fields", [{}, {"dispatch": Districts()}, {"redispatch": True}])
def test_only_crews_on_duty_go_and_every_call_is_answered(square, fields):
    bases = [Base(5, 5, ambulances=3, by_shift=(3, 0)), Base(15, 15, ambulances=2, by_shift=(0, 2))]
    demand = PoissonCalls(14, lambda rng, n: 20 * rng.random((n, 2)), minutes=3 * 1440)
    system = square(bases=bases, demand=demand, shifts={"day": 420, "night": 1140}, **fields)
    trace = AmbulanceModel(system).run(system.start)
    sent = trace[Dispatched]
    clock = sent.time % 1440
    assert len(sent) == len(trace[CallReceived])
    assert ((sent.base == 0) == ((clock >= 420) & (clock < 1140))).all()
    assert (clock[sent.wait > 0] == 420).any()


def test_each_shift_has_the_queue_of_its_own_fleet():
    system = AmbulanceSystem(
        [Base(0, 0, ambulances=2, by_shift=(1, 2))],
        PoissonCalls(4, one_spot, minutes=4 * 1440),
        Exponential(2),
        ((0, 0), (1, 1)),
        shifts={"night": 1200, "day": 480},
    )
    found = evaluate(system, replications=40).to_dict()
    by_shift = found["measures"]["start"]["by_shift"]
    waits = [by_shift[name]["mean_response"]["mean"] for name in ("night", "day")]
    assert waits == pytest.approx([2, 2 / 15], rel=0.2)  # M/M/1 and M/M/2.
    assert found["bases"][0]["utilization"] == pytest.approx(0.5 / 1.5, rel=0.05)


def test_a_base_that_opens_by_day_goes_to_the_day_s_calls():
    demand = ResampledCalls([(2, 2), (18, 18), (10, 2)], 0.05, 1000, hours=[12, 2, 22])
    bases = [Base(14, 10, id="always"), Base(9, 9, by_shift=(1, 0))]
    shifts = {"day": 420, "night": 1140}
    system = replace(town([(0, 0)], bases, shifts=shifts), demand=demand)
    assert relocation_problem(system, move=1, keep=["always"]).guess.tolist() == [2, 2]
    screen, layout = Screen(system, "mean", 9), np.array(system.positions([]), float)
    simulated = desim.evaluate(AmbulanceProblem(system), replications=20).mean
    assert screen.score(layout) == pytest.approx(simulated, rel=0.03)
    with pytest.raises(InputError, match="no ambulance is on duty in the shift 'night'"):
        replace(system, bases=bases[1:])
