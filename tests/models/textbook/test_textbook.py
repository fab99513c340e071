import math

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import desim
from desim.gradients import IPA
from desim.models.textbook import (
    Finished,
    Served,
    activity_network,
    bus_scheduling,
    mg1,
    newsvendor,
)


def covers(rows, expected):
    columns = np.reshape(rows, (len(rows), -1)).T
    pairs = zip(columns, np.atleast_1d(expected), strict=True)
    return all(value in desim.Estimate.of(column, 0.999) for column, value in pairs)


def test_the_newsvendor_against_its_formula():
    sample = desim.evaluate(newsvendor(), [40], replications=2000, gradient=IPA())
    assert covers(sample.values, 5 * 40 - 900 * (1 - math.exp(-0.4)))
    assert covers(sample.gradients, 5 - 9 * math.exp(-0.4))


def test_the_newsvendors_range_holds_the_best_stock():
    demand = stats.lognorm(1, scale=50)
    assert [demand.ppf(0.99)] in newsvendor(1, 100, demand).space


def test_the_bus_has_its_formula_and_ipa_counts_the_passengers():
    problem = bus_scheduling(buses=2)
    sample = desim.evaluate(problem, [0.2, 0.7], replications=400, gradient=IPA())
    assert covers(sample.values, 15 * (0.2**2 + 0.5**2 + 0.3**2))
    assert covers(sample.gradients, [30 * 0.2, 30 * 0.5])
    sample = desim.evaluate(problem, [0.2, 0.7], replications=300, gradient=problem.gradient)
    assert covers(sample.gradients, [30 * (0.2 - 0.5), 30 * (0.5 - 0.3)])


def test_nelsons_network_has_the_reference_values():
    sample = desim.evaluate(activity_network(), replications=2500, gradient=IPA())
    assert covers(sample.values, 3.458)
    assert covers(sample.gradients, [0.895, 0.445, 0.778, 0.445, 0.895])
    np.testing.assert_allclose(sample.gradients.sum(axis=1), sample.values)


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("seed", range(4))
def test_any_dag_ends_with_its_longest_path(seed, kind):
    rng = np.random.default_rng(seed)
    graph = kind([(min(ends), max(ends)) for ends in rng.integers(8, size=(20, 2)) if np.ptp(ends)])
    problem = activity_network(graph)
    trace = problem.run(problem.start, seed)
    for j, duration in zip(trace[Finished].activity, trace[Finished].duration, strict=True):
        graph.edges[problem.model.activities[j]]["weight"] = duration
    assert problem.value(trace) == pytest.approx(nx.dag_longest_path_length(graph))


def test_activities_on_nodes_with_their_own_means_and_costs():
    graph = nx.DiGraph([("dig", "pour"), ("order", "pour")])
    graph.add_node("dig", mean=4, minimum=1, cost=2)
    problem = activity_network(graph, on="nodes", budget=3, duration=lambda m: desim.Uniform(m, m))
    assert problem.model.activities == ["dig", "pour", "order"]
    assert problem.replicate(problem.start).value == 5
    assert [2.5, 1, 1] in problem.space
    assert [2.5, 0.9, 1] not in problem.space


def test_the_queue_follows_lindley_and_pollaczek_khinchine():
    problem = mg1(customers=1500, service=lambda mean: desim.Gamma(3, mean / 3), warmup=50)
    served = problem.run([0.5])[Served]
    gaps = np.diff(served.time - served.service - served.wait)
    following = np.maximum(0, (served.wait + served.service)[:-1] - gaps)
    np.testing.assert_allclose(served.wait[1:], following, atol=1e-9)
    sample = desim.evaluate(problem, [0.5], replications=20, gradient=IPA())
    assert covers(sample.measures["wait"], 2 / 3 * 0.25 / 0.5)
    assert covers(sample.gradients, 2 / 3 * 0.75 / 0.25 - 4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: newsvendor(9, 5), "cost < price"),
        (lambda: bus_scheduling(buses=0), "one bus"),
        (lambda: mg1(rate=0), "positive rate"),
        (lambda: mg1(warmup=500), "warm-up"),
        (lambda: activity_network(nx.DiGraph([(1, 2), (2, 1)])), "cycle"),
        (lambda: activity_network(nx.path_graph(3)), "DiGraph"),
        (lambda: activity_network(nx.DiGraph()), "no edges"),
        (lambda: activity_network(mean=[1, 2]), "one number, or 5"),
        (lambda: activity_network(cost=-1), "has cost -1"),
        (lambda: activity_network(minimum=2), "minimum"),
        (lambda: activity_network(budget=-1), "budget"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(desim.InputError, match=cause):
        make()
