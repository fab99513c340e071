"""What a plan costs, beside the plans that it is measured against."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from desim.estimate import Estimate
from desim.models.callcenter.center_text import has_suggested_shifts
from desim.models.callcenter.system import CallCenter
from desim.models.callcenter.tuning import PRESENT, TUNED
from desim.models.volume import DRIFT, SLIGHT
from desim.notes import Note

PLACEHOLDER = "placeholder"
_NAMES = {PRESENT: "the present plan", TUNED: "an Erlang plan tuned to the same target"}


@dataclass(frozen=True)
class Score:
    """A plan's cost and service. It ``misses`` the target if the runs have shown that."""

    cost: float
    agents: int
    service_level: Estimate | None
    misses: bool = False


def describe_cost(center: CallCenter, cost: float) -> str:
    """Return such as "132 paid hours" or, where pay is given, "a cost of 2,376.00"."""
    if _has_pay(center):
        return f"a cost of {cost:,.2f}"
    return _amount(center, cost)


def describe_savings(center: CallCenter, cost: float, others: Mapping[str, Score]) -> list[str]:
    """Return a sentence for each fair baseline. The untuned formula is none: it overstaffs."""
    sentences = []
    for label, name in _NAMES.items():
        if (other := others.get(label)) is None:
            continue
        saved = other.cost - cost
        amount = _amount(center, abs(saved))
        if other.cost:
            amount += f" ({abs(saved) / other.cost:.1%})"
        name += ", which misses the target" * other.misses
        if abs(saved) <= 1e-9 * other.cost:
            sentences.append(f"That costs the same as {name}.")
        elif saved > 0:
            sentences.append(f"That saves {amount} against {name}.")
        else:
            sentences.append(f"That costs {amount} more than {name}.")
    return sentences


def placeholders(center: CallCenter) -> list[str]:
    """Return a note on each part of the centre that its owner has yet to put in."""
    notes: list[str] = []
    if not _has_pay(center):
        text = "Pay is a placeholder of 1 an hour, so costs are paid hours: put in cost_per_hour."
        notes.append(Note(text, PLACEHOLDER))
    if has_suggested_shifts(center):
        text = "The shifts are placeholders from the fit: put in those that your agents may work."
        notes.append(Note(text, PLACEHOLDER))
    return notes


def stale_volume(center: CallCenter) -> list[str]:
    """Return a warning if the centre still has the mean volume of days that drifted."""
    today = center.today
    if not (today and today.latest_calls):
        return []
    planned, factor = center.expected_calls, today.latest_calls / today.calls
    if abs(planned / today.calls - 1) >= SLIGHT or abs(planned / today.latest_calls - 1) < SLIGHT:
        return []
    text = (
        f"This is for {planned:,.0f} calls a day, but the latest recorded days had "
        f"{today.latest_calls:,.0f}. Plan for those with `demand_scale={factor:.2f}`."
    )
    return [Note.warning(DRIFT, text)]


def _has_pay(center: CallCenter) -> bool:
    return any(group.cost_per_hour != 1 for group in center.groups)


def _amount(center: CallCenter, cost: float) -> str:
    if _has_pay(center):
        return f"{cost:,.2f}"
    return f"{round(cost, 2):,g} paid hours"
