import json

import numpy as np
import pytest

from desim import InputError
from desim.analysis.report import Backtest, Points, Report


def of(gains, **options):
    return Backtest("failures", list(map(str, range(len(gains)))), gains, 0 * gains, 2, **options)


@pytest.mark.parametrize("days", [4, 60])
def test_the_interval_and_the_range_of_a_day_cover(days):
    draws = np.random.default_rng(1).normal(10, 4, (600, days + 1))
    tests = [of(row[1:]) for row in draws]
    low, high = np.array([test.day_range for test in tests]).T
    assert np.mean([10 in test.gain for test in tests]) == pytest.approx(0.95, abs=0.025)
    assert np.mean((low < draws[:, 0]) & (draws[:, 0] < high)) == pytest.approx(0.95, abs=0.025)


def test_weights_and_sign():
    test = of(np.array([1.0, 4.0]), weights=[3, 1], maximize=True)
    assert test.gain.mean == -1.75
    assert "a loss of" in str(test)
    assert {"mean", "half_width", "count"} <= test.to_dict()["gain"].keys()


def test_one_day_has_no_interval():
    test = of(np.array([2.0]))
    assert "with no interval" in str(test)
    assert test.to_dict()["day_range"] == [None, None]


def test_folds_leave_each_day_out_once_and_mix_the_weekdays():
    folds = Backtest.split(70, 7, seed=3)
    assert sorted(np.concatenate(folds)) == list(range(70))
    assert all(len(fold) == 10 and len(set(fold % 7)) > 1 for fold in folds)
    assert len(Backtest.split(2, 5)) == 2


def test_geojson_has_longitude_first_and_no_nan():
    points = Points("a", [-70, np.nan], [40, 41], names=["A", "B"], figures={"n": [1, np.nan]})
    first, second = json.loads(points.geojson())["features"]
    assert first["geometry"] == {"type": "Point", "coordinates": [-70, 40]}
    assert second == {"type": "Feature", "geometry": None, "properties": {"name": "B", "n": None}}
    with pytest.raises(InputError, match="2 places, but 1 of 'names'"):
        Points("a", [0, 1], [0, 1], names=["A"])


def test_a_page_without_drawings_is_small_and_takes_a_wording():
    page = Report("t", "an answer", notes=["a note"]).html(str.upper)
    assert len(page) < 10_000
    assert "A NOTE" in page
