"""What the studies share."""

from unittest.mock import patch

import numpy as np

from desim import Estimate, Problem, Sample
from desim.optimizers import Optimizer, Step

BLOCK = 500


class Direct(Problem):
    """A problem whose replication is one quick call, with no trace, so that studies are cheap."""

    def __init__(self, outcome, space, **options):
        super().__init__(print, print, space, **options)
        self.outcome_of = outcome

    def replicate(self, x, seed=0, replication=0):
        return self.outcome_of(x, seed, replication)


def row(label, result, remark=""):
    print(f"  {label:<62} {result!s:>18}  {remark}", flush=True)


def share(events):
    return f"{Estimate.student(events):.1%}"


def effort(results):
    return f"{np.mean([each.replications for each in results]):,.0f} replications"


class Tour(Optimizer):
    def search(self, runner, rng):
        runner.evaluate_many(range(10), 5)
        yield Step(np.array([0]))


class Bulk(Problem):
    """A problem whose replications are ``function(x, r)``: values, or measures by name.

    ``r`` has a column for each replication: four standard normal numbers, then four uniform ones.
    It runs only within ``in_bulk()``.
    """

    def __init__(self, function, rng, space=None, **options):
        super().__init__(print, print, space, **options)
        self.model.streams_only = True
        self.function = function
        self.rng = rng
        self.blocks = {}

    def sample(self, x, numbers, seed, gradient):
        first, last = numbers.start // BLOCK, (numbers.stop - 1) // BLOCK
        table = np.hstack([self.block(number) for number in range(first, last + 1)])
        found = self.function(x[0], table[:, numbers.start - first * BLOCK :][:, : len(numbers)])
        if not isinstance(found, dict):
            return Sample(np.array(found, float), drew=True)
        measures = {name: np.array(values, float) for name, values in found.items()}
        return Sample(np.zeros(len(numbers)), measures, drew=True)

    def block(self, number):
        if number not in self.blocks:
            shape = (4, BLOCK)
            self.blocks[number] = np.vstack([self.rng.normal(size=shape), self.rng.random(shape)])
        return self.blocks[number]


def in_bulk():
    """Let runners take a ``Bulk`` problem's replications all at once, which is far quicker."""
    return patch("desim.running.tasks._sample", Bulk.sample)
