import numpy as np
import pytest
from scipy import stats

from desim import InputError
from desim.analysis.convexity import ConvexityAnalyzer, random_lines
from desim.analysis.convexity._posterior import KnownCovariance, UnknownCovariance
from desim.optimizers import Box

METHODS = ["conditional", "plain", "change-of-measure", "acceptance-rejection"]
LINE = [0.0, 1.0, 4.0]
BEND = np.array([0.75, -1, 0.25])
COVARIANCE = np.array([[1.0, 0.5, 0.2], [0.5, 2.0, -0.3], [0.2, -0.3, 0.7]])


def observed(count, seed=0):
    return np.random.default_rng(seed).multivariate_normal([0, -0.2, 0], COVARIANCE, count)


def exact(values, known=False, rank=3):
    count, bends = len(values), values @ BEND
    if known:
        return stats.norm.cdf(bends.mean() / np.sqrt(BEND @ COVARIANCE @ BEND / count))
    return stats.t.cdf(bends.mean() / np.sqrt(bends.var() / (count - rank)), count - rank)


def estimate(points, values, method="conditional", samples=1000, **options):
    """Ask before the last replication too, so that there are samples to reuse."""
    analyzer = ConvexityAnalyzer(points, **options)
    analyzer.add(values[:-1])
    analyzer.estimate(method, samples)
    analyzer.add(values[-1])
    return analyzer.estimate(method, samples)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_three_points_give_the_closed_form(method, known):
    values = observed(7)
    result = estimate(LINE, values, method, 100_000, covariance=COVARIANCE if known else None)
    assert result.half_width < 0.01
    assert result.probability == pytest.approx(exact(values, known), abs=1.7 * result.half_width)
    assert bool(result.reused) == (method in METHODS[2:])
    assert result.efficiency > 0


@pytest.mark.parametrize("method", METHODS)
def test_intervals_cover_the_closed_form(method):
    covered = 0
    for seed in range(200):
        values = observed(12, seed)
        result = estimate(LINE, values, method, 200, seed=seed)
        covered += result.low <= exact(values) <= result.high
    assert covered >= 182


def test_conditioning_agrees_with_plain_sampling_where_chords_are_searched():
    rng = np.random.default_rng(1)
    while True:  # Only an open question tells the two methods apart.
        points = rng.random((15, 2))
        values = (points**2).sum(axis=1) + rng.normal(0, 0.1, (30, 15))
        if 0.2 < estimate(points, values, METHODS[1], 200).probability < 0.8:
            break
    smooth, plain = (estimate(points, values, method, 3000) for method in METHODS[:2])
    assert abs(smooth.probability - plain.probability) < smooth.half_width + plain.half_width
    assert smooth.variance < plain.variance / 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_an_interval_at_either_end_has_a_width(method, sign):
    result = estimate(LINE, observed(60) + sign * np.array([100, 0, 100]), method, 100)
    assert result.probability == pytest.approx(max(sign, 0), abs=0.25)
    assert result.high - result.low > 0.03


def test_a_reweighting_that_rests_on_few_samples_is_flagged_and_dropped():
    analyzer = ConvexityAnalyzer(LINE)
    results = []
    for batch in (observed(5), observed(5000, 1), observed(1, 2)):
        analyzer.add(batch)
        results.append(analyzer.estimate("change-of-measure"))
    assert "cannot be trusted" in results[1].warnings[0]
    assert (results[1].low, results[1].high, results[1].verdict) == (0, 1, "undecided")
    assert [result.reused for result in results] == [0, 1000, 0]


@pytest.mark.parametrize("added", [1, 6])
@pytest.mark.parametrize("known", [False, True])
def test_densities_are_scipys_and_their_ratio_is_bounded(known, added):
    belief = KnownCovariance(np.linalg.cholesky(COVARIANCE).T) if known else UnknownCovariance(3)
    values = observed(8 + added)
    belief.add(values[:8])
    before = belief.posterior()
    belief.add(values[8:])
    after, count = belief.posterior(), len(values)
    if known:
        reference = stats.multivariate_normal(values.mean(axis=0), COVARIANCE / count)
    else:
        scale = np.cov(values.T, ddof=0) / (count - 3)
        reference = stats.multivariate_t(values.mean(axis=0), scale, df=count - 3)
    draws = after.mean + np.random.default_rng(0).normal(size=(100_000, 3))
    assert np.allclose(after.log_density(draws), reference.logpdf(draws))
    slack = after.log_ratio_bound(before) - (after.log_density(draws) - before.log_density(draws))
    assert 0 <= slack.min() < (0.02 if added == 1 else np.inf)


def test_a_prior_counts_like_earlier_replications():
    values = observed(9)
    prior = values[:4].mean(axis=0), COVARIANCE / 4
    informed = estimate(LINE, values[4:], covariance=COVARIANCE, prior=prior)
    flat = estimate(LINE, values, covariance=COVARIANCE)
    assert np.allclose([informed.means, informed.half_widths], [flat.means, flat.half_widths])


def test_batches_and_earlier_questions_change_nothing():
    values, analyzer = observed(20), ConvexityAnalyzer(LINE)
    for row in values:
        analyzer.add(row)
    assert analyzer.estimate().probability == pytest.approx(estimate(LINE, values).probability)


