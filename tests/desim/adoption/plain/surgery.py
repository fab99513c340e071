"""A class of parameters, a pandas log, and NumPy's global generator."""

import numpy as np
import pandas as pd
import simpy


class g:
    nurses = 2
    doctors = 1
    warm_up = 60
    duration = 360


class Surgery:
    def __init__(self):
        self.env = simpy.Environment()
        self.nurse = simpy.Resource(self.env, capacity=g.nurses)
        self.doctor = simpy.PriorityResource(self.env, capacity=g.doctors)
        self.log = pd.DataFrame({"nurse": [], "doctor": [], "visit": []})

    def arrivals(self):
        for number in range(10**6):
            self.env.process(self.attend(number, np.random.randint(1, 4)))
            yield self.env.timeout(np.random.exponential(9))

    def attend(self, number, urgency):
        arrived = self.env.now
        with self.nurse.request() as turn:
            yield turn
            self.record(number, "nurse", arrived)
            yield self.env.timeout(np.random.exponential(14))
        referred = self.env.now
        with self.doctor.request(priority=urgency) as turn:
            yield turn
            self.record(number, "doctor", referred)
            yield self.env.timeout(np.random.uniform(4, 10))
        self.record(number, "visit", arrived)

    def record(self, number, column, since):
        if self.env.now >= g.warm_up:
            self.log.loc[number, column] = self.env.now - since

    def run(self):
        self.env.process(self.arrivals())
        self.env.run(until=g.warm_up + g.duration)
        return self.log


def one_run():
    return Surgery().run().mean()
