"""From replications on resampled inputs to an interval that covers the error of the fits."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from desim.display import aligned, text_and_table
from desim.estimate import Estimate
from desim.inputs.resampling import Resample, Use
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_RESAMPLES = 10
# The sides of a symmetric interval differ by this ratio through chance, with 200 resamples.
_LOPSIDED = 1.3
_CONFIDENCE_OF_SHARES = 2.0  # Standard errors by which the inputs' variance must exceed zero.


@dataclass(frozen=True, eq=False, repr=False)
class InputUncertainty:
    """An ``estimate`` whose interval covers both the simulation's error and that of the fits.

    ``simulation`` is the same mean with the simulation's error alone. ``shares`` split
    ``input_variance`` among the inputs by name, largest first; they are empty if that variance is
    lost in the noise. ``means`` are what the mean would be on each resample of the data.
    """

    estimate: Estimate
    simulation: Estimate
    simulation_variance: float
    input_variance: float
    shares: dict[str, float]
    means: Array
    name: str = "objective"
    notes: list[str] = field(default_factory=list)

    @property
    def input_share(self) -> float:
        """The share of the whole variance that comes from the fits."""
        total = self.input_variance + self.simulation_variance
        return self.input_variance / total if total else 0.0

    def advice(self) -> str:
        """Return a sentence on what would narrow the interval most."""
        if not self.shares or self.input_share < 0.5:
            return f"More replications would narrow the interval of {self.name} most."
        name, share = next(iter(self.shares.items()))
        return (
            f"More data on {name} would narrow the interval of {self.name} most: it causes "
            f"about {share * self.input_share:.0%} of the variance."
        )

    def to_dict(self) -> dict[str, Any]:
        """Return everything but ``means``, in JSON's own types."""
        body = {name: value for name, value in vars(self).items() if name != "means"}
        return body | {"estimate": self.estimate.to_dict(), "simulation": self.simulation.to_dict()}

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each source of error, with its variance and its share of the whole."""
        import pandas as pd

        return pd.DataFrame(self._sources(), columns=["source", "variance", "share"])

    def __repr__(self) -> str:
        rows = [[name, f"{size:.3g}", f"{share:.0%}"] for name, size, share in self._sources()]
        table = aligned([["source", "variance", "share"], *rows])
        return "\n".join([*self._summary(), "", *table])

    def _repr_html_(self) -> str:
        return text_and_table("\n".join(self._summary()), self.to_pandas())

    def _summary(self) -> list[str]:
        return [
            f"{self.name}: {self.estimate} with the error of the fits; {self.simulation} without",
            self.advice(),
            *self.notes,
        ]

    def _sources(self) -> list[tuple[str, float, float]]:
        sizes = [(name, share * self.input_variance) for name, share in self.shares.items()]
        sizes = sizes or [("inputs", self.input_variance)]
        sizes.append(("simulation", self.simulation_variance))
        total = self.input_variance + self.simulation_variance or math.inf
        return [(name, size, size / total) for name, size in sizes]


@dataclass(frozen=True, eq=False)
class Design:
    """Which ``replications`` (by position; a row for each) ran on which ``resamples``."""

    replications: Array
    resamples: Sequence[Resample]

    @property
    def inputs(self) -> dict[str, Use]:
        """Each input that some replication drew on, by its key."""
        return {key: use for each in self.resamples for key, use in sorted(each.used.items())}

    def spread(self, fitted: Array, resampled: Array, simulation: Estimate) -> InputUncertainty:
        """Separate the two variances of one output, and widen its interval.

        ``fitted`` has a value for each replication on the fits themselves, and ``resampled`` is
        shaped as ``replications``. NaN marks a replication that does not define the output.
        """
        from scipy.special import stdtrit

        # An interval that leans has its shorter side as Student's.
        side = simulation.half_width * (1 - abs(simulation.lean))
        error = side / stdtrit(simulation.count - 1, _upper(simulation))
        usable = np.isfinite(resampled).sum(axis=1) > 1
        if usable.sum() < _FEWEST_RESAMPLES or not math.isfinite(error):
            unknown = replace(simulation, half_width=math.inf)
            return InputUncertainty(unknown, simulation, math.inf, math.inf, {}, np.empty(0))
        luck = np.nan_to_num(fitted - simulation.mean)[self.replications]
        values = _without(luck[usable], resampled[usable] - simulation.mean)
        means = np.nanmean(values, axis=1)
        noise = np.nanvar(values, axis=1, ddof=1) / np.isfinite(values).sum(axis=1)
        # One-way analysis of variance: what the resamples' means vary by, beyond their noise.
        terms = (means - means.mean()) ** 2 * len(means) / (len(means) - 1) - noise
        doubt = terms.std() / math.sqrt(len(terms))
        variance = _not_negative(terms.mean(), doubt)
        shares = self._shares(means, usable)
        shifts = means - means.mean()
        if shifts.any():
            shifts *= math.sqrt(variance) / shifts.std(ddof=1)
        shifts += means.mean()
        estimate = _widened(simulation, shifts * self._allowance(shares, simulation), error)
        if estimate.low < 0 <= min(np.nanmin(fitted), np.nanmin(resampled)):
            estimate = estimate.between(0.0, estimate.high)
        if terms.mean() <= _CONFIDENCE_OF_SHARES * doubt:
            shares = {}
        return InputUncertainty(
            estimate,
            simulation,
            float(error**2),
            variance,
            self._named(shares),
            simulation.mean + shifts,
        )

    def _shares(self, means: Array, usable: Array) -> dict[str, float]:
        """What each input's summaries add to a regression of the means (Song and Nelson 2015)."""
        blocks = {key: self._summaries(key)[usable] for key in self.inputs}
        if len(blocks) == 1:
            return dict.fromkeys(blocks, 1.0)
        # A queue's worst few resamples would otherwise decide alone.
        response = np.clip(means, *np.quantile(means, [0.02, 0.98]))
        left, rank = _unexplained(list(blocks.values()), response)
        by_chance = left / max(len(means) - rank, 1)
        gains = {}
        for key in blocks:
            others = [block for other, block in blocks.items() if other != key]
            left_without, rank_without = _unexplained(others, response)
            gains[key] = max(left_without - left - (rank - rank_without) * by_chance, 0.0)
        total = sum(gains.values())
        return {key: gain / total for key, gain in gains.items() if total}

    def _summaries(self, key: str) -> Array:
        unused = np.full_like(self.inputs[key].summary, np.nan)
        rows = [each.used[key].summary if key in each.used else unused for each in self.resamples]
        centred = np.nan_to_num(rows - np.nanmean(rows, axis=0))
        varying = centred.std(axis=0) > 0
        return np.asarray(centred[:, varying] / centred[:, varying].std(axis=0))

    def _allowance(self, shares: dict[str, float], simulation: Estimate) -> float:
        """Few observations make the bootstrap too narrow, as they do a normal interval."""
        from scipy.special import ndtri, stdtrit

        inputs = self.inputs
        weights = [share**2 / (inputs[key].observations - 1) for key, share in shares.items()]
        if not weights:
            return 1.0
        freedom, upper = 1 / sum(weights), _upper(simulation)  # Satterthwaite's (1946).
        return float(math.sqrt(1 + 1 / freedom) * stdtrit(freedom, upper) / ndtri(upper))

    def _named(self, shares: dict[str, float]) -> dict[str, float]:
        inputs, seen, named = self.inputs, Counter[str](), {}
        for key in sorted(shares, key=shares.__getitem__, reverse=True):
            name = inputs[key].name
            seen[name] += 1
            named[name if seen[name] == 1 else f"{name} ({seen[name]})"] = shares[key]
        return named


