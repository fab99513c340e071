"""What a search returns."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from desim.estimate import Comparison, Estimate
from desim.io.stored import plain, read_json, to_json, write_files
from desim.optimizers.base import Step
from desim.optimizers.levels import ConstraintLevel
from desim.optimizers.selection.clean_up import Cleaned
from desim.sample import Sample
from desim.types import Array

FORMAT_VERSION = 1
_CONSTRAINTS_SHOWN = 6


@dataclass(eq=False, repr=False)
class Result:
    """A solution, scored beside the start on replications that the search never saw.

    ``replications`` is what the search spent; a clean-up and the two final samples come on top of
    it. ``reason`` is why the method was chosen, if none was named. Of ``history``, a saved result
    keeps the estimates and counts but not the decisions.
    """

    solution: Array
    start_solution: Array
    best_sample: Sample
    start_sample: Sample
    method: str
    replications: int
    seed: int
    objective: str = "objective"
    history: list[Step] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    interrupted: bool = False
    constraints: list[ConstraintLevel] = field(default_factory=list)
    clean_up: Cleaned | None = None
    reason: str = ""

    @cached_property
    def comparison(self) -> Comparison:
        """The start against the solution, paired by replication."""
        return Comparison.of(self.start_sample.values, self.best_sample.values)

    @property
    def start(self) -> Estimate:
        """The objective at the start."""
        return self.comparison.first

    @property
    def best(self) -> Estimate:
        """The objective at the solution."""
        return self.comparison.second

    @property
    def gain(self) -> Estimate:
        """Start minus best."""
        return self.comparison.difference

    @property
    def significant(self) -> bool:
        """Whether the whole interval of the gain is above zero."""
        return self.gain.low > 0

    @property
    def feasible(self) -> bool:
        """Whether no constraint is shown to fail at the solution. Some may still be in doubt."""
        return all(level.verdict != "does not hold" for level in self.constraints)

    def describe_gain(self) -> str:
        """The gain in words, with a warning if it is not to be relied on."""
        relative = self.comparison.relative
        share = f" ({relative:.1%})" if relative else ""
        at_start = {level.start_verdict for level in self.constraints}
        if self.significant:
            verdict = "" if self.feasible else ": but the solution misses a constraint"
        elif self.gain.high >= 0:
            verdict = ": not significant"
        elif "does not hold" in at_start:
            verdict = ": dearer than the start, which misses a constraint"
        elif "may not hold" in at_start:
            verdict = ": dearer than the start, which may miss a constraint"
        else:
            verdict = ": worse than the start"
        return f"{self.gain}{share}{verdict}"

    def describe_constraints(self) -> list[str]:
        """A line for each constraint at the solution or, if there are many, for the tightest."""
        if (others := len(self.constraints) - _CONSTRAINTS_SHOWN) <= 1:
            return [str(level) for level in self.constraints]
        tightest = sorted(self.constraints, key=_urgency, reverse=True)
        holding = sum(level.verdict == "holds" for level in tightest[_CONSTRAINTS_SHOWN:])
        shown = map(str, tightest[:_CONSTRAINTS_SHOWN])
        return [*shown, f"and {others} more, of which {holding} hold"]

    def __repr__(self) -> str:
        solution = np.array2string(self.solution, precision=4, separator=", ", threshold=24)
        lines = [
            f"solution  {solution}",
            f"start     {self.start}",
            f"best      {self.best}",
            f"gain      {self.describe_gain()}",
            *(f"limit     {line}" for line in self.describe_constraints()),
            f"{self.method}, {self.replications:,} replications; "
            f"95% intervals from {len(self.best_sample):,} fresh ones",
        ]
        if self.reason:
            lines.append(f"Chose {self.method}, since {self.reason}.")
        return "\n".join(lines + self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Everything in JSON's own types."""
        body = {
            "format": "result",
            "format_version": FORMAT_VERSION,
            "objective": self.objective,
            "start": self.start,
            "best": self.best,
            "gain": self.gain,
            "relative_gain": self.comparison.relative,
            "significant": self.significant,
            "feasible": self.feasible,
            "constraints": self.constraints,
            "clean_up": self.clean_up and asdict(self.clean_up),
            "method": self.method,
            "reason": self.reason,
            "replications": self.replications,
            "seed": self.seed,
            "interrupted": self.interrupted,
            "notes": self.notes,
            "solution": self.solution,
            "start_solution": self.start_solution,
            "history": [
                {"replications": step.replications, "estimate": step.estimate}
                for step in self.history
            ],
            "samples": {
                name: {"values": sample.values, "measures": sample.measures}
                for name, sample in [("start", self.start_sample), ("best", self.best_sample)]
            },
        }
        return dict(plain(body))

    def save(self, path: str | PathLike[str]) -> None:
        """Write JSON."""
        write_files({Path(path): to_json(self)})

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Result:
        """Read what ``save`` wrote, or the ``result.json`` of an ``optimize`` command."""
        body = read_json(path, "result", FORMAT_VERSION)
        best, start = (
            Sample(np.array(each["values"]), {k: np.array(v) for k, v in each["measures"].items()})
            for each in (body["samples"]["best"], body["samples"]["start"])
        )
        history = [
            Step(
                np.empty(0),
                step["estimate"] and Estimate.from_dict(step["estimate"]),
                replications=step["replications"],
            )
            for step in body["history"]
        ]
        same = ("method", "replications", "seed", "objective", "notes", "interrupted", "reason")
        solutions = np.array(body["solution"]), np.array(body["start_solution"])
        return cls(
            *solutions,
            best,
            start,
            history=history,
            constraints=[ConstraintLevel.from_dict(each) for each in body["constraints"]],
            clean_up=body["clean_up"] and Cleaned(**body["clean_up"]),
            **{key: body[key] for key in same},
        )


def _urgency(level: ConstraintLevel) -> tuple[bool, bool, float]:
    missed = level.shortfall(level.best) / (abs(level.bound) or 1)
    return level.verdict == "does not hold", level.verdict == "may not hold", missed
