import pickle
import random

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import desim
from desim import InputError
from desim.inputs import fit, fit_arrivals

TRUE = {
    "exponential": stats.expon(scale=4),
    "gamma": stats.gamma(2.5, scale=2),
    "lognormal": stats.lognorm(0.7, scale=5),
    "weibull": stats.weibull_min(2.2, scale=6),
    "normal": stats.norm(-1, 3),
    "uniform": stats.uniform(2, 5),
    "triangular": stats.triang(0.2, 3, 10),
    "beta": stats.beta(2, 1.5),
    "poisson": stats.poisson(3),
    "geometric": stats.geom(0.3),
    "negative binomial": stats.nbinom(3, 0.3),
    "binomial": stats.binom(6, 0.6),
}


@pytest.mark.parametrize("family", TRUE)
def test_the_true_family_is_found_and_drawn_from(family):
    true = TRUE[family]
    fitted = fit(true.rvs(3000, random_state=1))
    ranking = fitted.to_pandas().set_index("family")
    assert ranking.verdict[family] == "fits"
    assert ranking.aic[family] < ranking.aic[fitted.family] + 3  # A wider family may hold it.
    draws = fitted.sample(np.random.default_rng(2), 20_000)
    grid = true.ppf([0.05, 0.3, 0.5, 0.7, 0.95])
    assert np.allclose((draws[:, None] <= grid).mean(axis=0), true.cdf(grid), atol=0.025)
    assert np.allclose(fitted.cdf(grid), true.cdf(grid), atol=0.025)
    assert fitted.mean == pytest.approx(draws.mean(), abs=0.03 * true.std())
    assert isinstance(fitted.sample(), int if hasattr(true.dist, "pmf") else float)


@pytest.mark.parametrize(
    ("family", "theirs"), [("gamma", stats.gamma), ("weibull", stats.weibull_min)]
)
@pytest.mark.parametrize("cut", [np.inf, 6])
def test_estimates_are_scipys_with_and_without_censoring(family, theirs, cut):
    values = TRUE[family].rvs(300, random_state=3)
    seen, censored = np.minimum(values, cut), values > cut
    shape, _, scale = theirs.fit(stats.CensoredData.right_censored(seen, censored), floc=0)
    found = fit(seen, family, censored=censored).parameters
    assert found == pytest.approx({"shape": shape, "scale": scale}, rel=0.02)


def test_the_empirical_one_stands_in_where_none_fits():
    rng = np.random.default_rng(0)
    values = rng.normal(rng.choice([3, 9], 300), 0.5)
    fitted = fit(values)
    assert fitted.family == "empirical"
    assert fitted.mean == pytest.approx(values.mean())
    assert set(fitted.sample(rng, 100)) <= set(values)
    assert "does not fit" in fit(values, "gamma").notes[0]


def test_the_empirical_one_is_kaplan_meier_under_censoring():
    values, censored = [1.0, 2, 2, 3, 5, 7], [0, 1, 0, 0, 1, 1]
    fitted = fit(values, "empirical", censored=censored)
    theirs = stats.ecdf(stats.CensoredData.right_censored(values, censored)).cdf
    assert np.allclose(fitted.cdf([1, 2, 3, 6]), theirs.evaluate([1, 2, 3, 6]))
    assert "mean is too low" in fitted.notes[0]


def test_rounded_durations_with_zeros_are_fitted_as_rounded():
    values = np.round(stats.lognorm(0.9, scale=2).rvs(2000, random_state=0))
    found = fit(values, discrete=False)
    assert found.parameters == pytest.approx({"mu": np.log(2), "sigma": 0.9}, abs=0.06)


def test_a_duration_is_never_given_a_family_that_goes_negative():
    values = np.random.default_rng(0).normal(10, 2.8, 200)
    assert fit(values).quantile(1e-12) >= 0
    assert "is negative" in fit(values, "normal").notes[0]


