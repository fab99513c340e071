"""Discrete-event simulation on SimPy that ends in a decision."""

from typing import TYPE_CHECKING, Any

from desim.adoption.adopt import adopt
from desim.arrivals import PoissonArrivals
from desim.checkpoint import Checkpoint
from desim.constraints import Constraint
from desim.distributions import (
    Beta,
    Discrete,
    Distribution,
    Empirical,
    Exponential,
    Gamma,
    Lognormal,
    Uniform,
)
from desim.errors import (
    BudgetExhaustedError,
    DesimError,
    InfeasibleError,
    InputError,
    ReplicationError,
    StalledError,
)
from desim.estimate import Comparison, Estimate, IntervalWarning
from desim.events import Event
from desim.model import Model, simulate
from desim.observers import Count, EventLog, Level, Observer, Tally, Utilization
from desim.problem import Problem
from desim.recorder import ParquetRecorder, Recorder
from desim.resources.traced import (
    Container,
    FilterStore,
    PreemptiveResource,
    PriorityResource,
    PriorityStore,
    Resource,
    Store,
)
from desim.runner import Runner, compare, evaluate
from desim.sample import Outcome, Sample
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
from desim.space import Space
from desim.stock import Stock, StockAttempt, StockFailure, StockLevel, StockOpened, stock_failures
from desim.streams import Streams
from desim.trace import Table, Trace

if TYPE_CHECKING:
    from desim.experiments import Experiment, experiment

__version__ = "0.2.0"

__all__ = [
    "Beta",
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
    "evaluate",
    "experiment",
    "server_utilization",
    "simulate",
    "stock_failures",
]


def __getattr__(name: str) -> Any:
    # Experiments bring in the readers of files, which would add a third to the time of an import.
    if name in ("Experiment", "experiment"):
        from desim import experiments

        return getattr(experiments, name)
    raise AttributeError(f"module 'desim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
