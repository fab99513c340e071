"""Share a budget among the machines of a line so that jobs pass through it soonest.

This is a plain SimPy model with no gradient code: IPA follows the service means through the draws,
the clock and the resources. Try also ``desim audit examples/tandem_line.py``.
"""

import simpy

import desim
from desim.gradients import IPA
from desim.optimizers import Polytope, minimize

JOBS = 100
COST_OF_A_MINUTE = [1.0, 2.0, 4.0]  # To take it off each machine's mean service time.
SLOWEST = 0.9
BUDGET = 2.0


class Shipped(desim.Event):
    minutes: float


def line(sim, means):
    gap = sim.sampler("gaps", desim.Exponential(1.0))
    services = [sim.sampler(f"machine {i}", desim.Exponential(m)) for i, m in enumerate(means)]
    machines = [simpy.Resource(sim) for _ in means]

    def job():
        arrival = sim.now
        for machine, service in zip(machines, services, strict=True):
            with machine.request() as turn:
                yield turn
                yield sim.timeout(service())
        sim.emit(Shipped(sim.now - arrival))

    for _ in range(JOBS):
        yield sim.timeout(gap())
        sim.process(job())


# The savings cost COST_OF_A_MINUTE @ (SLOWEST − means), which must not pass the budget.
affordable = Polytope(
    0.1,
    SLOWEST,
    A_ub=[[-cost for cost in COST_OF_A_MINUTE]],
    b_ub=[BUDGET - SLOWEST * sum(COST_OF_A_MINUTE)],
)

problem = desim.Problem(
    line,
    lambda trace: trace[Shipped].minutes.mean(),
    affordable,
    start=[SLOWEST - BUDGET / sum(COST_OF_A_MINUTE)] * 3,
    gradient=IPA(),
    name="minutes in the line",
)

if __name__ == "__main__":
    print(minimize(problem))
