"""Call centres: the cheapest schedule of agents that meets a service level."""

from desim.models.callcenter.assessment import Assessment, assess
from desim.models.callcenter.baseline import ErlangCover, erlang_plan, headcount_bounds
from desim.models.callcenter.center_file import load_center
from desim.models.callcenter.erlang import Erlang
from desim.models.callcenter.examples import example
from desim.models.callcenter.fit import fit_center
from desim.models.callcenter.fit_report import Fit
from desim.models.callcenter.planning import evaluate, optimize
from desim.models.callcenter.plans import read_plan
from desim.models.callcenter.plots import plot_service_level, plot_staffing
from desim.models.callcenter.problem import staffing_problem, suggested_budget
from desim.models.callcenter.processes import CallCenterModel
from desim.models.callcenter.system import AgentGroup, CallCenter, CallType, Target, Weekday

__all__ = [
    "AgentGroup",
    "Assessment",
    "CallCenter",
    "CallCenterModel",
    "CallType",
    "Erlang",
    "ErlangCover",
    "Fit",
    "Target",
    "Weekday",
    "assess",
    "erlang_plan",
    "evaluate",
    "example",
    "fit_center",
    "headcount_bounds",
    "load_center",
    "optimize",
    "plot_service_level",
    "plot_staffing",
    "read_plan",
    "staffing_problem",
    "suggested_budget",
]
