import subprocess
import sys
import threading
import traceback
import types

import numpy as np
import pytest

import desim
from desim.gradients import TraceGradient
from desim.running.readings import Reading


def noisy(x, streams):
    return x[0] + streams["noise"].normal()


def test_one_worker_and_two_give_identical_results():
    class Noise(TraceGradient):
        pooled = True

        def from_trace(self, trace):
            return trace["Output"].value * np.array([1e-3, 1, 1e3])

    problem = desim.Problem.from_function(lambda x, streams: x[0] + streams["noise"].normal())
    runs = []
    for workers in (1, 2):
        with desim.Runner(problem, seed=5, workers=workers) as runner:
            samples = runner.evaluate_many([[0], [1], [2]], 37, Noise())
        runs.append([(each.values.tolist(), each.gradient.tolist()) for each in samples])
    assert runs[0] == runs[1]


NOTEBOOK = """
import multiprocessing, desim
multiprocessing.set_start_method("spawn")

class Tick(desim.Event):
    size: float

def clock(sim, x):
    yield sim.timeout(1)
    sim.emit(Tick(sim.streams["size"].random()))

problem = desim.Problem(clock, lambda trace: trace[Tick].size.sum())
one, two = (desim.evaluate(problem, replications=9, workers=n).values for n in (1, 2))
assert one.tolist() == two.tolist() and one.all()
"""


def test_workers_run_code_that_has_no_file_and_no_main_guard():
    subprocess.run([sys.executable, "-c", NOTEBOOK], check=True)


def test_the_budget_is_never_passed_and_phases_share_no_replication():
    with desim.Runner(desim.Problem.from_function(noisy), budget=10) as runner:
        runner.evaluate_many([[0], [1]], 4)
        with pytest.raises(desim.BudgetExhaustedError):
            runner.evaluate([0], 3)
        assert (runner.used, runner.remaining) == (8, 2)
        numbers = [n for phase in ("search", "selection", "final") for n in runner.fresh(5, phase)]
    assert len({*numbers, 0, 1, 2, 3}) == 19


def test_a_comparison_uses_common_random_numbers():
    difference = desim.compare(desim.Problem.from_function(noisy), [3], [1]).difference
    assert (difference.mean, difference.half_width) == pytest.approx((2, 0), abs=1e-12)


def test_nan_is_an_error_that_names_the_replication():
    problem = desim.Problem.from_function(lambda x, s: np.nan if s.replication == 3 else 1.0)
    with pytest.raises(desim.ReplicationError, match=r"(?s)replication 3 of seed 4 .* is nan"):
        desim.Runner(problem, seed=4).evaluate([2.5], 5)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failing_model_shows_its_traceback_and_how_to_run_it_again(workers):
    def fragile(x, streams):
        return 1 / (streams.replication - 3)

    problem = desim.Problem.from_function(fragile)
    runner = desim.Runner(problem, seed=4, workers=workers)
    with runner, pytest.raises(desim.ReplicationError) as caught:
        runner.evaluate([2.5], 6)
    assert "in fragile" in "".join(traceback.format_exception(caught.value))
    again = str(caught.value).split("To run it again: ")[1]
    assert again == "problem.replicate([2.5], seed=4, replication=3)"
    with pytest.raises(ZeroDivisionError):
        eval(again)


def test_a_problem_that_cannot_be_sent_says_why():
    lock = threading.Lock()
    problem = desim.Problem.from_function(lambda x, streams: lock.locked())
    with pytest.raises(desim.InputError, match="cannot be sent to workers"):
        desim.evaluate(problem, workers=2)


def test_a_module_that_workers_cannot_import_is_named(monkeypatch):
    module = types.ModuleType("only_here")
    exec("def cost(x, streams): return 1.0", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)
    with pytest.raises(desim.InputError, match=r"cannot load the problem .*only_here"):
        desim.evaluate(desim.Problem.from_function(module.cost), workers=2)


@pytest.mark.parametrize("workers", [1, 2])
def test_mapped_work_is_counted_and_heard_and_has_the_numbers_of_an_evaluation(workers):
    def noise_reading(problem, x, seed, replication):
        return Reading({"noise": problem.replicate(x, seed, replication).value})

    heard = []
    problem = desim.Problem.from_function(lambda x, streams: x[0] + streams["noise"].normal())
    with desim.Runner(problem, seed=3, workers=workers, budget=16) as runner:
        runner.listeners.append(lambda x, numbers, sample: heard.extend(numbers))
        readings = runner.map("noise", noise_reading, np.array([2.0]), range(7))
        values = runner.evaluate([2.0], range(7)).values
        with pytest.raises(desim.BudgetExhaustedError):
            runner.map("noise", noise_reading, np.array([2.0]), range(3))
    assert [each.measures["noise"] for each in readings] == values.tolist()
    assert len(heard) == runner.used == 14


@pytest.mark.parametrize("workers", [1, 2])
def test_a_runner_shares_its_budget_with_another_problem(workers):
    single = desim.Problem.from_function(lambda x, streams: streams["noise"].normal())
    doubled = desim.Problem.from_function(lambda x, streams: 2 * streams["noise"].normal())
    with desim.Runner(single, workers=workers, budget=12) as runner:
        first = runner.evaluate([1], range(5)).values
        second = runner.sharing(doubled).evaluate([1], range(5)).values
        assert runner.evaluate([1], range(2)).values.tolist() == first[:2].tolist()
    assert second.tolist() == (2 * first).tolist()
    assert runner.remaining == 0


def test_an_allowance_limits_a_block_and_an_extra_one_is_not_counted():
    runner = desim.Runner(desim.Problem.from_function(noisy), budget=10)
    with runner.allowance(4):
        runner.evaluate([0], 3)
        with pytest.raises(desim.BudgetExhaustedError):
            runner.evaluate([0], 3)
    assert runner.remaining == 7
    with runner.allowance(99):
        assert runner.remaining == 7
    with runner.allowance(20, extra=True):
        runner.evaluate([0], 20)
    assert (runner.used, runner.budget) == (3, 10)
