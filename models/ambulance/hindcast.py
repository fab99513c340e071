"""Does the model give the recorded response times, on days that it was not fitted to?"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from desim.analysis.report import Backtest
from desim.estimate import Estimate
from desim.models.ambulance.backtest import FOLDS, Replay
from desim.models.ambulance.calibration import MISMATCH, TOLERABLE
from desim.models.ambulance.problem import AmbulanceProblem
from desim.models.ambulance.responses import FEWEST_RESPONSES
from desim.models.ambulance.system import AmbulanceSystem
from desim.notes import Note
from desim.types import Array

_MOST_REPLAYED = 10_000
_LABELS = {"mean": "mean response", "p90": "90th percentile"}
_TOLERABLE = {"mean": TOLERABLE, "p90": 0.15}


@dataclass(frozen=True, eq=False)
class Hindcast:
    """The minutes of each call on each day: as ``observed``, and as ``simulated`` in a replay."""

    observed: list[Array]
    simulated: list[Array]

    @classmethod
    def of(
        cls,
        system: AmbulanceSystem,
        dates: Array,
        response: Array,
        fit_to: Callable[[Array], AmbulanceSystem],
    ) -> Hindcast | None:
        """Replay each fold's days in the system that ``fit_to`` makes of a mask of other calls."""
        replay = Replay(AmbulanceProblem(system), 0, _MOST_REPLAYED)
        observed, simulated = [], []
        for fold in Backtest.split(len(replay.days), FOLDS):
            others = ~np.isin(dates, replay.days[fold])
            if np.isfinite(response[others]).sum() < FEWEST_RESPONSES:
                return None
            fitted = fit_to(others)
            for day, minutes in replay.responses(fitted, fold):
                seen = response[(dates == day) & np.isfinite(response)]
                if len(seen):
                    observed.append(seen)
                    simulated.append(minutes)
        return cls(observed, simulated) if len(observed) > 1 else None

    def to_dict(self) -> dict[str, Any]:
        """Return the mean and the 90th percentile of each side, with intervals over the days."""
        sides = {"observed": _measures(self.observed), "simulated": _measures(self.simulated)}
        return {"days": len(self.observed), **sides}

    def table(self) -> list[list[str]]:
        """Return a header and a row for each measure."""
        seen, made = _measures(self.observed), _measures(self.simulated)
        rows = [[f"{len(self.observed):,} days left out of the fit", "observed", "simulated"]]
        return rows + [[f"{_LABELS[k]} (minutes)", str(seen[k]), str(made[k])] for k in _LABELS]

    def warnings(self) -> list[str]:
        """Return a sentence if the model is clearly and materially off."""
        seen, made = _measures(self.observed), _measures(self.simulated)
        for name, most in _TOLERABLE.items():
            gap = abs(made[name].mean - seen[name].mean)
            chance = math.hypot(made[name].half_width, seen[name].half_width)
            if gap > max(most * seen[name].mean, chance):
                text = (
                    f"The model does not match the record: its {_LABELS[name]} is "
                    f"{made[name].mean:.1f} minutes, where the same days had "
                    f"{seen[name].mean:.1f}. Check the bases, the fleet (`ambulances=N`), and any "
                    "speed or turnout that you gave."
                )
                return [Note.warning(MISMATCH, text)]
        return []


def _measures(days: list[Array]) -> dict[str, Estimate]:
    """The percentile's interval is Woodruff's: that of the share below it, mapped to minutes."""
    calls, minutes = [len(day) for day in days], np.concatenate(days)
    p90 = float(np.quantile(minutes, 0.9))
    below = Estimate.ratio([(day <= p90).sum() for day in days], calls, drew=False)
    shares = np.clip([0.9 - below.half_width, 0.9 + below.half_width], 0, 1)
    reach = float(np.abs(np.quantile(minutes, shares) - p90).max())
    mean = Estimate.ratio([day.sum() for day in days], calls, drew=False)
    return {"mean": mean, "p90": Estimate(p90, reach, len(days))}
