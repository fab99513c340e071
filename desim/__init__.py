"""Discrete-event simulation on SimPy that ends in a decision."""

import importlib
from typing import TYPE_CHECKING, Any

from desim.adoption.adopt import adopt
from desim.adoption.definitions import definitions
from desim.errors import (
    BudgetExhaustedError,
    DesimError,
    InfeasibleError,
    InputError,
    ReplicationError,
    StalledError,
)
from desim.estimate import Comparison, Estimate, IntervalWarning
from desim.measures.measure import Measure
from desim.model import Model, simulate
from desim.moved import MOVED, keep_old_paths
from desim.problem import Problem
from desim.problem.constraints import Constraint
from desim.problem.sample import Outcome, Sample
from desim.problem.space import Space
from desim.randomness.arrivals import PoissonArrivals
from desim.randomness.distributions import (
    Beta,
    Discrete,
    Distribution,
    Empirical,
    Exponential,
    Gamma,
    Lognormal,
    Uniform,
)
from desim.randomness.streams import Streams
from desim.resources.schedules import Breakdowns, Schedule
from desim.resources.stock import (
    Stock,
    StockAttempt,
    StockFailure,
    StockLevel,
    StockOpened,
    stock_failures,
)
from desim.resources.traced import (
    Container,
    FilterStore,
    PreemptiveResource,
    PriorityResource,
    PriorityStore,
    Resource,
    Store,
)
from desim.running import Runner
from desim.running.checkpoint import Checkpoint
from desim.server_pool import (
    JobAbandoned,
    JobArrived,
    JobFinished,
    JobStarted,
    Offered,
    OnTime,
    Roster,
    ServerDuty,
    ServerGroup,
    ServerPool,
    Shift,
    server_utilization,
)
from desim.simulation import Entity, Simulation
from desim.trace import Table, Trace
from desim.trace.events import Event
from desim.trace.observers import Count, EventLog, Level, Observer, Tally, Utilization
from desim.trace.recorder import ParquetRecorder, Recorder

if TYPE_CHECKING:
    from desim.experiments import Experiment, compare, describe, evaluate, experiment

__version__ = "0.3.0"

keep_old_paths()

__all__ = [
    "Beta",
    "Breakdowns",
    "BudgetExhaustedError",
    "Checkpoint",
    "Comparison",
    "Constraint",
    "Container",
    "Count",
    "DesimError",
    "Discrete",
    "Distribution",
    "Empirical",
    "Entity",
    "Estimate",
    "Event",
    "EventLog",
    "Experiment",
    "Exponential",
    "FilterStore",
    "Gamma",
    "InfeasibleError",
    "InputError",
    "IntervalWarning",
    "JobAbandoned",
    "JobArrived",
    "JobFinished",
    "JobStarted",
    "Level",
    "Lognormal",
    "Measure",
    "Model",
    "Observer",
    "Offered",
    "OnTime",
    "Outcome",
    "ParquetRecorder",
    "PoissonArrivals",
    "PreemptiveResource",
    "PriorityResource",
    "PriorityStore",
    "Problem",
    "Recorder",
    "ReplicationError",
    "Resource",
    "Roster",
    "Runner",
    "Sample",
    "Schedule",
    "ServerDuty",
    "ServerGroup",
    "ServerPool",
    "Shift",
    "Simulation",
    "Space",
    "StalledError",
    "Stock",
    "StockAttempt",
    "StockFailure",
    "StockLevel",
    "StockOpened",
    "Store",
    "Streams",
    "Table",
    "Tally",
    "Trace",
    "Uniform",
    "Utilization",
    "adopt",
    "compare",
    "definitions",
    "describe",
    "evaluate",
    "experiment",
    "server_utilization",
    "simulate",
    "stock_failures",
]


def __getattr__(name: str) -> Any:
    # Experiments bring in the readers of files, which would add a third to the time of an import.
    if name in ("Experiment", "compare", "describe", "evaluate", "experiment"):
        return vars(importlib.import_module("desim.experiments"))[name]
    if f"desim.{name}" in MOVED:
        return importlib.import_module(f"desim.{name}")
    raise AttributeError(f"module 'desim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
