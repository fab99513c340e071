import math

import numpy as np
import pytest

import desim
from desim import Constraint, InputError, Offered, OnTime, Roster, ServerGroup, Shift
from desim.gradients import LateAndLast, PoolReplay, ServiceRateIPA, ServiceRateLR, UnitDifferences
from desim.optimizers import Box
from desim.server_pool.kernel import Jobs, pool_trace


class Queue(desim.Model):
    has_kernel = True

    def __init__(self, roster, arrivals, mean_work, patience=math.inf):
        vars(self).update(roster=roster, arrivals=arrivals, work=mean_work, patience=patience)

    def build(self, sim, x):
        raise NotImplementedError

    def run_kernel(self, x, streams):
        rng = streams["all"]
        time = self.arrivals.times(rng)
        kind = rng.integers(0, len(self.roster.kinds), time.size)
        work, patience = rng.standard_exponential((2, time.size))
        jobs = Jobs(time, kind, self.work * work, self.patience * patience)
        return pool_trace(self.roster, x, jobs)


def problem_of(model, within, **split):
    roster = model.roster
    return desim.Problem(
        model,
        space=Box(0, 99, size=roster.size, integer=True),
        costs=np.ones(roster.size),
        measures={"prompt": OnTime(roster, within, **split), "all": Offered(roster, **split)},
        constraints=[Constraint("prompt", per="all", at_least=0.8)],
    )


def margins(problem, x, gradient, days):
    sample = desim.evaluate(problem, x, replications=days, gradient=gradient)
    return gradient.margins(problem, np.array(x), sample)


SKILLS = [ServerGroup("a", ["a"]), ServerGroup("b", ["b"]), ServerGroup("ab", {"a": 2, "b": 2})]


def test_replay_is_exact_for_one_shift():
    roster = Roster([Shift(0, 400)], SKILLS)
    model = Queue(roster, desim.PoissonArrivals([2.0], 400), 5.0, 10.0)
    problem, x = problem_of(model, 0.5, by_kind=True, periods=[50, 400]), [4, 0, 8]
    true, replay, thesis = (
        margins(problem, x, gradient, 10)
        for gradient in (UnitDifferences(), PoolReplay(roster), LateAndLast(roster))
    )
    assert replay.gains == pytest.approx(true.gains, abs=1e-3)
    assert replay.losses == pytest.approx(true.losses, abs=1e-3)
    assert 0 < thesis.gains.sum() < true.gains.sum()  # It leaves out what follows from a rescue.


def test_the_last_server_overstates_the_loss_where_others_can_stand_in():
    roster = Roster([Shift(0, 400)], SKILLS)
    problem = problem_of(Queue(roster, desim.PoissonArrivals([2.0], 400), 5.0, 10.0), 0.5)
    true, thesis = (
        margins(problem, [4, 4, 8], gradient, 10).losses[0, 0]
        for gradient in (UnitDifferences(), LateAndLast(roster))
    )
    assert thesis > 2 * true > 0


def test_replay_is_close_for_shifts_that_overlap_and_have_breaks():
    shifts = [Shift(0, 240, [(90, 120)]), Shift(0, 240, [(150, 165)]), Shift(60, 180)]
    roster = Roster(shifts, SKILLS[::2])
    model = Queue(roster, desim.PoissonArrivals([1.0, 2.0, 2.0, 1.0], 60), 6.0, 8.0)
    problem, x = problem_of(model, 0.5), [1, 2, 1, 2, 3, 2]
    true = margins(problem, x, UnitDifferences(), 100)
    replay = margins(problem, x, PoolReplay(roster), 100)
    assert replay.gains == pytest.approx(true.gains, rel=0.12)
    assert replay.losses == pytest.approx(true.losses, rel=0.12)


def test_procedure_4_1_saves_only_jobs_that_are_waiting_and_not_yet_late():
    roster = Roster([Shift(0, 100), Shift(10, 100)])

    def model(sim, x):
        pool = desim.ServerPool(sim, x, roster)
        for time in (0.0, 1.0, 2.0, 9.5, 30.0):
            yield sim.at(time)
            pool.serve(20.0 if time == 0 else 5.0)

    problem = problem_of(Queue(roster, None, 0), 1.0)
    problem.model = desim.model.as_model(model)
    found = margins(problem, [1, 0], LateAndLast(roster), 1)
    assert found.gains.tolist() == [[3, 2]]  # Those at 1, 9.5 and 30; and at 9.5 and 30.
    assert found.losses[0, 0] == 5


def test_speed_proxies_estimate_the_derivative_in_the_service_rate():
    roster, arrivals, servers = Roster(), desim.PoissonArrivals([1.0, 2.0], 20), 5
    faster, slower = (
        desim.evaluate(problem_of(Queue(roster, arrivals, 3 / s), 0.5), [5], replications=700)
        for s in (1.1, 0.9)
    )
    slope = (faster.measures["prompt"] - slower.measures["prompt"]).mean() / 0.2 / servers
    problem = problem_of(Queue(roster, arrivals, 3), 0.5)
    ratio = margins(problem, [5], ServiceRateLR(roster, mean_work=3), 4000)
    smoothed = margins(problem, [5], ServiceRateIPA(roster, arrivals=arrivals), 700)
    assert ratio.gains[0, 0] == pytest.approx(slope, rel=0.15)
    assert smoothed.gains[0, 0] == pytest.approx(slope, rel=0.06)


def test_other_measures_and_other_decisions_are_refused():
    roster = Roster([Shift(0, 9), Shift(0, 9)])
    problem = problem_of(Queue(roster, desim.PoissonArrivals([1.0], 9), 1), 1)
    problem.model = desim.model.as_model(lambda sim, x: desim.ServerPool(sim, x[::-1], roster))
    with pytest.raises(InputError, match="x must be the servers"):
        PoolReplay(roster).replicate(problem, np.array([1, 0]), 0, 0)
    problem.measures["prompt"] = len
    with pytest.raises(InputError, match="use UnitDifferences"):
        PoolReplay(roster).on_time_measures(problem)
