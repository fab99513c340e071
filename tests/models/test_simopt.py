import threading
from importlib.util import find_spec

import numpy as np
import pytest

from desim import Constraint, InputError, Problem, ReplicationError, Runner, evaluate
from desim.gradients import IPA, FiniteDifference
from desim.models.simopt import SimOptProblem, SimOptSolver, library, to_simopt
from desim.optimizers import Box, FixedSum, Search, minimize

needs_simopt = pytest.mark.skipif(
    find_spec("simopt") is None, reason="simoptlib is absent: install desim with its extra [simopt]"
)


@pytest.fixture(autouse=True)
def no_stray_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    assert not list(tmp_path.iterdir())


def bowl(space=None, calls=None, **options):
    def height(x, streams):
        if calls is not None:
            calls.append(streams.replication)
        noise = 0.1 * streams["noise"].normal()
        return {"value": ((x - 1 - noise) ** 2).sum(), "first": x[0] + noise}

    return Problem.from_function(height, space or Box(0, [5, 5]), **options)


def natively(source, x, count, macroreplication=0):
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution

    solution = Solution(tuple(x), source)
    indices = ([macroreplication + 3, i, 0] for i in range(source.model.n_rngs))
    solution.attach_rngs([MRG32k3a(s_ss_sss_index=index) for index in indices])
    source.simulate(solution, count)
    return solution


def test_without_simopt_the_message_names_the_extra(monkeypatch):
    monkeypatch.setattr(library, "find_spec", lambda name: None)
    for make in (lambda: SimOptProblem("SAN-1"), SimOptSolver, lambda: to_simopt(bowl())):
        with pytest.raises(InputError, match=r"extra \[simopt\]"):
            make()


@needs_simopt
class TestTheirProblems:
    @pytest.mark.parametrize(
        ("name", "sign"),
        [("SAN-1", 1), ("CNTNEWS-1", -1), ("SSCONT-1", 1), ("DUALSOURCING-1", 1), ("CONTAM-2", 1)],
    )
    def test_replications_are_simopts_own(self, name, sign):
        problem = SimOptProblem(name)
        x = problem.space.project(problem.start + 0.2)
        ours = Runner(problem, seed=2).evaluate(x, 3, problem.gradient)
        theirs = natively(problem.source, x.tolist(), 3, 2)
        assert ours.values == pytest.approx(sign * theirs.objectives[:, 0])
        if problem.gradient:
            assert ours.gradients == pytest.approx(sign * theirs.objectives_gradients[:, 0])
        if problem.constraints:
            assert problem.constraints[0].slack(ours) == pytest.approx(-theirs.stoch_constraints)

    def test_the_newsvendor_is_solved(self):
        problem = SimOptProblem("CNTNEWS-1")
        result = minimize(problem, budget=problem.budget, final_replications=2)
        # Half of the Burr demand, with F(x) = 1 − (1 + x²)⁻²⁰, is to be met.
        assert result.solution == pytest.approx([(2 ** (1 / 20) - 1) ** 0.5], abs=0.025)
        assert result.replications in (989, 990)  # Ten are kept for the check against the start.

    def test_factors_spaces_and_workers(self):
        problem = SimOptProblem("MM1-1", factors={"budget": 7}, model_factors={"people": 3})
        assert (problem.budget, problem.source.model.factors["people"]) == (7, 3)
        alone, shared = (evaluate(problem, replications=4, workers=n).values for n in (1, 2))
        assert alone.tolist() == shared.tolist()
        assert SimOptProblem("NETWORK-1", FixedSum(1, 10)).start.sum() == pytest.approx(1)

    @pytest.mark.parametrize(
        "name", ["AMUSEMENTPARK-1", "FACSIZE-2", "NETWORK-1", "RMITD-1", "TABLEALLOCATION-1"]
    )
    def test_unstated_constraints_agree_with_simopts_own_check(self, name):
        problem, rng = SimOptProblem(name), np.random.default_rng(0)
        space, verdicts = problem.space, set()
        for _ in range(20):
            drawn = np.rint(problem.start * rng.uniform(0, 3, space.size))
            for x in (drawn, space.project(0.999 * space.project(drawn))):
                verdicts.add(x in space)
                assert (x in space) == problem.source.check_deterministic_constraints(tuple(x))
        assert verdicts == {True, False}

    @pytest.mark.parametrize(
        ("source", "options", "message"),
        [
            ("SAN", {}, "there are AMBULANCE-1"),
            ("SAN-1", {"factors": {"budgit": 5}}, "no factor 'budgit'"),
            ("SAN-1", {"factors": {"budget": -5}}, "cannot make"),
            (3, {}, "expected a SimOpt problem"),
        ],
    )
    def test_refusals(self, source, options, message):
        with pytest.raises(InputError, match=message):
            SimOptProblem(source, **options)


