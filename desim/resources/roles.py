"""What a user has said of a model's processes and stores, which no trace can tell."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from desim.trace import Table, Trace

Downtime: TypeAlias = str | Iterable[str] | Mapping[str, str | Iterable[str]]
Pools: TypeAlias = str | Iterable[str] | Mapping[str, bool]

ANY = ""
"""In place of a resource's name: whichever the process asks for."""
_TABLE = "Role"


@dataclass(frozen=True)
class Roles:
    """The roles of some processes and stores. A trace keeps them as a table.

    Args:
        downtime: pairs of a kind of process and a resource that it takes away. None if the user has
            not said; empty if there is none.
        pools: pairs of a store or container, and whether it is a set of servers.
    """

    downtime: tuple[tuple[str, str], ...] | None = None
    pools: tuple[tuple[str, bool], ...] = ()

    @classmethod
    def given(cls, downtime: Downtime | None, pools: Pools | None) -> Roles:
        """Return the roles from the arguments of ``adopt``."""
        if not isinstance(pools, Mapping):
            pools = dict.fromkeys(_listed(pools or ()), True)
        if downtime is None:
            return cls(None, tuple(pools.items()))
        if not isinstance(downtime, Mapping):
            downtime = dict.fromkeys(_listed(downtime), ANY)
        pairs = [(kind, each) for kind, taken in downtime.items() for each in _listed(taken)]
        return cls(tuple(pairs), tuple(pools.items()))

    @classmethod
    def of(cls, trace: Trace) -> Roles:
        """Return those that a trace keeps."""
        table = trace.whole.tables.get(_TABLE)
        if table is None:
            return cls()
        rows = list(zip(table.role, table.process, table.resource, strict=True))
        said = [(kind, resource) for role, kind, resource in rows if role == "downtime"]
        pools = [(resource, role == "pool") for role, _, resource in rows if role != "downtime"]
        downtime = tuple(pair for pair in said if pair[0]) if said else None
        return cls(downtime, tuple(pools))

    def tables(self) -> dict[str, Table]:
        """Return what to add to a trace's tables."""
        rows = [("pool" if is_pool else "buffer", "", name) for name, is_pool in self.pools]
        if self.downtime is not None:
            rows += [("downtime", *pair) for pair in self.downtime or [("", ANY)]]
        if not rows:
            return {}
        role, process, resource = np.array(rows, object).T
        columns = {"role": role, "process": process, "resource": resource}
        return {_TABLE: Table({"time": np.zeros(len(rows)), **columns})}


def _listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
