"""What the planners share: a search and its notes, in the planners' own arguments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from desim.estimate import Comparison, Estimate
from desim.notes import Note, arranged, of_kind, without
from desim.optimizers import Optimizer, Result, minimize
from desim.problem import Problem
from desim.problem.sample import DOUBT, Sample, cautions


def run_search(
    problem: Problem, method: Optimizer | None, replications: int, **options: Any
) -> Result:
    """Return what ``minimize`` finds. A planner calls its final replications ``replications``."""
    result = minimize(problem, method, final_replications=replications, **options)
    estimates = {"the gain": result.gain, "the solution's value": result.best}
    notes = notes_on([result.start_sample, result.best_sample], estimates)
    result.notes = arranged([*of_kind(notes, DOUBT), *without(result.notes, DOUBT)])
    return result


def notes_on(samples: Sequence[Sample], estimates: Mapping[str, Estimate]) -> list[str]:
    """Return the notes of these runs, and one if an interval from them may be too narrow."""
    return cautions(samples, estimates, "Raise `replications=`.")


def describe_gain(
    action: str, measure: str, pair: Comparison, unit: str, scope: str, spec: str = ""
) -> str:
    """Return what an action, such as "Moving 2 bases", does to a measure that should be low."""
    gain = pair.difference
    verb, doubt = "takes", ", which is not significant"
    if pair.significant:
        verb, doubt = "cuts" if gain.mean > 0 else "raises", ""
    verdict, size = ("a gain", gain) if gain.mean >= 0 else ("a loss", -gain)
    decimals = len(str(size).split()[0].partition(".")[2])
    before, after, amount = (
        format(each.mean, spec or f",.{decimals}f") for each in (pair.first, pair.second, size)
    )
    if size.count > 1:
        amount = format(size, spec)
    else:
        doubt = ", with no interval"
    return (
        f"{action} {verb} {measure} from {before} to {after}{unit} on {scope}: {verdict} of "
        f"{amount}{unit}{doubt}."
    )


def no_backtest(reason: str) -> Note:
    """Return the warning that a plan's gain rests on simulated days alone."""
    return Note.warning("no back-test", f"No back-test is possible: {reason}.")
