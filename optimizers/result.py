"""What a search returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from desim.estimate import Comparison, Estimate
from desim.io.stored import plain, read_json, to_json, write_files
from desim.optimizers.base import Step
from desim.sample import Sample
from desim.types import Array

FORMAT_VERSION = 1


@dataclass(eq=False, repr=False)
class Result:
    """A solution, scored beside the start on replications that the search never saw.

    ``replications`` is what the search spent; the two final samples come on top of it. Of
    ``history``, a saved result keeps the estimates and counts but not the decisions.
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

    def describe_gain(self) -> str:
        """The gain in words, with a warning if it is not to be relied on."""
        relative = self.comparison.relative
        share = f" ({relative:.1%})" if relative else ""
        if self.significant:
            return f"{self.gain}{share}"
        verdict = "worse than the start" if self.gain.high < 0 else "not significant"
        return f"{self.gain}{share}: {verdict}"

    def __repr__(self) -> str:
        solution = np.array2string(self.solution, precision=4, separator=", ", threshold=24)
        lines = [
            f"solution  {solution}",
            f"start     {self.start}",
            f"best      {self.best}",
            f"gain      {self.describe_gain()}",
            f"{self.method}, {self.replications:,} replications; "
            f"95% intervals from {len(self.best_sample):,} fresh ones",
        ]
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
            "method": self.method,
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
        same = ("method", "replications", "seed", "objective", "notes", "interrupted")
        solutions = np.array(body["solution"]), np.array(body["start_solution"])
        return cls(*solutions, best, start, history=history, **{key: body[key] for key in same})
