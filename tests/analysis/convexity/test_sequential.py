import cvxpy as cp
import numpy as np
import pytest

from desim import InputError, Problem
from desim.analysis.convexity import analyze_convexity, plot_probability, plot_witness
from desim.optimizers import Box


def newsvendor(x, streams):
    demand = streams["demand"].uniform(0, 10)
    return x[0] - 3 * min(x[0], demand)


def test_a_function_and_its_problem_give_one_answer():
    points = [1, 3, 5, 7, 9]
    result = analyze_convexity(newsvendor, points)
    assert (result.verdict, result.replications) == ("convex", 100)
    assert result.fit().minimizer.tolist() == [7]
    problem = Problem.from_function(newsvendor, Box(0, 10))
    assert analyze_convexity(problem, points).history == result.history
    assert analyze_convexity(problem, concave=True).verdict == "not concave"


def test_an_integer_model_is_given_integers():
    costs = [9, 4, 1, 0, 1, 4]
    assert analyze_convexity(lambda x, streams: costs[x[0]], range(6)).verdict == "convex"


def test_estimates_come_as_often_as_asked_until_the_callback_stops_them():
    values = np.random.default_rng(0).normal(size=(20, 3))
    result = analyze_convexity(values, [0, 1, 2], every=5)
    assert [each.replications for each in result.history] == [4, 9, 14, 19, 20]
    stopped = analyze_convexity(values, [0, 1, 2], every=5, callback=lambda r: r.replications > 5)
    assert stopped.history == result.history[:2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replications": 3}, "at least 4 replications"),
        ({"method": "guess"}, "choose conditional"),
        ({"samples": 1}, "at least 2"),
        ({"points": [0, 1, 11]}, "point 2 .* not feasible"),
    ],
)
def test_mistakes_are_found_before_anything_is_simulated(options, message):
    problem = Problem.from_function(lambda x, streams: 1 / 0, Box(0, 10))
    with pytest.raises(InputError, match=message):
        analyze_convexity(problem, **{"points": [0, 1, 2], **options})


def fitted(points, values, **options):
    return analyze_convexity([values], points, covariance=1, samples=2, **options).fit()


@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_fit_is_that_of_the_textbook_programme(size):
    rng = np.random.default_rng(size)
    points = rng.random((20, size))
    values = (points**2).sum(axis=1) + rng.normal(0, 0.3, 20)
    heights, slopes = cp.Variable(20), cp.Variable((20, size))
    planes = [heights >= heights[i] + (points - points[i]) @ slopes[i] for i in range(20)]
    cp.Problem(cp.Minimize(cp.sum_squares(heights - values)), planes).solve(cp.CLARABEL)
    assert fitted(points, values).values == pytest.approx(heights.value, abs=1e-3)
    tiny = fitted(points * 1e6, -1e-9 * values, concave=True)
    assert -1e9 * tiny.values == pytest.approx(heights.value, abs=1e-3)


def test_the_fit_interpolates_inside_the_hull_only():
    fit = fitted([0, 1, 2, 3], [5, 0, 1, 4])
    assert (fit.distance, fit(0.5), fit(3)) == pytest.approx((0, 2.5, 4))
    assert np.isnan(fit(3.5))
    assert fitted([0, 1, 2], [0, 2, 1], concave=True)(0.5) == pytest.approx(1)


def test_the_plots_show_the_history_and_a_straight_chord():
    points = [[0, 0], [1, 0], [0, 1], [0.2, 0.3]]
    values = np.array([0, 1, 3, 5]) + np.random.default_rng(0).normal(size=(30, 4))
    result = analyze_convexity(values, points)
    shown = plot_probability(result).lines[0].get_xydata()
    assert shown.tolist() == [[each.replications, each.probability] for each in result.history]
    chord = plot_witness(result).lines[0].get_data()
    assert np.interp(0, *chord) == pytest.approx(result.means[3] - result.witnesses[0].excess.mean)
    with pytest.raises(InputError, match="no witness"):
        plot_witness(analyze_convexity(-values, points))
