"""Logs with times of arrival: are they read, and does the fit find what made them?"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from desim.io import ReadOptions
from desim.models.ambulance import Assumptions, Base, Roads, evaluate, fit_service
from desim.models.ambulance.call_log import read_calls
from desim.models.ambulance.plan import Plan
from desim.notes import Weight, of_kind, of_weight

KM = 1 / 111.195  # In degrees, near the equator.
START = pd.Timestamp("2024-03-04")


@pytest.fixture(autouse=True)
def short_calibration(monkeypatch):
    monkeypatch.setattr("desim.models.ambulance.calibration._SIMULATED_CALLS", 400)


@pytest.fixture
def files(tmp_path, write):
    def files(table):
        table.to_csv(tmp_path / "calls.csv", index=False)
        return tmp_path / "calls.csv", write("bases.csv", "name,lat,lon,ambulances", "Quay,0,10,6")

    return files


def after(minutes):
    return (START + pd.to_timedelta(minutes, "min")).round("s")


def log(count=400, days=10, speed=30):
    """A base with crews to spare: 2 minutes to set out, on average, and 20 at the scene."""
    rng = np.random.default_rng(0)
    east, north = rng.uniform(-4, 4, (2, count))
    called = np.sort(rng.uniform(0, days * 1440, count))
    left = called + rng.exponential(2, count)
    arrived = left + 60 * np.hypot(east, north) / speed
    times = {"Received": called, "En Route": left, "On Scene": arrived, "Cleared": arrived + 20}
    places = {"Incident Number": np.arange(count), "lat": north * KM, "lon": 10 + east * KM}
    return pd.DataFrame(places | {name: after(minutes) for name, minutes in times.items()})


def minutes(table):
    return ((table["On Scene"] - table["Received"]).dt.total_seconds() / 60).to_numpy()


def test_speed_turnout_and_scene_come_back_and_match_days_left_out(files):
    table = log()
    fitted = fit_service(*files(table), assumptions=Assumptions(demand_scale=1.25))
    system = fitted.system
    assert system.travel.speed == pytest.approx(30, rel=0.02)
    assert (system.turnout, fitted.assumptions.scene) == pytest.approx((2, 20), abs=0.4)
    assert system.demand.per_day == pytest.approx(50, rel=0.02)
    study = evaluate(fitted, replications=4)
    found = study.to_dict()["hindcast"]
    for name, recorded in [
        ("mean", minutes(table).mean()),
        ("p90", np.quantile(minutes(table), 0.9)),
    ]:
        assert found["observed"][name]["mean"] == pytest.approx(recorded)
        assert found["simulated"][name]["mean"] == pytest.approx(recorded, rel=0.06)
    assert not of_weight(study.notes, Weight.WARNING)


def test_what_is_given_overrules_even_at_its_default_and_a_mismatch_is_told_once(files):
    given = Assumptions(speed=60, turnout=1.0, scene=30.0)
    fitted = fit_service(*files(log(100)), assumptions=given)
    assert (fitted.system.travel.speed, fitted.system.turnout, fitted.calibrated) == (60, 1, {})
    text = str(evaluate(fitted, replications=2))
    assert text.splitlines()[1].startswith("The model does not match the record")
    assert text.count("does not match") == 1


def test_responses_that_ignore_distance_are_matched_but_give_no_speed(files):
    table = log(100).drop(columns="En Route")
    table["On Scene"] = table["Received"] + pd.Timedelta(minutes=8)
    table["Cleared"] = table["On Scene"] + pd.Timedelta(minutes=10)
    fitted = fit_service(*files(table))
    study = evaluate(fitted, replications=4)
    assert study.to_dict()["mean"] == pytest.approx(8, rel=0.03)
    assert (fitted.assumptions.scene, fitted.assumptions.speed) == (10, 40)
    assert of_kind(study.notes, "speed")


def as_clocks(table):
    clocks = {f"{name} Time": table[name].dt.time for name in ("Received", "On Scene")}
    return table[["lat", "lon"]].assign(Date=table["Received"].dt.date, **clocks)


def with_slower_units(table):
    later = pd.Timedelta(minutes=1)
    slower = table.assign(**{"On Scene": table["On Scene"] + 5 * later})
    return pd.concat(
        [
            slower,
            table.assign(Received=table["Received"] + later),
            slower.assign(**{"On Scene": None}),
        ]
    )


def as_durations(name, scale):
    return lambda table: table[["lat", "lon", "Received"]].assign(**{name: scale * minutes(table)})


@pytest.mark.parametrize(
    "layout",
    [
        as_clocks,
        with_slower_units,
        as_durations("response_time", 1),
        as_durations("response_time", 60),
        as_durations("Response Time (s)", 60),
    ],
)
def test_the_first_arrival_is_read_from_any_layout(files, layout):
    table = log(200, days=2)
    found = read_calls(files(layout(table))[0])
    assert found.responses.response[found.rows] == pytest.approx(minutes(table))


def test_wrong_dates_are_passed_over_and_the_column_can_be_switched_off(files):
    table = log(100)
    table.loc[:2, "On Scene"] += pd.to_timedelta([-1, 1, 365], "D")
    path = files(table)[0]
    assert np.flatnonzero(np.isnan(read_calls(path).responses.response)).tolist() == [0, 1, 2]
    assert read_calls(path, ReadOptions(columns={"arrived": None})).responses is None


def test_drift_is_told_until_dates_settle_it(files):
    early, late = log(200, days=20), log(600, days=20)
    late["Received"] += pd.Timedelta(days=20)
    calls, bases = files(pd.concat([early, late])[["lat", "lon", "Received"]])
    (note,) = of_kind(fit_service(calls, bases).system.provenance.findings, "drift")
    assert '`since="2024-03-24"`' in note
    recent = fit_service(calls, bases, since="2024-03-24").system
    assert recent.demand.per_day == pytest.approx(30)
    assert not of_kind(recent.provenance.findings, "drift")


def test_faster_roads_leave_the_first_as_they_were(streets):
    roads = Roads(streets)
    before = roads.minutes_from(3)(70), roads.minutes_to(3)(70)
    quick = roads.faster(2)
    assert (2 * quick.minutes_from(3)(70), 2 * quick.minutes_to(3)(70)) == pytest.approx(before)
    assert roads.minutes_from(3)(70) == before[0]


def test_a_new_base_is_placed_by_its_road_and_the_nearest_base(streets, square):
    streets.edges[80, 79, 0]["name"] = "['Mill Lane', 'Fen Road']"
    bases = [
        Base(10, 50, name="Quay"),
        Base(10.08, 50, id="7"),
        Base(10, 50, new=True, movable=True),
    ]
    system = square(bases=bases, travel=Roads(streets))
    workload = dict.fromkeys(["calls_by_base", "utilization_by_base"], np.ones((1, 3)))
    sample = SimpleNamespace(measures=workload)
    (line,) = Plan(system, np.array([10.08, 50.056]), sample).changes()
    assert line.startswith("Add base 3: near Mill Lane, 6.23 km north of base 7, at latitude")
