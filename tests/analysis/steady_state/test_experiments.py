import numpy as np
import pytest

from desim import InputError
from desim.analysis.steady_state import TimeWeighted, fixed_budget, fixed_precision
from desim.models.textbook import Served, mg1


def served_waits(trace):
    return trace[Served].wait


@pytest.mark.parametrize("precision", [{"absolute": 0.04}, {"relative": 0.008}])
def test_reaches_the_precision_and_covers(ar1, precision):
    results = [
        fixed_precision(lambda m, s: ar1(s["y"], m, 0.8), length=100, seed=seed, **precision)
        for seed in range(25)
    ]
    assert all(0.03 < r.estimate.half_width <= 0.04 or r.replications == 20 for r in results)
    assert all(r.length >= 400 and r.deleted >= r.length // 10 for r in results)
    assert sum(5 in r.estimate for r in results) >= 21


def test_on_a_problem_against_the_queueing_formula():
    result = fixed_precision(mg1(customers=600), served_waits, x=[0.3], absolute=0.015)
    assert result.estimate.mean == pytest.approx(0.3**2 / 0.7, abs=0.025)
    result = fixed_budget(lambda m: mg1(customers=m), served_waits, x=[0.3], length=8000)
    assert (result.length, result.replications) == (8000, 1)
    assert result.estimate.mean == pytest.approx(0.3**2 / 0.7, abs=0.025)


def test_time_weighted_runs_on_any_number_of_workers():
    def run(length, streams):
        on = np.arange(length) % 2
        times = np.cumsum(streams["y"].exponential(np.where(on, 1, 3)))
        return TimeWeighted(np.append(0, times[times < length]), np.append(0, on[times < length]))

    one, two = (fixed_precision(run, absolute=0.005, workers=n) for n in (1, 2))
    assert one.estimate == two.estimate
    assert one.estimate.mean == pytest.approx(0.75, abs=0.01)


def test_always_ends(waits):
    unstable = fixed_precision(lambda m, s: waits(s["y"], m, 1.2), absolute=0.01, length=100)
    assert (unstable.length, unstable.replications) == (12_800, 20)
    assert "still rising" in unstable.warnings[0]
    zero = fixed_precision(lambda m, s: s["y"].normal(size=m), relative=0.01, max_replications=50)
    assert zero.warnings == ["the precision was not reached in 50 replications."]
    assert fixed_precision(lambda m, s: [0.0] * m, relative=0.01).estimate.half_width == 0


def test_bad_input():
    with pytest.raises(InputError, match="give one precision"):
        fixed_precision(mg1(), served_waits)
    with pytest.raises(InputError, match="needs series"):
        fixed_budget(mg1())
    with pytest.raises(InputError, match="of replication 0 is nan"):
        fixed_budget(lambda m, s: [np.nan] * m, length=9)
