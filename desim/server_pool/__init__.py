"""Servers on shifts with a queue: agents, nurses, chargers."""

from desim.server_pool.events import JobAbandoned, JobArrived, JobFinished, JobStarted, ServerDuty
from desim.server_pool.measures import Offered, OnTime, server_utilization
from desim.server_pool.pool import ServerPool
from desim.server_pool.roster import Roster, ServerGroup, Shift

__all__ = [
    "JobAbandoned",
    "JobArrived",
    "JobFinished",
    "JobStarted",
    "Offered",
    "OnTime",
    "Roster",
    "ServerDuty",
    "ServerGroup",
    "ServerPool",
    "Shift",
    "server_utilization",
]
