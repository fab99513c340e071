import numpy as np
import pytest

from desim.models.ambulance import example
from desim.models.textbook import activity_network
from desim.optimizers import Optimizer, Step, check_optimizer, registry
from desim.optimizers.capacity.replays import Replays

OWN_PROBLEMS = {
    "relocation": lambda: example("two-bases"),
    "activity-network-lp": activity_network,
}
# Starting processes is slow, and the runner treats every method alike.
WITH_WORKERS = {"surrogate"}


@pytest.mark.parametrize("name", registry._BUILT_IN)
def test_every_built_in_method_keeps_the_contract(name):
    problems = {"its own": OWN_PROBLEMS[name]()} if name in OWN_PROBLEMS else None
    budget = 24 if name in ("relocation", "surrogate") else 70
    taken = check_optimizer(name, problems, budget=budget, workers=2 if name in WITH_WORKERS else 1)
    assert len(taken) == 11 if name == "surrogate" else taken


def test_the_contract_makes_the_search_by_replay_replay(monkeypatch):
    replayed = []
    simulate = Replays.simulate
    monkeypatch.setattr(Replays, "simulate", lambda *call: replayed.append(1) or simulate(*call))
    assert "resources" in check_optimizer("capacity-replay", budget=70, workers=1)
    assert replayed


class Cheats(Optimizer):
    def search(self, runner, rng):
        with runner.outside_budget():
            runner.evaluate(runner.problem.start, 500)
        yield Step(runner.problem.start)


class Strays(Optimizer):
    def search(self, runner, rng):
        yield Step(runner.problem.start + 0.5)


class Wanders(Optimizer):
    def search(self, runner, rng):
        yield Step(runner.problem.space.center() * np.random.default_rng().uniform(0.9, 1))


class Silent(Optimizer):
    def search(self, runner, rng):
        yield from ()


class Divides(Optimizer):
    def search(self, runner, rng):
        space = runner.problem.space
        yield Step(space.project(space.lower + 1 / float((space.upper - space.lower).max())))


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        (Cheats(), "ran 500 replications on a budget of 200"),
        (Strays(), "on integers: .*not a whole number"),
        (Wanders(), "other steps when it is run again"),
        (Silent(), "took no step"),
        (Divides(), "on one real point: ZeroDivisionError"),
    ],
)
def test_a_broken_promise_is_named(method, fault):
    with pytest.raises(AssertionError, match=fault):
        check_optimizer(method, workers=1)
