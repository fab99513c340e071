"""A centre emits the events of its pool: a job is a call and a server is an agent."""

from desim.server_pool import JobAbandoned, JobArrived, JobFinished, JobStarted, ServerDuty

__all__ = ["JobAbandoned", "JobArrived", "JobFinished", "JobStarted", "ServerDuty"]
