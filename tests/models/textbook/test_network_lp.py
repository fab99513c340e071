import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from desim import InputError, Uniform, compare
from desim.models.textbook import Finished, activity_network
from desim.models.textbook.network_lp import ActivityNetworkLP
from desim.optimizers import minimize


def test_agrees_with_the_programme_that_lists_the_paths():
    problem, n = activity_network(budget=1.5, cost=[1, 2, 1, 0.5, 1.5]), 30
    paths = np.array([[1, 0, 0, 1, 0], [1, 0, 1, 0, 1], [0, 1, 0, 0, 1]])
    rows = []
    for j in range(n):
        done = problem.run(np.ones(5), 0, j)[Finished]
        lengths = paths * done.duration[np.argsort(done.activity)]
        rows.append(np.hstack([lengths, -np.tile(np.eye(n)[j], (3, 1))]))
    listed = linprog(
        np.append(np.zeros(5), np.full(n, 1 / n)),
        np.vstack([*rows, np.append(problem.space.A_ub, np.zeros(n))]),
        np.append(np.zeros(3 * n), problem.space.b_ub),
        bounds=[(0.5, 1)] * 5 + [(0, None)] * n,
    )
    result = minimize(problem, ActivityNetworkLP(replications=n), final_replications=2)
    assert result.history[-1].estimate.mean == pytest.approx(listed.fun, rel=1e-6)
    assert result.replications == 2 * n


def test_agrees_with_stochastic_approximation():
    problem = activity_network()
    exact = minimize(problem, "activity-network-lp", budget=1000, final_replications=2)
    stepped = minimize(problem, budget=2000, final_replications=2)
    both = compare(problem, exact.solution, stepped.solution, replications=500)
    assert abs(both.difference.mean) < 0.01 * both.first.mean


@pytest.mark.parametrize("layers", [0, 30])
def test_no_precedence_or_a_billion_paths(layers):
    graph = nx.DiGraph(((i, a), (i + 1, b)) for i in range(layers) for a in "ab" for b in "ab")
    graph.add_node("alone")
    problem = activity_network(graph, on="nodes", mean=3600)
    result = minimize(problem, ActivityNetworkLP(replications=10), final_replications=20)
    assert result.significant


def test_refuses_durations_that_do_not_scale():
    problem = activity_network(duration=lambda mean: Uniform(mean - 0.5, mean + 0.5))
    with pytest.raises(InputError, match="proportional"):
        minimize(problem, ActivityNetworkLP(replications=20))