def test_correlation_and_drift_are_seen_and_seldom_imagined():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=401)
    assert "correlated" in str(fit(np.exp(noise[1:] + 0.5 * noise[:-1]), "lognormal").notes)
    drifting = fit(rng.exponential(np.linspace(1, 3, 400)), "exponential").notes
    assert "drift" in str(drifting)
    assert "correlated" not in str(drifting)
    assert "sorted" in fit(np.sort(rng.random(50)), "uniform").notes[0]
    assert sum(bool(fit(rng.gamma(2, size=100), "gamma").notes) for _ in range(150)) <= 8


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1.0], {}, "at least 2"),
        ([1, np.nan, 2], {}, "observation 1"),
        (["a", "b"], {}, "needs numbers"),
        (np.array(["2025-01-01", "2025-01-02"], "M8[s]"), {}, "fit_arrivals"),
        ([1, 2], {"family": "gama"}, "did you mean 'gamma'"),
        ([-1, 2, 3], {"family": "lognormal"}, "from -1 to 3"),
        ([1.5, 2], {"family": "poisson"}, "whole numbers"),
        ([1, 2, 3], {"censored": [True]}, "each of the 3"),
    ],
)
def test_bad_observations_are_named(values, options, message):
    with pytest.raises(InputError, match=message):
        fit(values, **options)


def test_a_fit_pickles_and_draws_from_any_generator():
    fitted = pickle.loads(pickle.dumps(fit(TRUE["gamma"].rvs(100, random_state=0))))
    for make in (random.Random, np.random.RandomState, np.random.default_rng):
        assert fitted.sample(make(1)) == fitted.sample(make(1)) != fitted.sample(make(2))
    with pytest.raises(InputError, match="size=3"):
        fitted.sample(3)


def test_a_tail_that_the_data_barely_show_is_named():
    rng = np.random.default_rng(0)
    assert "dominate" in fit(1 + rng.pareto(0.8, 300)).notes[-1]
    values = rng.gamma(2, 2, 200)
    assert "beyond" in fit(np.minimum(values, 3), censored=values > 3).notes[0]


def test_constant_values_stay_constant():
    assert fit([2.5] * 40).sample() == 2.5


def stamps(rates, factors, rng):
    day = desim.PoissonArrivals
    minutes = [1440 * i + day(f * rates, 60).times(rng) for i, f in enumerate(factors) if f]
    return pd.Timestamp("2025-03-03") + pd.to_timedelta(np.concatenate(minutes), "min")


RATES = np.array([0] * 8 + [0.2, 1, 1, 0.5, 0.5, 0.2] + [0] * 10)


def test_rates_follow_the_local_clock():
    rng = np.random.default_rng(0)
    times = stamps(RATES, np.ones(20), rng)
    fitted = fit_arrivals(pd.Series(times.tz_localize("Asia/Tokyo"), name="came"))
    assert fitted.name == "came"
    healthy = [fit_arrivals(stamps(RATES, np.ones(20), rng)) for _ in range(20)]
    assert sum(bool(each.notes) for each in healthy) <= 3
    covered = [abs(each.rates - RATES) <= each.to_pandas().half_width for each in healthy]
    assert np.mean(covered, axis=0)[RATES > 0].mean() > 0.87
    assert np.array_equal(fitted.rates, fit_arrivals(times).rates)
    assert np.allclose(fit_arrivals(times, unit="h").rates, 60 * fitted.rates)
    assert np.allclose(fit_arrivals(times.astype(str).tolist()).rates, fitted.rates)
    drawn = fitted.times(rng, until=10 * 1440)
    assert len(drawn) == pytest.approx(10 * fitted.expected, rel=0.08)
    assert (drawn % 1440).min() > 8 * 60


def test_days_that_vary_more_than_poisson_are_said_and_simulated():
    rng = np.random.default_rng(0)
    fitted = fit_arrivals(stamps(RATES, rng.gamma(25, 1 / 25, 100), rng))
    assert "vary more than Poisson allows" in fitted.notes[0]
    totals = [len(fitted.times(rng)) for _ in range(400)]
    assert np.std(totals) == pytest.approx(fitted.counts.sum(axis=1).std(), rel=0.15)


