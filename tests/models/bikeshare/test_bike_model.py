import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import desim
from desim.gradients import StockReplay
from desim.models.bikeshare import (
    BadEnd,
    BikeModel,
    BikeSystem,
    Day,
    FailedEnd,
    FailedStart,
    Flows,
    RideTimes,
    present_plan,
    synthetic_city,
)
from desim.models.bikeshare.gradient import BikeReplay

ONE_MINUTE = RideTimes(intercept=0, slope=0)


def replaying(stations, trips, **options):
    starts, ends, origins, destinations = np.reshape(trips, (-1, 4)).T
    day = Day(starts * 1.0, ends * 1.0, origins.astype(int), destinations.astype(int))
    system = BikeSystem(stations, Flows.summed(0, 0, 0, 1.0), ONE_MINUTE, opens=0, closes=12)
    return BikeModel(system, days=[day], **options)


@settings(max_examples=200)
@given(st.integers(0, 2**32), st.integers(1, 5), st.integers(0, 60))
def test_both_engines_agree_when_everything_ties(stations_at, seed, count, trips):
    rng = np.random.default_rng(seed)
    starts = np.sort(rng.integers(0, 13, trips))
    rides = [starts, starts + rng.integers(1, 4, trips), *rng.integers(0, count, (2, trips))]
    model = replaying(stations_at(rng.integers(0, 4, count), 3), np.transpose(rides))
    docks = rng.integers(0, 4, count)
    plan = np.concatenate([rng.integers(docks // 2, docks + 1), docks])
    assert model.run(plan, engine="kernel") == model.run(plan, engine="simpy")


@pytest.mark.parametrize("seed", range(3))
def test_both_engines_agree_on_drawn_days(seed):
    system = synthetic_city(seed, stations=9, bikes=40, docks=54, trips=600)
    kernel, simpy = (
        BikeModel(system).run(present_plan(system), seed=seed, engine=engine)
        for engine in ("kernel", "simpy")
    )
    assert kernel == simpy
    assert min(len(kernel[kind]) for kind in (FailedStart, FailedEnd, BadEnd)) > 0


def test_bikes_are_conserved(stations_at):
    # Nobody sets out in the last hours, so by closing time every ride has ended.
    flows = Flows.summed(0, [0, 1, 2, 3, 3], [1, 2, 1, 0, 1], 20.0)
    system = BikeSystem(stations_at([0, 1, 2, 3], 4), flows)
    abandoned = 0
    for day in range(20):
        trace = BikeModel(system).run([4, 3, 3, 4, 4, 3, 3, 4], replication=day)
        levels = trace[desim.StockLevel]
        docked = sum(dict(zip(levels.stock, levels.level, strict=True)).values())
        assert docked + len(trace[BadEnd]) == 14
        abandoned += len(trace[BadEnd])
    assert abandoned > 0


@pytest.mark.parametrize("engine", ["kernel", "simpy"])
def test_a_rider_tries_the_nearest_station_not_yet_tried_three_times_in_all(stations_at, engine):
    model = replaying(stations_at([50, 0, 1, 3, 6], 1), [(0, 5, 0, 1), (1, 2, 0, 0)])
    trace = model.run([1, 1, 1, 1, 0, 1, 1, 1, 1, 1], engine=engine)
    assert trace[FailedEnd].station.tolist() == [1, 2, 3]
    assert trace[FailedEnd].time.tolist() == [5, 6, 7]
    assert (trace[BadEnd].station.tolist(), trace[FailedStart].trip.tolist()) == ([3], [1])


def test_a_policy_or_an_observer_of_ones_own_runs_on_simpy(stations_at):
    def first_with_room(stations, tried):
        return next(each.index for each in stations if each.bikes.level < each.bikes.capacity)

    stations, plan = stations_at([50, 0, 1, 3], 1), [1] * 8
    trace = replaying(stations, [(0, 5, 0, 1)], redirect=first_with_room).run(plan)
    assert (len(trace[FailedEnd]), len(trace[BadEnd])) == (1, 0)
    count = desim.Count(FailedEnd)
    replaying(stations, [(0, 5, 0, 1)]).run(plan, observers=[count])
    assert count.total == 3


def test_replay_equals_simulating_again_for_a_lone_station(stations_at):
    # Its partners never run empty or full, so nothing that it does comes back to it.
    flows = Flows.summed([0, 2, 1, 3], [0, 0, 2, 2], [1, 1, 0, 0], [9.0, 14, 16, 5])
    model = BikeModel(BikeSystem(stations_at([0, 1, 2], 999), flows))
    table = StockReplay("both", radius=3).from_trace(model.run([4, 0, 500, 9, 999, 999]))[0]
    for i, j in np.ndindex(table.shape):
        bikes, free = 4 + i - 3, 5 + j - 3
        assert table[i, j] == desim.stock_failures(
            model.run([bikes, 0, 500, bikes + free, 999, 999])
        )


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([1, 3, 8, 12]))
def test_the_quick_replay_equals_replaying_every_start(stations_at, seed, radius):
    rng = np.random.default_rng(seed)
    starts = np.sort(rng.integers(0, 12, 150))
    rides = [starts, starts + 1, *rng.choice(4, (2, 150), p=rng.dirichlet(np.ones(4)))]
    docks = rng.integers(0, 20, 4)
    model = replaying(stations_at([0, 1, 2, 3], 9), np.transpose(rides))
    trace = model.run(np.concatenate([rng.integers(0, docks + 1), docks]))
    tries = trace[FailedEnd].attempt
    chain = len(tries) / (tries == 1).sum() if len(tries) else 1
    plain = StockReplay("both", radius=radius, full_cost=chain).from_trace(trace)
    assert BikeReplay("both", radius=radius).from_trace(trace) == pytest.approx(plain)


def test_drawn_days_follow_the_rates_and_ride_times(stations_at):
    flows = Flows.summed([0, 0, 0, 2], [0, 0, 1, 1], [1, 0, 0, 0], [300.0, 0, 100, 200])
    system = BikeSystem(stations_at([0, 2], 5), flows, opens=360, closes=435)
    days = [BikeModel(system).day(desim.Streams(0, n)) for n in range(30)]
    starts, ends, origins, destinations = (
        np.concatenate([getattr(day, name) for day in days])
        for name in ("starts", "ends", "origins", "destinations")
    )
    assert (origins != destinations).all()
    counts = np.histogram2d(starts, origins, [[360, 390, 420, 435], [0, 1, 2]])[0]
    assert counts.sum() == len(starts)
    assert counts / 30 == pytest.approx(np.array([[300, 100], [0, 0], [0, 200]]), rel=0.06)
    logs = stats.norm(2.1 + 0.8 * np.log(2), 0.4)
    assert stats.kstest(np.log(ends - starts), logs.cdf).pvalue > 0.001


def test_the_built_in_city_has_its_stated_size_and_commuters():
    from desim.models.bikeshare.starts import station_rates

    city = synthetic_city()
    assert (len(city.stations), city.bikes.sum(), city.stations.docks.sum()) == (466, 6074, 15777)
    assert city.trips_a_day == pytest.approx(47_000)
    assert "synthetic" in city.notes[0]
    net = np.subtract(*station_rates(city))
    assert np.corrcoef(net[:, :10].sum(axis=1), net[:, 20:30].sum(axis=1))[0, 1] < -0.8


def test_a_plan_with_more_bikes_than_docks_names_the_station(town):
    plan = present_plan(town)
    plan[2] = 99
    with pytest.raises(desim.InputError, match="station 3 cannot hold 99 bikes"):
        BikeModel(town).run(plan)
