"""No result favours a decision that leaves work undone, without a warning at its top."""

import random

import pytest
import simpy

import desim
from desim.analysis.experiments import ExperimentStudy
from desim.notes import of_kind
from desim.optimizers import Integer, Parameters, frontier, minimize, select_best

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def pottery(shelves=10, watched=False):
    env = simpy.Environment()
    rack = simpy.Container(env, shelves)

    def wheel():
        for _ in range(60):
            yield env.timeout(random.uniform(1, 3))
            yield rack.put(1)

    def kiln():
        for _ in range(10):
            yield rack.get(6)
            yield env.timeout(random.uniform(8, 14))

    def clock():
        while True:
            yield env.timeout(5)

    env.process(wheel())
    env.process(kiln())
    if watched:
        env.process(clock())
    env.run(200 if watched else None)
    return {"makespan": env.now}


def shop(tills=2, gap=1.0, room=None, at_door=False, patience=None, hours=200):
    env = simpy.Environment()
    till = simpy.Resource(env, tills)

    def is_full():
        return room is not None and len(till.queue) >= room and till.count == tills

    def customer():
        if is_full():
            return
        with till.request() as turn:
            yield turn | env.timeout(patience or 10**6)
            if turn.triggered:
                yield env.timeout(random.expovariate(1 / 1.6))

    def door():
        while True:
            yield env.timeout(random.expovariate(1 / gap))
            if not (at_door and is_full()):
                env.process(customer())

    env.process(door())
    env.run(hours)


def workshop(workers=8, jobs=30, gap=0.3, until=None):
    """Workers wait for jobs, which is healthy, and take tools from a pool."""
    env = simpy.Environment()
    inbox, tools, done = simpy.Store(env), simpy.Store(env), simpy.Store(env)

    def worker():
        while True:
            job, tool = (yield inbox.get()), (yield tools.get())
            yield env.timeout(random.expovariate(0.5))
            yield tools.put(tool) & done.put(job)

    def source():
        for job in range(jobs):
            yield env.timeout(random.expovariate(1 / gap))
            yield inbox.put(job)

    for tool in range(workers):
        tools.put(tool)
        env.process(worker())
    env.process(source())
    env.run(until)


def undone(function, scenarios, replications=10, **options):
    table = desim.experiment(desim.adopt(function), scenarios, replications=replications, **options)
    return " ".join(of_kind(table.notes, "undone"))


def test_a_search_shuns_a_jam_and_a_selection_of_one_says_so_first():
    space = Parameters(shelves=Integer(2, 20))
    problem = desim.Problem(desim.adopt(pottery), "makespan", space, start={"shelves": 10})
    result = minimize(problem, "hyperbox", budget=100, final_replications=5)
    assert result.parameters["shelves"] >= 6
    assert any("jammed, and so counted as bad" in note for note in result.notes)
    choice = select_best(problem, {"small": [2], "large": [9]}, delta=5)
    assert "At small" in str(choice).split("\n")[0]


def test_a_frontier_and_a_report_say_so_first():
    space = Parameters(shelves=Integer(4, 8))
    problem = desim.Problem(desim.adopt(pottery), "makespan", space, costs=[1])
    assert "stuck at rack" in str(frontier(problem, [4, 8], replications=3)).split("\n")[0]
    table = desim.experiment(problem, {"shelves": [5, 6]}, replications=3)
    assert "At shelves=5, 3 of 3" in str(table).split("\n")[0]
    page = ExperimentStudy(table).report().html()
    assert page.index("stuck at rack") < page.index("<table")


def test_a_jam_is_seen_while_a_clock_runs_on():
    assert "At shelves=5" in undone(pottery, {"shelves": [5, 6]}, parameters={"watched": True})


def test_two_that_wait_for_each_other():
    def bridge():
        env = simpy.Environment()
        ends = {name: simpy.Resource(env) for name in ("north", "south")}

        def cross(*names):
            with ends[names[0]].request() as first:
                yield first & env.timeout(1)
                with ends[names[1]].request() as second:
                    yield second

        env.process(cross("north", "south"))
        env.process(cross("south", "north"))
        env.run(50)

    assert "deadlock" in undone(bridge, None, 2)


@pytest.mark.parametrize(
    ("function", "scenarios", "said"),
    [
        (shop, {"tills": [1, 3]}, "At tills=1, the queue for till keeps growing"),
        (shop, {"room": [0, 20]}, "of customer leave at once"),
        (shop, {"room": [0, 20], "at_door": [True]}, "till is often full"),
        (shop, {"patience": [0.5, 50]}, "At patience=0.5, "),
        (workshop, {"workers": [2, 12], "jobs": [999], "until": [100]}, "inbox piles up"),
    ],
)
def test_a_table_names_what_is_undone_and_where(function, scenarios, said):
    assert said in undone(function, scenarios)


def test_a_search_that_meets_its_limit_by_losing_customers():
    def search(*more):
        problem = desim.Problem(
            desim.adopt(shop),
            space=Parameters(tills=Integer(1, 5)),
            costs=[1],
            constraints=[desim.Constraint("till.wait", at_most=1), *more],
            parameters={"patience": 1, "hours": 100},
        )
        return minimize(problem, budget=300, final_replications=20)

    assert "requests for till give up" in search().notes[0]
    assert not of_kind(search(desim.Constraint("till.gave_up", at_most=0.6)).notes, "undone")


@pytest.mark.parametrize(
    ("function", "scenarios"),
    [
        (shop, {"tills": [2, 3], "gap": [1.0, 2.0]}),
        (shop, {"gap": [0.9], "hours": [100]}),
        (shop, {"tills": [2, 3], "patience": [3]}),
        (workshop, {"workers": [6, 12]}),
        (pottery, {"shelves": [6, 20], "watched": [False, True]}),
    ],
)
def test_healthy_models_get_no_warning(function, scenarios):
    assert sum(bool(undone(function, scenarios, 5, seed=seed)) for seed in range(8)) <= 1


def test_servers_that_are_never_all_in_use_turn_nobody_away():
    def quay(sim, cranes):
        truck = desim.Resource(sim, 3)

        def crane():
            while True:
                with truck.request() as turn:
                    yield turn
                    yield sim.timeout(1)
                yield sim.timeout(sim.streams["pause"].uniform(0, 0.5 * (cranes - 1)))

        for _ in range(cranes):
            sim.process(crane())

    table = desim.experiment(quay, {"cranes": [2, 1]}, until=100, replications=3)
    assert "turned away" not in str(table)
