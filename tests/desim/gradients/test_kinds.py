import numpy as np
import pytest

import desim
from desim.gradients import (
    FiniteDifference,
    Margins,
    Slopes,
    StockCosts,
    StockReplay,
    UnitDifferences,
)
from desim.optimizers import Box


def shop(sim, x):
    shelf = desim.Stock(sim, level=x[0], capacity=20)
    for _ in range(sim.streams["demand"].poisson(6)):
        yield sim.timeout(1)
        shelf.try_take()


@pytest.mark.parametrize("maximize", [False, True])
def test_a_replay_has_the_slopes_of_true_differences(maximize):
    sign = -1 if maximize else 1
    problem = desim.Problem(
        shop,
        lambda trace: sign * desim.stock_failures(trace),
        Box(0, 20, size=1, integer=True),
        costs=[0.1],
        maximize=maximize,
    )
    x = np.array([5])
    found = []
    for calculator in (StockReplay(), FiniteDifference(1)):
        sample = desim.Runner(problem).evaluate(x, 20, calculator)
        found.append(calculator.slopes(problem, x, sample).mean)
    assert found[0] == pytest.approx(found[1], abs=1e-5)
    assert found[0] < 0


def test_calculators_say_what_they_give_and_refuse_the_rest():
    kinds = [each.gives for each in (FiniteDifference(), StockReplay(), UnitDifferences())]
    assert kinds == [Slopes, StockCosts, Margins]
    table = desim.Sample(np.zeros(1), gradient_sum=np.zeros((2, 5)))
    assert StockCosts.of(table, both=False).radius == 2
    with pytest.raises(desim.InputError, match="StockReplay"):
        StockCosts.of(table, both=True)
    with pytest.raises(desim.InputError, match="no slope"):
        Slopes.of(table, 2)