def test_closed_partial_and_unwanted_days_are_left_out():
    times = stamps(RATES, [1, 1, 0, 1, 1, 0.3, 0.3, 1], np.random.default_rng(0))
    fitted = fit_arrivals(times[times > "2025-03-03 11:00"], days="weekdays")
    assert len(fitted.counts) == 4
    assert "no arrival: 1" in fitted.notes[0]
    assert "first day" in fitted.notes[1]
    assert "Weekends" in fit_arrivals(times).notes[1]
    quiet = fit_arrivals([100, 3 * 1440 + 50.0])
    assert quiet.expected == 0.5


def test_bad_arrivals_are_named():
    with pytest.raises(InputError, match="go evenly"):
        fit_arrivals([1, 2], period=50)
    with pytest.raises(InputError, match="no time of day"):
        fit_arrivals(["2025-01-01", "2025-01-02"])
    with pytest.raises(InputError, match="fit_file"):
        fit_arrivals(["01/02/2025 09:00", "01/02/2025 10:00"])


def test_a_fit_that_is_unlike_its_data_gives_way_or_warns():
    rng = np.random.default_rng(0)
    slots = rng.choice([15.0, 30.0], 300)
    assert fit(slots).sample(rng, 5000).std() == pytest.approx(7.5, rel=0.03)
    for _ in range(5):
        values = rng.permutation(np.append(rng.lognormal(1, 0.5, 299), 300))
        assert fit(values).mean == pytest.approx(values.mean())
        assert "unlike its data" in str(fit(values, "lognormal").notes)
    assert "1 of the values are negative" in str(fit(np.append(rng.normal(9, 2, 99), -1)).notes)
    assert fit(-rng.normal(10, 2.8, 200)).quantile(1 - 1e-12) <= 0


def test_a_true_family_is_seldom_called_unlike_its_data():
    rng = np.random.default_rng(0)
    fits = [fit(rng.lognormal(0, 1, size), "lognormal") for size in [30, 300] * 30]
    assert sum("unlike" in str(each.notes) for each in fits) <= 4


def test_masked_values_and_those_censored_at_zero_say_nothing():
    rng = np.random.default_rng(0)
    values, cut = 100 * rng.weibull(2, 200), rng.random(200) < 0.3
    padded = np.append(values, [0] * 50)
    expected = fit(values, "weibull", censored=cut).parameters
    assert fit(padded, "weibull", censored=np.append(cut, [True] * 50)).parameters == expected
    masked = np.ma.masked_invalid(np.append(values, np.nan))
    masked[0] = np.ma.masked
    assert fit(masked, "exponential").mean == pytest.approx(values[1:].mean())
    assert fit_arrivals(np.ma.masked_equal([10.0, 20, 9999], 9999)).expected == 2


@pytest.mark.parametrize("hours", [[11], [9, 10, 11, 15, 16]])
def test_any_run_of_whole_days_gives_the_weeks_rates(hours):
    week = np.zeros((7, 24))
    week[:, hours] = np.array([1, 2, 1, 3, 1, 2, 1])[:, None]
    for first in range(7):
        for days in (7, 8, 10, 14, 20):
            counts = np.tile(week, (4, 1)).astype(int)
            counts[:first] = counts[first + days :] = 0
            times = np.repeat(np.arange(counts.size), counts.ravel()).astype("m8[h]")
            fitted = fit_arrivals(np.datetime64("2025-03-03T00:30") + times, cycle=7 * 1440)
            assert np.allclose(60 * fitted.rates, week.ravel()), (first, days)


def test_a_record_from_noon_to_noon_and_one_short_of_a_week():
    noon = np.datetime64("2025-03-06T12:05")
    for hours in (24, 30, 72):
        times = noon + np.arange(0, 60 * hours, 10).astype("m8[m]")
        assert np.allclose(fit_arrivals(times).rates, 0.1)
    assert "covers 4 of the week's 7 days" in fit_arrivals(times, cycle=7 * 1440).notes[0]
