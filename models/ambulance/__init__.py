"""Ambulances: where should the bases stand?"""

from desim.models.ambulance.assumptions import Assumptions
from desim.models.ambulance.demand import Demand, PoissonCalls, ResampledCalls
from desim.models.ambulance.dispatch import Dispatch, Districts, NearestCall
from desim.models.ambulance.events import (
    CallReceived,
    Dispatched,
    Freed,
    ReachedHospital,
    ReachedScene,
)
from desim.models.ambulance.examples import EXAMPLES, example
from desim.models.ambulance.fit import Fitted, fit_service
from desim.models.ambulance.gradient import ResponseRecursion
from desim.models.ambulance.planning import evaluate, optimize
from desim.models.ambulance.plots import plot_map
from desim.models.ambulance.problem import AmbulanceProblem
from desim.models.ambulance.processes import AmbulanceModel
from desim.models.ambulance.relocation import Relocation, relocation_problem
from desim.models.ambulance.report import AmbulanceStudy
from desim.models.ambulance.road_files import read_roads
from desim.models.ambulance.roads import Roads
from desim.models.ambulance.speeds import Speeds
from desim.models.ambulance.system import AmbulanceSystem, Base, Hospitals
from desim.models.ambulance.travel import Plane

__all__ = [
    "EXAMPLES",
    "AmbulanceModel",
    "AmbulanceProblem",
    "AmbulanceStudy",
    "AmbulanceSystem",
    "Assumptions",
    "Base",
    "CallReceived",
    "Demand",
    "Dispatch",
    "Dispatched",
    "Districts",
    "Fitted",
    "Freed",
    "Hospitals",
    "NearestCall",
    "Plane",
    "PoissonCalls",
    "ReachedHospital",
    "ReachedScene",
    "Relocation",
    "ResampledCalls",
    "ResponseRecursion",
    "Roads",
    "Speeds",
    "evaluate",
    "example",
    "fit_service",
    "optimize",
    "plot_map",
    "read_roads",
    "relocation_problem",
]