@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_units_change_nothing(method, singular):
    rng = np.random.default_rng(3)
    points = random_lines(Box(0, 1, size=2), 4, even=True)
    for _ in range(50):  # Until the case is open: a probability of 0 or 1 would agree anyway.
        noise = rng.normal(size=(40, 5 if singular else 12))
        values = (points**2).sum(axis=1) + 0.2 * noise @ rng.normal(size=(len(noise.T), 12)) / 3
        first = estimate(points, values, method, 200)
        if 0.01 < first.probability < 0.99:
            break
    assert 0.01 < first.probability < 0.99
    for scale, shift in [(1e-12, 0), (1e9, 1e13)]:
        other = estimate(points * [1e-9, -1e7] + [0, 1e10], values * scale + shift, method, 200)
        assert other.probability == pytest.approx(first.probability, abs=1e-6)


def test_concavity_is_convexity_of_the_negated_values():
    values = observed(10)
    concave = estimate(LINE, -values, concave=True)
    assert concave.probability == pytest.approx(estimate(LINE, values).probability)
    assert concave.means == pytest.approx(-values.mean(axis=0))


def test_a_tolerance_lets_a_linear_function_pass():
    points = np.arange(7.0)
    values = 3 * points + np.random.default_rng(0).normal(size=(4000, 7))
    assert estimate(points, values).verdict == "undecided"
    assert estimate(points, values, tolerance=0.2).verdict == "convex"


@pytest.mark.parametrize("method", METHODS)
def test_noise_that_is_common_to_all_points_leaves_no_doubt(method):
    points = np.linspace(0.1, 0.9, 5)
    for noise in (np.random.default_rng(0).normal(size=(400, 1)), np.zeros((7, 1))):
        for shape in (points**2, points / 3):
            result = estimate(points, shape + noise, method)
            assert result.verdict == "convex"
        result = estimate(points, noise - points**2, method)
        assert (result.probability, result.verdict) == (0, "not convex")
        assert "singular" in result.warnings[0]


@pytest.mark.parametrize("method", METHODS)
def test_a_singular_covariance_gives_the_closed_form_of_its_rank(method):
    values = observed(8)
    values[:, 2] = values[:, 0] + 0.5
    result = estimate(LINE, values, method, 20_000)
    assert result.probability == pytest.approx(exact(values, rank=2), abs=1.7 * result.half_width)


def test_repeated_points_are_averaged():
    values, other = observed(9), observed(9, 1)[:, 1]
    result = estimate([*LINE, 1.0], np.column_stack([values, other]))
    values[:, 1] = (values[:, 1] + other) / 2
    assert result.probability == pytest.approx(estimate(LINE, values).probability)
    assert "4 became 3" in result.warnings[0]


@pytest.mark.parametrize("points", [[[0, 0], [1, 0], [0, 1]], [2, 2, 2]])
def test_a_design_of_vertices_gives_no_verdict(points):
    result = estimate(points, observed(9))
    assert (result.probability, result.verdict) == (1, "undecided")
    assert "vertex" in result.warnings[0]


def test_the_witness_is_the_bump():
    points = np.array([(a, b) for a in range(4) for b in range(4)], float)
    truth = ((points - 1.5) ** 2).sum(axis=1) + 3 * (np.arange(16) == 6)
    result = estimate(points, truth + np.random.default_rng(0).normal(size=(200, 16)))
    (witness,) = result.witnesses
    assert (result.verdict, witness.index) == ("not convex", 6)
    assert witness.weights @ points[witness.others] == pytest.approx(witness.point)
    assert truth[6] - witness.weights @ truth[witness.others] in witness.excess


def test_noise_alone_is_seldom_a_clear_witness():
    rng = np.random.default_rng(0)
    results = [estimate(range(8), rng.normal(size=(50, 8)), "plain", 100) for _ in range(60)]
    assert sum(result.high < 0.05 for result in results) > 45
    assert sum(result.verdict == "not convex" for result in results) <= 3


def test_a_refused_batch_says_what_is_needed_and_loses_nothing():
    analyzer = ConvexityAnalyzer(LINE)
    analyzer.add(observed(3))
    with pytest.raises(InputError, match="3 points need at least 4 replications"):
        analyzer.estimate()
    with pytest.raises(InputError, match="replication 4 has nan at point 1"):
        analyzer.add([[0, 0, 0], [0, np.nan, 0]])
    for ragged in ([1, 2], [[1, 2, 3], [1, 2]]):
        with pytest.raises(InputError, match="each of the 3 points"):
            analyzer.add(ragged)
    analyzer.add(observed(4)[3])
    assert analyzer.estimate().means == pytest.approx(observed(4).mean(axis=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": -1}, "negative variance"),
        ({"covariance": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "negative variance"),
        ({"covariance": [1, 1]}, "3 by 3"),
        ({"tolerance": np.nan}, "tolerance"),
        ({"prior": (0, 1)}, "needs the noise's covariance"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(InputError, match=message):
        ConvexityAnalyzer(LINE, **options)
