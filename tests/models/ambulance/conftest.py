import networkx as nx
import numpy as np
import pytest

from desim import Exponential
from desim.models.ambulance import AmbulanceSystem, Base, PoissonCalls


@pytest.fixture
def square():
    """A busy service on a square of side 20, with any field replaced."""

    def build(**changes):
        fields = {
            "bases": [Base(15, 15), Base(4, 6, movable=True), Base(12, 3, movable=True)],
            "demand": PoissonCalls(16, lambda rng, n: 20 * rng.random((n, 2)), count=80),
            "scene": Exponential(10),
            "region": ((0, 0), (20, 20)),
        }
        return AmbulanceSystem(**fields | changes)

    return build


@pytest.fixture
def streets():
    """A 9 by 9 grid near (10° E, 50° N), with a random length for each way along each street."""
    rng = np.random.default_rng(5)
    graph = nx.MultiDiGraph(nx.grid_2d_graph(9, 9))
    for (i, j), data in graph.nodes(data=True):
        data.update(x=10 + 0.01 * i, y=50 + 0.007 * j)
    for *_, data in graph.edges(data=True):
        data.update(length=rng.uniform(780, 1500), highway="residential")
    return nx.convert_node_labels_to_integers(graph)


@pytest.fixture
def write(tmp_path):
    def write(name, *lines):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return write
