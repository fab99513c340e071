import numpy as np
import pytest

import desim
from desim.optimizers import Box, Choice, Parameters, Real, frontier, minimize

SETTINGS = {"budget": 80, "final_replications": 10}


def bowl(beyond):
    """Its least value is at 4, and below 3 the model fails."""

    def cost(x, streams):
        return beyond() if x[0] < 3 else (x[0] - 4) ** 2 + streams["noise"].normal(0, 0.1)

    return desim.Problem.from_function(cost, Box(0, 10, size=1), start=[9])


def crash():
    raise ZeroDivisionError("nobody finished")


def test_a_search_goes_on_past_undefined_candidates_and_counts_them():
    result = minimize(bowl(lambda: np.nan), **SETTINGS)
    assert result.solution[0] == pytest.approx(4, abs=1)
    assert any("left a measure undefined" in note for note in result.notes)


def test_an_error_stops_a_search_unless_it_is_to_be_skipped():
    with pytest.raises(desim.ReplicationError, match="nobody finished"):
        minimize(bowl(crash), **SETTINGS)
    result = minimize(bowl(crash), skip_errors=True, **SETTINGS)
    assert result.solution[0] == pytest.approx(4, abs=1)
    assert any("raised an error" in note for note in result.notes)


def test_a_checkpoint_keeps_the_bad_candidates(tmp_path):
    problem, kept = bowl(lambda: np.nan), desim.Checkpoint(tmp_path / "kept", resume=True)
    first, again = (minimize(problem, checkpoint=kept, **SETTINGS) for _ in range(2))
    assert again.solution == first.solution
    assert [n for n in again.notes if n.kind == "bad candidates"] == [
        n for n in first.notes if n.kind == "bad candidates"
    ]


def test_a_frontier_of_real_variables_and_a_choice_is_near_the_square_root_rule():
    def delay(a, b, rule, streams):
        return (1 / a + 4 / b) * (1 + (rule == "slow")) * streams["noise"].uniform(0.9, 1.1)

    space = Parameters(a=Real(0.5, 9), b=Real(0.5, 9), rule=Choice("slow", "quick"))
    problem = desim.Problem.from_function(delay, space, costs={"a": 1, "b": 1})
    table = frontier(problem, [3, 6], objective="value", search_budget=80).to_pandas()
    assert (table.cost <= table.budget + 1e-9).all()
    assert (1 / table.a + 4 / table.b).tolist() == pytest.approx([3, 1.5], rel=0.1)
    assert set(table.rule) == {"quick"}