def _upper(estimate: Estimate) -> float:
    return (1 + estimate.confidence) / 2


def _without(luck: Array, values: Array) -> Array:
    """Take out the part of each value that its random numbers explain: a control variate."""
    within = luck - luck.mean(axis=1, keepdims=True)
    if not within.any():
        return values
    centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    return np.asarray(values - luck * np.sum(within * centred) / np.sum(within**2))


def _not_negative(estimate: float, error: float) -> float:
    """The mean of a normal cut off at zero: a variance lost in the noise is not taken as none."""
    from scipy.special import erfcx

    if not error:
        return max(float(estimate), 0.0)
    return float(estimate + error * math.sqrt(2 / math.pi) / erfcx(-estimate / error / 2**0.5))


def _unexplained(blocks: list[Array], response: Array) -> tuple[float, int]:
    """The residual sum of squares of a regression, and its rank."""
    columns = np.column_stack([np.ones(len(response)), *blocks])
    slopes, _, rank, _ = np.linalg.lstsq(columns, response, rcond=1e-8)
    return float(np.sum((response - columns @ slopes) ** 2)), int(rank)


def _widened(simulation: Estimate, shifts: Array, error: float) -> Estimate:
    """The percentile interval of a resample's shift plus the simulation's own error."""
    if not shifts.any():
        return simulation
    # A further resample falls beyond the k-th of n with chance k / (n + 1).
    risk = (1 - simulation.confidence) / 2
    risk = max(risk - 0.25 / len(shifts), risk / 2)
    up = max(_quantile(shifts, error, 1 - risk), simulation.high - simulation.mean)
    down = max(-_quantile(shifts, error, risk), simulation.mean - simulation.low)
    if not simulation.lean and max(up, down) < _LOPSIDED * min(up, down):
        return replace(simulation, half_width=(up + down) / 2)
    return simulation.between(simulation.mean - down, simulation.mean + up)


def _quantile(shifts: Array, error: float, chance: float) -> float:
    from scipy.optimize import brentq
    from scipy.special import ndtr

    reach = float(np.abs(shifts).max()) + 10 * error
    if error <= 1e-9 * reach:
        return float(np.quantile(shifts, chance))

    def excess(x: float) -> float:
        return float(ndtr((x - shifts) / error).mean() - chance)

    return float(brentq(excess, -reach, reach, xtol=1e-7 * reach))
