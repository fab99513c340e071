import numpy as np
import pytest

import desim
from desim.models.bikeshare import (
    BikeModel,
    Status,
    Trips,
    fit_system,
    load_system,
    present_plan,
    recorded_days,
    save_system,
)
from desim.notes import of_kind

MONDAY, FRIDAY, SATURDAY = "2024-03-04", "2024-03-22", "2024-03-23"


@pytest.fixture
def trips_of(stations_at):
    def make(rows, docks=10):
        starts, seconds, origins, destinations = map(np.array, zip(*rows, strict=True))
        stations = stations_at([0, 1, 3, 4], docks)
        return Trips(
            stations, starts.astype("datetime64[ms]"), seconds * 1.0, origins, destinations
        )

    return make


ROWS = [
    (f"{MONDAY}T08:10", 600, 0, 1),
    (f"{FRIDAY}T08:20", 600, 0, 1),
    (f"{MONDAY}T08:20", 900, 0, 1),
    (f"{FRIDAY}T23:59", 700, 1, 0),
    (f"{FRIDAY}T05:59", 700, 1, 0),
    (f"{FRIDAY}T12:00", 700, 1, 2),
    (f"{SATURDAY}T10:00", 500, 3, 3),
]


def entries(system):
    flows = system.flows
    keys = zip(flows.periods, flows.origins, flows.destinations, strict=True)
    return dict(zip(keys, flows.trips, strict=True))


def test_rates_divide_by_the_days_present_and_every_trip_is_accounted_for(trips_of):
    system = fit_system(trips_of(ROWS), smoothing=0)
    assert system.stations.ids.tolist() == ["s0", "s1"]
    assert entries(system) == {(4, 0, 1): 1.5, (35, 1, 0): 0.5}
    assert sorted(system.dropped.values()) == [1, 1, 1]
    assert any("understated" in note for note in system.notes)


def test_smoothing_keeps_each_routes_total(trips_of):
    rates = entries(fit_system(trips_of(ROWS)))
    assert [rates[period, 0, 1] for period in (3, 4, 5)] == [0.375, 0.75, 0.375]
    assert (rates[34, 1, 0], rates[35, 1, 0]) == (0.125, 0.375)


@pytest.mark.parametrize(
    ("days", "trips"), [("weekends", 1), ("all", 5 / 3), ("Fri", 2), (f"sat, {FRIDAY}", 1.5)]
)
def test_days_can_be_chosen(trips_of, days, trips):
    assert fit_system(trips_of(ROWS), days=days).trips_a_day == pytest.approx(trips)


def test_a_few_stray_trips_do_not_make_a_day(trips_of):
    rows = [(f"{MONDAY}T09:00", 60, 0, 0)] * 400 + [(f"{FRIDAY}T23:50", 60, 0, 0)]
    assert fit_system(trips_of(rows)).trips_a_day == pytest.approx(400)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": "sun"}, "no trip is on sun"),
        ({"days": "workdays"}, "not 'workdays'"),
        ({"hours": "10:00-06:00"}, "within one day"),
        ({"station_ids": ["s0", "x"]}, "no station 'x'"),
    ],
)
def test_a_choice_that_cannot_work_says_why(trips_of, options, message):
    with pytest.raises(desim.InputError, match=message):
        fit_system(trips_of(ROWS), **options)


def test_fitting_simulated_trips_recovers_the_system(town):
    days = [BikeModel(town).day(desim.Streams(0, n)) for n in range(20)]
    dates = np.busday_offset(MONDAY, np.arange(20)).astype("datetime64[ms]")
    starts = [
        date + (day.starts * 60_000).astype(int) for date, day in zip(dates, days, strict=True)
    ]
    rest = [[60 * (day.ends - day.starts), day.origins, day.destinations] for day in days]
    trips = Trips(
        town.stations, np.concatenate(starts), *map(np.concatenate, zip(*rest, strict=True))
    )
    fitted = fit_system(trips)
    assert vars(fitted.ride_times) == pytest.approx(vars(town.ride_times), rel=0.06)
    plan = present_plan(town)
    one, other = (
        desim.evaluate(desim.Problem(BikeModel(each), desim.stock_failures), plan).mean
        for each in (town, fitted)
    )
    assert other == pytest.approx(one, rel=0.08)
    replayed = BikeModel(fitted, days=list(recorded_days(trips, fitted).values()))
    for n in (0, 19):
        original = desim.stock_failures(BikeModel(town).run(plan, replication=n))
        assert desim.stock_failures(replayed.run(plan, replication=n)) == pytest.approx(
            original, abs=5
        )


def status_of(readings):
    stations, times, bikes = map(np.array, zip(*sorted(readings, key=lambda r: r[1]), strict=True))
    return Status(stations, times.astype("datetime64[ms]"), bikes)


def test_a_history_corrects_for_the_time_that_a_station_was_empty(trips_of):
    readings = [(0, f"{MONDAY}T07:00", 0), (0, f"{MONDAY}T08:20", 2), (0, f"{MONDAY}T09:00", 2)]
    readings += [(0, f"{FRIDAY}T07:50", 5), (0, f"{FRIDAY}T08:40", 14), (1, f"{FRIDAY}T08:40", 3)]
    system = fit_system(trips_of(ROWS), smoothing=0, status=status_of(readings))
    # Empty for 20 of the 60 minutes from 08:00 to 08:30 on the two days.
    assert entries(system) == pytest.approx({(4, 0, 1): 1.5 / (40 / 60), (35, 1, 0): 0.5})
    assert system.bikes.tolist() == [10, 3]


def test_a_snapshot_gives_the_start_but_corrects_nothing(trips_of):
    system = fit_system(trips_of(ROWS), status=status_of([(0, "NaT", 0), (1, "NaT", 6)]))
    assert present_plan(system).tolist() == [0, 6, 10, 10]
    assert present_plan(system, 12).tolist() == [2, 10, 10, 10]
    assert system.trips_a_day == 2
    assert any("understated" in note for note in system.notes)


def test_a_saved_system_simulates_the_same(town, tmp_path):
    save_system(town, tmp_path / "town.parquet")
    loaded = load_system(tmp_path / "town.parquet")
    assert BikeModel(loaded).run(present_plan(loaded)) == BikeModel(town).run(present_plan(town))
    assert (loaded.notes, list(loaded.stations.ids)) == (town.notes, list(town.stations.ids))
    (tmp_path / "other.parquet").write_text("no")
    with pytest.raises(desim.InputError, match="not a bike system"):
        load_system(tmp_path / "other.parquet")


def test_drift_is_told_and_kept_until_dates_or_a_factor_settle_it(trips_of, tmp_path):
    dates = np.busday_offset(MONDAY, np.arange(20))
    counts = [40] * 10 + [120] * 10
    rows = [
        (f"{d}T08:00", 600, i % 2, 1 - i % 2)
        for d, n in zip(dates, counts, strict=True)
        for i in range(n)
    ]
    trips = trips_of(rows)
    save_system(fit_system(trips), tmp_path / "system.parquet")
    system = load_system(tmp_path / "system.parquet")
    (note,) = of_kind(system.notes, "drift")
    assert "from 40 trips a day to 120 since 2024-03-18" in note
    for settled in (fit_system(trips, since="2024-03-18"), fit_system(trips, demand_scale=1.5)):
        assert settled.trips_a_day == pytest.approx(120)
        assert not of_kind(settled.notes, "drift")
    assert fit_system(trips, until="2024-03-15").history.trips == 400
