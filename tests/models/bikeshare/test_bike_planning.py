from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import desim
from desim.models import bikeshare
from desim.models.bikeshare import BikeModel, Trips, fit_system, load_system, optimize, save_system

QUICK = {"budget": 60, "replications": 10}


def trips_on(stations, days):
    dates = np.busday_offset("2024-03-04", np.arange(len(days))).astype("datetime64[ms]")
    starts = [d + (day.starts * 60_000).astype(int) for d, day in zip(dates, days, strict=True)]
    rest = [[60 * (day.ends - day.starts), day.origins, day.destinations] for day in days]
    return Trips(stations, np.concatenate(starts), *map(np.concatenate, zip(*rest, strict=True)))


def drawn(system, count, seed=0):
    model = BikeModel(system)
    return [model.day(desim.Streams(seed, day)) for day in range(count)]


@pytest.fixture(scope="module")
def fitted(town):
    return fit_system(trips_on(town.stations, drawn(town, 8)))


def test_the_backtest_is_the_headline_and_agrees_with_the_true_gain(town, fitted):
    study = optimize(fitted, bikes=240, move_docks=True, budget=300, replications=10)
    bikes, docks = study.moved
    headline = str(study).splitlines()[0]
    assert headline.startswith(f"Moving {bikes} bikes and {docks} docks cuts failed trips")
    assert (
        f"on 8 recorded days left out of the planning: a gain of {study.backtest.gain}" in headline
    )
    gains = np.subtract(study.backtest.before, study.backtest.after)
    assert study.backtest.gain.mean == pytest.approx(gains.mean())
    assert bikeshare.evaluate(town, study).gain.mean in desim.Estimate.of(gains, 0.999)
    assert {"mean", "half_width", "count"} <= study.to_dict()["backtest"]["gain"].keys()
    replayed = bikeshare.evaluate(fitted, study, replay=True)
    # The trips are the same, but a ride on from a full station has the speed that its fold fitted.
    assert list(study.backtest.before) == pytest.approx(replayed.before.values.tolist(), rel=0.01)


def test_the_page_names_the_stations_that_get_worse(stations_at):
    starts = 400 + np.arange(6.0)
    day = bikeshare.Day(starts, starts + 900, np.arange(6) % 2, 1 - np.arange(6) % 2)
    system = fit_system(trips_on(stations_at([0, 1], 10), [day] * 3))
    study = bikeshare.evaluate(system, [6, 0, 10, 10], replay=True)  # Each station needs 3 bikes.
    assert "fail at 1 of the stations, most of all at s1." in study.report().html()


def test_a_day_left_out_does_not_shape_its_own_plan(stations_at):
    # Riders go one way on one day and back on the next, so either day's plan harms the other.
    starts = 400 + np.arange(10.0)
    zeros, ones = np.zeros(10, int), np.ones(10, int)
    days = [bikeshare.Day(starts, starts + 5, *ends) for ends in ((zeros, ones), (ones, zeros))]
    system = fit_system(trips_on(stations_at([0, 1], 10), days))
    assert optimize(system, bikes=10, **QUICK).backtest.gain.mean == -5


def test_a_saved_system_keeps_its_days(fitted, tmp_path):
    save_system(fitted, tmp_path / "system.parquet")
    assert optimize(load_system(tmp_path), **QUICK).to_dict() == optimize(fitted, **QUICK).to_dict()


def test_without_a_backtest_a_note_says_why(town, fitted):
    first_format = load_system(Path(__file__).parents[2] / "release" / "0.1.0" / "system.parquet")
    cases = {
        "format 1": (first_format, True),
        "of one day": (fit_system(trips_on(town.stations, drawn(town, 1))), True),
        "demand has been changed": (fitted.scaled(1.2), True),
        "back-test is off": (fitted, False),
    }
    for reason, (system, wanted) in cases.items():
        result = optimize(system, backtest=wanted, budget=10, replications=2).to_dict()
        assert result["backtest"] is None
        assert any(reason in note for note in result["notes"])


def test_ctrl_c_in_the_backtest_keeps_the_plan(fitted, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    whole = optimize(fitted, backtest=False, **QUICK)
    monkeypatch.setattr(bikeshare.backtest, "cross_validate", interrupt)
    study = optimize(fitted, **QUICK)
    assert (study.interrupted, study.plan.tolist()) == (True, whole.plan.tolist())


@pytest.mark.parametrize("spread", [0, 0.3])
def test_simulated_days_vary_as_much_as_recorded_ones(town, spread):
    # So few trips that chance alone is a large part of what varies, and must not count twice.
    levels = 1 + spread * np.linspace(-1, 1, 9)
    truth = replace(town.scaled(0.04), variation=np.outer(levels, np.ones(36)))
    recorded = drawn(truth, 200)
    simulated = drawn(fit_system(trips_on(town.stations, recorded)), 600, seed=1)
    theirs, ours = ([len(day.starts) for day in days] for days in (recorded, simulated))
    assert np.mean(ours) == pytest.approx(np.mean(theirs), rel=0.03)
    assert np.std(ours) == pytest.approx(np.std(theirs), rel=0.15)


@pytest.mark.parametrize(
    ("plan", "options", "message"),
    [([1, 2], {}, "24 stations"), ({}, {}, "a plan is"), (None, {"replay": True}, "no recorded")],
)
def test_evaluate_refuses_what_it_cannot_score(town, plan, options, message):
    with pytest.raises(desim.InputError, match=message):
        bikeshare.evaluate(town, bikeshare.present_plan(town) if plan is None else plan, **options)
