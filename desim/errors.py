"""The errors that desim raises on purpose."""


class DesimError(Exception):
    """Base of every error below."""


class InputError(DesimError, ValueError):
    """An argument or a file cannot be used. The message names the cause."""


class InfeasibleError(DesimError):
    """No decision meets the constraints."""


class BudgetExhaustedError(DesimError):
    """A search asked for more replications than its budget has left."""


class StalledError(DesimError):
    """A model keeps scheduling events while its clock stands still."""


class ReplicationError(DesimError):
    """A model failed or gave NaN. The message says how to run that replication again."""
