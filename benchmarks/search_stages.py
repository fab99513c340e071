"""What each added stage of the default searches is worth: the test beds with it switched off.

A figure is the excess that is left, in geometric mean over the problems of a bed, as a multiple of
that with every stage. Beside it stand the worst problem's multiple and the infeasible answers.
"""

import argparse
import warnings
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import search_constraints
import search_problems
import search_simulations
import staffing_limits
from scipy import stats

from desim.optimizers import minimize

SURROGATE = "desim.optimizers.surrogate"
STAFFING = "desim.optimizers.staffing"
PASSES = f"{STAFFING}.passes.Passes"
LEAST = 1e-3  # A smaller excess counts as this.


def answers(case, seeds):
    options = {"budget": case.budget, "final_replications": 2}
    return [minimize(case.problem(), seed=seed, **options).solution for seed in range(seeds)]


def free(seeds):
    for case in search_problems.TUNING:
        yield np.mean([case.excess(x) for x in answers(case, seeds)]), 0
    for case in search_simulations.TUNING:
        if not case.limited:
            yield np.mean([case.left(x) for x in answers(case, seeds)]), 0


def limited(seeds):
    for case in search_constraints.CASES:
        found = [x.astype(float) for x in answers(case, seeds)]
        excess = np.mean([case.cost(x) / case.least() - 1 for x in found])
        yield excess, sum(np.max(case.load(x)) > 1 for x in found)


def staffing(seeds):
    for make in staffing_limits.QUALITY.values():
        cases = [make(np.random.default_rng(seed)) for seed in range(5 * seeds)]
        excess, missed = [], 0
        for seed, case in enumerate(cases):
            x, _, _ = staffing_limits.solve(case, case.budgets[0], seed)
            excess.append(1 if x is None else np.dot(case.costs, x) / case.least_cost() - 1)
            missed += x is not None and not case.feasible(x)
        yield np.mean(excess), missed
    for case in search_simulations.TUNING[:2]:
        found = answers(case, 3 * seeds)
        yield np.mean([case.left(x) for x in found]), sum(case.truth(x)[1] > 1 for x in found)


def unchanged(self, *_):
    return self._x


def no_detour(self, x, basins):
    return self._refine(x, 0.2 * self.budget)


STAGES = {
    free: {
        "the detour": {f"{SURROGATE}.search._Campaign._detour": no_detour},
        "the credits": {
            f"{SURROGATE}.search._MOST_CREDIT": 0.0,
            f"{SURROGATE}.search._SECOND_TRY": 0.0,
        },
    },
    limited: {"the ladder": {f"{SURROGATE}.ladder.descend": lambda *_: None}},
    staffing: {
        "doubling a collapsed start": {f"{PASSES}._leave_collapse": lambda self: None},
        "more for a rare violation": {f"{STAFFING}.task.Task.safer": lambda self, x, *_: x},
        "one fewer as a repair": {f"{PASSES}._relieved": unchanged},
        "a transfer as a repair": {f"{PASSES}._transferred": unchanged},
        "excusing a cut": {f"{PASSES}._is_blameless": lambda *_: False},
        "exchanges in bulk": {f"{STAFFING}.passes._BULK": ()},
        "the integer programme": {f"{PASSES}._substituted": lambda self: None},
        "gains from other decisions": {f"{STAFFING}.trials.Trials._gain_elsewhere": lambda *_: 0},
    },
}


def measured(bed, seeds, changes):
    with ExitStack() as stack:
        for name, value in changes.items():
            stack.enter_context(patch(name, value))
        excess, missed = np.array(list(bed(seeds))).T
    return np.maximum(excess, LEAST), int(missed.sum())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("beds", nargs="*", default=[bed.__name__ for bed in STAGES])
    parser.add_argument("--seeds", type=int, default=4)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Bed | Without | Excess | Worst | Infeasible |\n" + "|---" * 5 + "|")
    for bed in (bed for bed in STAGES if bed.__name__ in given.beds):
        whole, missed = measured(bed, given.seeds, {})
        print(f"| {bed.__name__} | nothing | {stats.gmean(whole):.2%} | | {missed} |", flush=True)
        for stage, changes in STAGES[bed].items():
            excess, missed = measured(bed, given.seeds, changes)
            ratios = excess / whole
            cells = [stage, f"× {stats.gmean(ratios):.2f}", f"× {ratios.max():.2f}", str(missed)]
            print(f"| | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
