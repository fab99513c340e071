"""The trace: what happened in one replication, its named measures, and its form on disk."""

from desim.trace.table import Table as Table
from desim.trace.trace import Trace as Trace