@needs_simopt
class TestTheirSolvers:
    @pytest.mark.parametrize("solver", ["ASTRODF", "ADAM", "NELDMD", "RNDSRCH", "STRONG", "ALOE"])
    def test_every_run_of_the_model_is_counted(self, solver):
        calls = []
        result = minimize(bowl(calls=calls), SimOptSolver(solver), budget=600, final_replications=9)
        assert result.significant
        assert result.method == f"simopt-{solver.lower()}"
        # Beside the budget are only the final estimates, which also check the gain.
        assert result.replications == len(calls) - 2 * 9 <= 600

    @pytest.mark.parametrize("solver", ["ASTRODF", "NELDMD", "ADAM"])
    def test_a_solver_ends_where_it_does_in_simopts_own_harness(self, solver):
        from simopt.directory import solver_directory
        from simopt.experiment.run_solver import run_solver

        # The others draw random points, which a problem that went there and back draws anew.
        problem = bowl() if solver != "ADAM" else SimOptProblem("SAN-1", factors={"budget": 900})
        source = to_simopt(problem, 900) if solver != "ADAM" else problem.source
        history, _ = run_solver(solver_directory[solver](), source, 2, n_jobs=1)
        result = minimize(problem, SimOptSolver(solver), budget=900, seed=1, final_replications=2)
        assert result.solution == pytest.approx(history["solution"].iloc[-1])
        assert (result.solution != problem.start).any()

    def test_only_a_gradient_of_one_run_is_handed_over(self):
        assert to_simopt(bowl(gradient=IPA())).gradient_available
        assert not to_simopt(bowl(gradient=FiniteDifference())).gradient_available

    def test_constraints_are_handed_over(self):
        problem = bowl(measures=["first"], constraints=[Constraint("first", at_least=2)])
        result = minimize(problem, SimOptSolver("RNDSRCH"), budget=1000, final_replications=2)
        assert 1.9 < result.solution[0] < 2.5
        assert natively(to_simopt(problem), [3, 1], 20).stoch_constraints_mean == pytest.approx(
            [-1], abs=0.1
        )

    def test_a_search_that_is_left_or_fails_leaves_no_thread(self):
        before = set(threading.enumerate())
        with Search(bowl(), SimOptSolver()) as search:
            assert next(search).replications < 100
        del search
        failing = Problem.from_function(lambda x, streams: np.nan, Box(0, 1))
        with pytest.raises(ReplicationError):
            minimize(failing, SimOptSolver())
        for thread in set(threading.enumerate()) - before:
            thread.join(10)
            assert not thread.is_alive()

    def test_refusals(self):
        with pytest.raises(InputError, match="no solver 'BFGS'"):
            SimOptSolver("BFGS")
        with pytest.raises(InputError, match="no factor 'rate'"):
            SimOptSolver("ADAM", {"rate": 1})
        with pytest.raises(InputError, match="linear constraints"):
            minimize(bowl(FixedSum(1, 2)), SimOptSolver())
        with pytest.raises(InputError, match="needs continuous"):
            minimize(bowl(Box(0, 5, integer=True)), SimOptSolver())
        for solver in ("NELDMD", "ADAM"):
            with pytest.raises(InputError, match="too small"):
                minimize(bowl(), SimOptSolver(solver), budget=5)
