"""What the records show of today's staffing and service, to measure a plan against."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from desim.errors import InputError


@dataclass(frozen=True)
class Today:
    """The mean recorded day. What the records do not show is None.

    Args:
        calls: in a day.
        latest_calls: in one of the latest days, if the volume has drifted.
        duty_hours: of all agents, less breaks.
        level: the share of calls that were answered ``within_seconds``.
        half_width: of that share's 95% interval.
    """

    calls: float
    latest_calls: float | None = None
    duty_hours: float | None = None
    level: float | None = None
    half_width: float | None = None
    within_seconds: float = 20.0

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"today: {key} must be 0 or more")
        if not self.calls:
            raise InputError("today: calls must be above 0")

    @classmethod
    def total(cls, days: Sequence[Today]) -> Today:
        """Return the sum of several days, whose errors are independent."""
        calls = np.array([day.calls for day in days])
        known = [(day.duty_hours, day.level, day.half_width) for day in days]
        hours, levels, widths = np.array(known, float).T
        shares = calls / calls.sum()
        sums = hours.sum(), shares @ levels, np.linalg.norm(shares * widths)
        duty_hours, level, half_width = (None if np.isnan(each) else float(each) for each in sums)
        return cls(float(calls.sum()), None, duty_hours, level, half_width, days[0].within_seconds)

    @property
    def service(self) -> str:
        """The service level, with its interval if the records have several days."""
        if self.level is None:
            return ""
        if self.half_width is None:
            return f"{self.level:.1%}"
        return f"{self.level:.1%} ± {self.half_width:.1%}"

    def against(self, planned_hours: float, span: str) -> list[str]:
        """Return sentences that set a plan's hours on duty beside these. ``span`` is "a day"."""
        service = f"{self.service} of {self.calls:,.0f} calls within {self.within_seconds:g} s"
        if not self.duty_hours:
            return [f"Today agents answer {service}."] if self.service else []
        today = f"Today agents are on duty for {self.duty_hours:,.0f} hours {span}"
        if self.service:
            today += f", and answer {service}"
        change = planned_hours / self.duty_hours - 1
        side = "more" if change > 0 else "fewer"
        return [f"{today}. The plan has {planned_hours:,.0f} on duty, {abs(change):.0%} {side}."]
