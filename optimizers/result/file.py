"""A result as JSON."""

from __future__ import annotations

from dataclasses import asdict
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.estimate import Estimate
from desim.io.stored import plain, read_json
from desim.notes import tags_of
from desim.optimizers.base import Step
from desim.optimizers.result.input_error import WithInputError
from desim.optimizers.result.outliers import Outlier
from desim.optimizers.selection.clean_up import Cleaned
from desim.optimizers.selection.verdicts import storable
from desim.problem.levels import ConstraintLevel
from desim.problem.sample import Sample, restored_notes
from desim.server_pool.rota import Rota

if TYPE_CHECKING:
    from desim.optimizers.result import Result

FORMAT_VERSION = 1
_ORIGIN = ("drew", "costs_only", "notes")
_PLAIN = ("method", "replications", "seed", "objective", "interrupted", "reason")
_ADDED_LATER = ("maximize", "remarks")


def stored(result: Result) -> dict[str, Any]:
    """Return everything in JSON's own types."""
    body = {
        "format": "result",
        "format_version": FORMAT_VERSION,
        "objective": result.objective,
        "start": result.start,
        "best": result.best,
        "gain": result.gain,
        "relative_gain": result.relative_gain,
        "significant": result.significant,
        "feasible": result.feasible,
        "deterministic": result.deterministic,
        "input_uncertainty": result.input_uncertainty,
        "outliers": [asdict(each) for each in result.outliers],
        "constraints": result.constraints,
        "clean_up": result.clean_up and asdict(result.clean_up),
        "method": result.method,
        "reason": result.reason,
        "replications": result.replications,
        "seed": result.seed,
        "interrupted": result.interrupted,
        "notes": result.notes,
        "remarks": result.remarks,
        "note_tags": tags_of(
            [*result.notes, *result.start_sample.notes, *result.best_sample.notes]
        ),
        "solution": result.solution,
        "start_solution": result.start_solution,
        "maximize": result.maximize,
        "parameters": storable(result.parameters),
        "start_parameters": storable(result.start_parameters),
        "measures": {
            name: {"start": pair.first, "best": pair.second, "change": -pair.difference}
            for name, pair in result.measures.items()
        },
        "history": [
            {"replications": step.replications, "estimate": step.estimate}
            for step in result.history
        ],
        "samples": {
            name: {key: vars(sample)[key] for key in ("values", "measures", *_ORIGIN)}
            for name, sample in [("start", result.start_sample), ("best", result.best_sample)]
        },
    }
    return dict(plain(body))


def read_fields(path: str | PathLike[str]) -> dict[str, Any]:
    """Return the fields of the result that a file holds."""
    body = read_json(path, "result", FORMAT_VERSION)
    tags = body.get("note_tags")
    history = [
        Step(
            np.empty(0),
            step["estimate"] and Estimate.from_dict(step["estimate"]),
            replications=step["replications"],
        )
        for step in body["history"]
    ]
    return {
        "solution": np.array(body["solution"]),
        "start_solution": np.array(body["start_solution"]),
        "best_sample": _sample(body["samples"]["best"], tags),
        "start_sample": _sample(body["samples"]["start"], tags),
        "history": history,
        "notes": restored_notes(body["notes"], tags),
        "constraints": [ConstraintLevel.from_dict(each) for each in body["constraints"]],
        "clean_up": body["clean_up"] and Cleaned(**body["clean_up"]),
        "outliers": [Outlier(**each) for each in body.get("outliers", [])],
        "input_uncertainty": WithInputError.from_dict(body.get("input_uncertainty")),
        **{key: body[key] for key in _PLAIN},
        **{key: body[key] for key in _ADDED_LATER if key in body},
        **{key: _parameters(body.get(key, {})) for key in ("parameters", "start_parameters")},
    }


def _parameters(stored: dict[str, Any]) -> dict[str, Any]:
    return {k: Rota.from_dict(v) if isinstance(v, dict) else v for k, v in stored.items()}


def _sample(body: dict[str, Any], tags: dict[str, Any] | None) -> Sample:
    return Sample(
        np.array(body["values"]),
        {name: np.array(values, float) for name, values in body["measures"].items()},
        notes=tuple(restored_notes(body.get("notes", ()), tags)),
        drew=body.get("drew"),
        costs_only=body.get("costs_only", False),
    )
