"""What the studies share."""

import numpy as np

from desim import Estimate, Outcome, Problem, Trace
from desim.optimizers import Optimizer, Step

RANDOM = Trace({}, drew=True)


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


def drawn(function, rng, space=None, **options):
    """A problem whose replication is ``function(x, row)``: a value, or measures by name.

    A row holds four standard normal numbers and four uniform ones, fixed by the replication.
    """
    rows = {}

    def outcome(x, _, replication):
        block, place = divmod(replication, 256)
        if block not in rows:
            rows[block] = np.hstack([rng.normal(size=(256, 4)), rng.random((256, 4))]).tolist()
        found = function(x[0], rows[block][place])
        if not isinstance(found, dict):
            return Outcome(found, trace=RANDOM)
        measures = {name: np.array(value, float) for name, value in found.items()}
        return Outcome(0.0, measures, trace=RANDOM)

    problem = Direct(outcome, space, **options)
    problem.model.streams_only = True
    return problem
