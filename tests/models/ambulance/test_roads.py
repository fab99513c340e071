import pickle

import networkx as nx
import numpy as np
import pytest

from desim import InputError
from desim.models.ambulance import Roads, Speeds


def test_times_are_those_of_networkx_in_both_directions(streets):
    streets.add_edge(0, 1, length=50.0, highway="residential")  # The quicker of two parallels.
    roads = pickle.loads(pickle.dumps(Roads(streets, Speeds(60))))
    metres = nx.floyd_warshall_numpy(streets, weight="length")
    assert roads.table(roads.points, roads.points) == pytest.approx(metres / 1000)
    assert roads.minutes_from(3)(70) == pytest.approx(metres[3, 70] / 1000)
    assert roads.minutes_to(3)(70) == pytest.approx(metres[70, 3] / 1000)


def test_a_vehicle_keeps_to_its_route(streets):
    roads = Roads(streets)
    passed = [roads.along(0, 80, share) for share in np.linspace(0, 1, 200)]
    assert list(dict.fromkeys(passed)) == nx.shortest_path(streets, 0, 80, "length")


def test_nothing_stands_on_a_dead_end_or_a_motorway(streets):
    streets.add_nodes_from([("trap", {"x": 9.99, "y": 50}), ("fast", {"x": 10, "y": 49.99})])
    streets.add_edge(0, "trap")
    streets.add_edges_from([(0, "fast"), ("fast", 0)], highway="motorway")
    roads = Roads(streets)
    assert roads.unreachable == {"trap": (9.99, 50)}
    assert roads.locate(9.99, 50) == roads.locate(10, 49.99) == 0
    assert roads.km_off(np.array([[10, 49.99]])) == pytest.approx(1.112, 1e-3)


@pytest.mark.parametrize(
    ("speeds", "road", "speed"),
    [
        (Speeds(), {"maxspeed": "25 mph", "highway": "primary"}, 40.2336),
        (Speeds(), {"maxspeed": "['30', '50']"}, 40),
        (Speeds(), {"maxspeed": "none", "highway": "['motorway', 'trunk']"}, 90),
        (Speeds(), {"travel_time": "120.0", "speed_kph": "77"}, 30),
        (Speeds(), {"mtfcc": "S1200"}, 60),
        (Speeds(20), {"maxspeed": "50"}, 20),
        (Speeds(20, {"S1200": 70}), {"mtfcc": "S1200"}, 70),
        (Speeds(by_class={"other": 33}), {"highway": "busway"}, 33),
    ],
)
def test_speeds(speeds, road, speed):
    assert speeds.of(road, km=1)[0] == pytest.approx(speed)


def test_faults_name_their_node_or_road(streets):
    streets.add_edge(4, 5, length="-3")
    with pytest.raises(InputError, match="from node 4 to node 5"):
        Roads(streets)
    streets.nodes[7]["x"] = 566_000
    with pytest.raises(InputError, match=r"node 7 .* without projecting"):
        Roads(streets)
