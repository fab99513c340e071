"""An M/M/3 queue at load 0.8 in desim, Ciw and salabim, each keeping every customer's wait.

Needs ``pip install ciw salabim``.
"""

import ciw
import numpy as np
import salabim
import simpy
from timing import best_times

import desim

RATE, SERVERS, HORIZON = 2.4, 3, 10_000


class Served(desim.Event):
    wait: float


def in_desim() -> float:
    def bank(sim, x):
        desks = simpy.Resource(sim, SERVERS)
        gap = sim.sampler("gaps", desim.Exponential(1 / RATE))
        service = sim.sampler("service", desim.Exponential(1))

        def customer(arrived):
            with desks.request() as turn:
                yield turn
                sim.emit(Served(sim.now - arrived))
                yield sim.timeout(service())

        while True:
            yield sim.timeout(gap())
            sim.process(customer(sim.now))

    return desim.simulate(bank, until=HORIZON)[Served].wait.mean()


def in_ciw() -> float:
    ciw.seed(0)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(RATE)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[SERVERS],
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_time(HORIZON)
    return np.mean([record.waiting_time for record in run.get_all_records()])


def in_salabim() -> float:
    salabim.yieldless(False)
    env = salabim.Environment(random_seed=0)
    desks, service = salabim.Resource(capacity=SERVERS), salabim.Exponential(1)

    class Customer(salabim.Component):
        def process(self):
            yield self.request(desks)
            yield self.hold(service())

    salabim.ComponentGenerator(Customer, iat=salabim.Exponential(1 / RATE))
    env.run(till=HORIZON)
    return desks.requesters().length_of_stay.mean()


if __name__ == "__main__":
    rivals = {"desim": in_desim, "Ciw": in_ciw, "salabim": in_salabim}
    times = best_times(rivals, rounds=3)
    for name, run in rivals.items():
        print(f"{name:<9} mean wait {run():.2f}, {times[name] / times['desim']:.2f} times our time")
