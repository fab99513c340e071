"""What the selection procedures give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from desim.display import keywords, text_and_table
from desim.estimate import Estimate
from desim.measures.undone import on_top
from desim.problem.sample import DETERMINISTIC
from desim.server_pool.rota import Rota

if TYPE_CHECKING:
    import pandas as pd

_LISTED = 12
_VERDICTS = ("feasible", "infeasible", "undecided")


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The scenarios that may be the best, the best mean first. Names are keys, or else positions.

    ``estimates`` come from the observations that made the choice, so the winner's tends to flatter.
    """

    subset: list[Any]
    estimates: dict[Any, Estimate]
    method: str
    confidence: float
    notes: list[str] = field(default_factory=list)
    maximize: bool = False
    parameters: dict[Any, dict[str, Any]] = field(default_factory=dict)
    """Each scenario's decision by name, if the feasible set is ``Parameters``."""
    deterministic: bool = False
    discarded: int = 0
    """The replications of races that were run again with a larger first stage."""
    objective: str = "mean"

    @property
    def best(self) -> Any:
        """The member of the subset with the best mean."""
        return self.subset[0]

    @property
    def replications(self) -> int:
        """The observations used, over all scenarios."""
        return self.discarded + sum(estimate.count for estimate in self.estimates.values())

    def to_dict(self) -> dict[str, Any]:
        """Return the verdict, then each scenario's estimate."""
        return {
            "best": self.best,
            "subset": self.subset,
            "method": self.method,
            "confidence": self.confidence,
            "replications": self.replications,
            "notes": self.notes,
            "maximize": self.maximize,
            "deterministic": self.deterministic,
            "parameters": storable(self.parameters.get(self.best, {})),
            "scenarios": [{"scenario": k, **e.to_dict()} for k, e in self.estimates.items()],
        }

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each scenario, the best mean first, and whether it is in the subset."""
        import pandas as pd

        subset = set(self.subset)
        rows = [
            {"scenario": name, **self.parameters.get(name, {})}
            | {"mean": e.mean, "half_width": e.half_width, "count": e.count}
            | {"in_subset": name in subset}
            for name, e in self.estimates.items()
        ]
        table = pd.DataFrame(rows)
        return table.sort_values(
            "mean", ascending=not self.maximize, kind="stable", ignore_index=True
        )

    def _repr_html_(self) -> str:
        return text_and_table(repr(self), self.to_pandas())

    def __repr__(self) -> str:
        best = labelled(self.best, self.parameters)
        sense = "largest" if self.maximize else "smallest"
        lines = [
            f"best    {best}: {self.estimates[self.best]} (the {sense} {self.objective})",
            f"subset  {listed(self.subset)} ({len(self.subset):,} of {len(self.estimates):,})",
            f"{self.method}, {self.replications:,} replications; "
            f"confidence {100 * self.confidence:g}%",
        ]
        lines = on_top(lines, self.notes)
        if self.deterministic:
            lines.append(DETERMINISTIC)
        return "\n".join(lines)


@dataclass(frozen=True, repr=False)
class Feasibility:
    """The decisions by verdict, as names or positions. ``undecided`` is where the budget ended."""

    feasible: list[Any]
    infeasible: list[Any]
    undecided: list[Any]
    replications: int
    notes: list[str] = field(default_factory=list)
    parameters: dict[Any, dict[str, Any]] = field(default_factory=dict)
    """Each decision by name, if the feasible set is ``Parameters``."""

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each decision, with its verdict."""
        import pandas as pd

        return pd.DataFrame(
            {"scenario": name, **self.parameters.get(name, {}), "verdict": verdict}
            for verdict in _VERDICTS
            for name in getattr(self, verdict)
        )

    def _repr_html_(self) -> str:
        return text_and_table(repr(self), self.to_pandas())

    def __repr__(self) -> str:
        lines = []
        for verdict in _VERDICTS:
            if names := [labelled(name, self.parameters) for name in getattr(self, verdict)]:
                lines.append(f"{verdict:<12}{listed(names)}")
        return "\n".join([*lines, f"{self.replications:,} replications", *self.notes])


def labelled(name: Any, parameters: Mapping[Any, Mapping[str, Any]]) -> str:
    """Return a scenario's name, with its decision if that has names."""
    return f"{name} ({keywords(parameters[name])})" if name in parameters else str(name)


def storable(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return parameters for JSON. A choice that JSON cannot hold is kept as its name."""
    stored: dict[str, Any] = {}
    for name, value in parameters.items():
        if isinstance(value, str | int | float | None):
            stored[name] = value
        elif isinstance(value, Rota):
            stored[name] = value.to_dict()
        else:
            stored[name] = getattr(value, "__name__", None) or repr(value)
    return stored


def listed(names: Sequence[Any]) -> str:
    """The first few names."""
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(map(str, names[:_LISTED])) + more
