"""Share 40 hire cars among four depots so that the fewest customers are turned away.

There is no gradient code here: a depot is a Stock, and StockReplay reads the rest from the trace.
"""

import desim
from desim.gradients import StockReplay
from desim.optimizers import Allocation, minimize

CUSTOMERS_AN_HOUR = {"airport": 4.0, "station": 2.0, "harbour": 1.0, "centre": 1.5}
RETURN_SHARES = [0.2, 0.2, 0.1, 0.5]


class Depot(desim.Entity):
    def __init__(self, sim, name, cars, depots):
        super().__init__(sim)
        self.cars = desim.Stock(sim, level=cars)
        self.depots = depots
        self.gap = sim.sampler(f"{name} gaps", desim.Exponential(1 / CUSTOMERS_AN_HOUR[name]))
        self.hours = sim.sampler(f"{name} hours", desim.Lognormal.from_moments(3, 1.5))
        self.destination = sim.sampler(f"{name} returns", desim.Discrete(range(4), RETURN_SHARES))

    def run(self):
        while True:
            yield self.sim.timeout(self.gap())
            self.sim.process(self.hire(self.hours(), self.depots[self.destination()]))

    def hire(self, hours, destination):
        if (yield self.cars.take(patience=0.25)):
            yield self.sim.timeout(hours)
            destination.cars.try_put()


class Day(desim.Model):
    until = 10

    def build(self, sim, x):
        depots = []
        for name, cars in zip(CUSTOMERS_AN_HOUR, x, strict=True):
            depots.append(Depot(sim, name, cars, depots))


problem = desim.Problem(
    Day(), desim.stock_failures, Allocation(40, 4), gradient=StockReplay(), name="lost customers"
)

if __name__ == "__main__":
    print(minimize(problem))
