import pytest

import desim
from desim.analysis.experiments import plot_sweep, plot_tradeoff

COSTS = {"a": (1, 9), "b": (2, 4), "c": (3, 5), "d": (4, 1)}


def exact(plan="a", size=1):
    cost, wait = COSTS[plan]
    return {"cost": cost * size, "wait": wait / size}


def test_a_sweep_has_a_line_for_each_setting_of_the_others():
    grid = {"plan": ["a", "b"], "size": [3, 1, 2]}
    table = desim.experiment(desim.adopt(exact), grid, replications=2)
    lines = {bars.get_label(): bars.lines[0] for bars in plot_sweep(table, "cost").containers}
    assert lines["plan=b"].get_xydata().tolist() == [[1, 2], [2, 4], [3, 6]]
    assert len(plot_sweep(table, "cost", "plan").containers) == 3
    with pytest.raises(desim.InputError, match="did you mean 'cost'"):
        plot_sweep(table, "cots")


def test_the_frontier_leaves_out_what_is_beaten_on_both():
    table = desim.experiment(desim.adopt(exact), {"plan": list(COSTS)}, replications=2)

    def frontier(**options):
        return plot_tradeoff(table, "cost", "wait", **options).lines[-1].get_xdata().tolist()

    assert frontier() == [1, 2, 4]
    assert frontier(maximize=["cost", "wait"]) == [4, 3, 1]
