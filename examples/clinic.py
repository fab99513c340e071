"""Staff a walk-in clinic: the cheapest nurses and doctors, by shift, that keep waits short.

There is no gradient code here: the staff are a ServerPool, and PoolReplay reads the trace.
"""

import numpy as np

import desim
from desim import Constraint, Offered, OnTime, Roster, ServerGroup, Shift
from desim.gradients import PoolReplay
from desim.optimizers import Box, minimize

# Times are minutes after the doors open, for ten hours.
PATIENTS = desim.PoissonArrivals(np.array([14, 18, 16, 12, 9, 9, 11, 14, 13, 7]) / 60, period=60)
ROSTER = Roster(
    [
        Shift(0, 300, name="morning"),
        Shift(300, 630, name="afternoon"),
        Shift(60, 540, breaks=[(270, 300)], name="day"),
    ],
    [
        ServerGroup("nurses", ["triage"]),
        # Doctors see their own patients first, and triage only when no nurse is free.
        ServerGroup("doctors", {"consultation": 1, "triage": 2}, prefers=["consultation"]),
    ],
)
PAY = np.outer([40, 110], [5, 5.5, 7.5])


def patient(staff, triage, consultation, patience):
    if (yield staff.serve(triage, "triage", patience)) and consultation:
        yield staff.serve(consultation, "consultation")


def clinic(sim, x):
    staff = desim.ServerPool(sim, x, ROSTER)
    triage = sim.sampler("triage", desim.Lognormal.from_moments(8, 3))
    consultation = sim.sampler("consultation", desim.Lognormal.from_moments(15, 7))
    needs_doctor = sim.sampler("needs", desim.Discrete([0, 1], [0.4, 0.6]))
    patience = sim.sampler("patience", desim.Exponential(90))
    for time in PATIENTS.times(sim.streams["arrivals"]).tolist():
        yield sim.at(time)
        sim.process(patient(staff, triage(), consultation() * needs_doctor(), patience()))


problem = desim.Problem(
    clinic,
    space=Box(0, 8, size=ROSTER.size, integer=True),
    costs=PAY.ravel(),
    measures={
        "prompt": OnTime(ROSTER, {"triage": 10, "consultation": 20}, by_kind=True),
        "patients": Offered(ROSTER, by_kind=True),
    },
    constraints=[Constraint("prompt", per="patients", at_least=[0.9, 0.8])],
    gradient=PoolReplay(ROSTER),
    name="pay",
)

if __name__ == "__main__":
    print(minimize(problem, "marginal-search", budget=2500))
