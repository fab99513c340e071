import numpy as np
import pytest
from scipy.stats import binom

from desim import Constraint, InputError, Problem
from desim.optimizers import Integer, Parameters, check_feasibility, select_best, select_subset


def gamble(x, streams):
    """Decision 1 mostly saves 10, and costs 15 on average."""
    return streams["shared"].normal() + x[0] * (500 * (streams["u"].random() < 0.05) - 10)


def test_a_first_stage_that_met_no_loss_does_not_decide():
    problem = Problem.from_function(gamble)
    fooled = 0
    for seed in range(6):
        subset = select_subset(problem, [[0], [1]], replications=20, seed=seed)
        assert 0 in subset.subset or "in doubt" in subset.notes[0]
        if 0 not in subset.subset:
            fooled += 1
            found = select_best(problem, [[0], [1]], delta=15, seed=seed, budget=1000)
            assert found.best == 0 or "in doubt" in found.notes[0]
            assert found.discarded
    assert fooled


def test_recorded_losses_beyond_the_first_stage_count():
    risky = np.where(np.arange(400) % 40 == 39, 990.0, -10.0)
    assert select_best({"safe": np.zeros(400), "risky": risky}, delta=5).best == "safe"


def test_a_rare_shortage_is_not_called_feasible_unseen():
    def day(x, streams):
        return {"value": 0, "short": streams["u"].random() < x[0]}

    problem = Problem.from_function(day, constraints=[Constraint("short", at_most=0.02)])
    found = check_feasibility(problem, {"never": [0]}, tolerance=0.02)
    assert (found.feasible, found.replications >= 300, found.notes) == (["never"], True, [])
    # A first stage of 20 meets no shortage in 44% of these.
    checks = [check_feasibility(problem, [[0.04]], tolerance=0.02, seed=s) for s in range(60)]
    assert sum(len(each.feasible) for each in checks) <= binom.ppf(0.995, 60, 0.05)


def test_names_and_the_sign_are_the_user_s():
    def day(staff, streams):
        return {"value": 10 * staff + streams[f"{staff}"].normal(), "wait": 6 / staff}

    space, limit = Parameters(staff=Integer(1, 3)), Constraint("wait", at_most=4)
    problem = Problem.from_function(day, space, maximize=True, constraints=[limit])
    decisions = [{"staff": 1}, {"staff": 3}]
    for found in select_best(problem, decisions, delta=1), select_subset(problem, decisions):
        assert found.estimates[found.best].mean == pytest.approx(30, abs=1)
        assert "1 (staff=3)" in repr(found)
        assert "(the largest " in repr(found)
        assert found.to_pandas().staff.tolist() == [3, 1]
    table = check_feasibility(problem, decisions, tolerance=0.1).to_pandas()
    assert table[["staff", "verdict"]].values.tolist() == [[3, "feasible"], [1, "infeasible"]]
    assert select_subset({"a": [1, 2, 1.5], "b": [8, 9, 8.5]}, maximize=True).subset == ["b"]
    with pytest.raises(InputError, match="contradicts"):
        select_best(problem, decisions, delta=1, maximize=False)
