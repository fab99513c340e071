"""``fit``: a distribution for a list of observations."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from desim.display import aligned, keywords, text_and_table
from desim.errors import InputError, unknown_name
from desim.estimate import Estimate
from desim.inputs.families import FAMILIES, Family
from desim.inputs.laws import EMPIRICAL, NEVER, Member, Tabled
from desim.inputs.observations import Observations
from desim.inputs.resampling import FromData, Refit
from desim.notes import Note
from desim.randomness.distributions import Distribution
from desim.types import Array

if TYPE_CHECKING:
    import pandas as pd

_REJECTED_BELOW = 0.01
# A family this far behind in AIC is a twentieth as likely, and seldom wins on resampled data.
_RIVAL_WITHIN = 6.0
_MOST_RIVALS = 3
_FEW = 30
_MUCH_UNSEEN = 0.2
_STRAY = 0.05  # Fewer negative values than this share may be slips, or codes for no value.
_LARGEST_COUNT = 100_000  # Counts are drawn from a table.


@dataclass(frozen=True)
class Candidate:
    """A family's best member, and how well it fits."""

    member: Member
    aic: float
    p_value: float
    goes_negative: bool
    mismatch: str

    @property
    def verdict(self) -> str:
        if self.p_value < _REJECTED_BELOW:
            return "rejected"
        if self.goes_negative:
            return "can be negative"
        return "unlike the data" if self.mismatch else "fits"


class Fitted(Distribution, FromData[Member | Tabled]):
    """A distribution that remembers its data, so that the error of the fit can be measured.

    ``sample()`` draws one value from ``np.random``, ``sample(rng)`` one from a generator, and
    ``sample(rng, size)`` an array. ``notes`` say what to know before relying on it.
    """

    def __init__(self, data: Observations, family: str | None, discrete: bool | None, name: str):
        self._data = data
        self._candidates = _rank(data, family, discrete)
        self._rivals = _rivals(self._candidates, family)
        self._counts = data.whole and discrete is not False
        law = self._best_of([each.member for each in self._rivals[:1]], data)
        doubts = data.doubts()
        if family is not None and self._rivals and (mismatch := self._rivals[0].mismatch):
            text = (
                f"The {family} fit is unlike its data: {mismatch}. "
                '`family="empirical"` draws the observed values themselves.'
            )
            doubts.append(Note.warning("unlike the data", text))
        if isinstance(law, Tabled) and np.ptp(data.values) and Estimate.of(data.values).doubt:
            doubts.append(
                "A few large values dominate, and no draw exceeds them. Larger ones may have been "
                "missed, so the fit's error may be understated."
            )
        self.notes = [*self._remarks(law, family), *doubts]
        name = name or f"{law.name} of mean {law.mean:.3g}"
        FromData.__init__(self, name, law, len(data), [data.values, data.censored], doubts)

    def sample(self, rng: Any = None, size: Any = None) -> Any:
        """Return draws made by inversion, from one uniform number each."""
        return self._current().quantile(rng.random(size))

    @property
    def data(self) -> Array:
        """The observations, in their order."""
        return self._data.values.copy()

    @property
    def family(self) -> str:
        """The name of the family, or ``"empirical"``."""
        return self._current().name

    @property
    def parameters(self) -> dict[str, float]:
        """The family's parameters by name."""
        return self._current().parameters

    @property
    def mean(self) -> float:
        """The mean of the distribution."""
        return self._current().mean

    def quantile(self, chance: ArrayLike) -> Any:
        """Return the value that a draw stays below with this chance."""
        return self._current().quantile(np.asarray(chance))

    def cdf(self, value: ArrayLike) -> Any:
        """Return the chance that a draw is at most ``value``."""
        return self._current().cdf(np.asarray(value))[()]

    def to_dict(self) -> dict[str, Any]:
        """Return the fit, its notes, and the families that were tried, best first."""
        return {
            "name": self.name,
            "family": self._fit.name,
            "parameters": self._fit.parameters,
            "mean": self._fit.mean,
            "observations": len(self._data),
            "censored": int(self._data.censored.sum()),
            "ranking": [
                {
                    "family": each.member.name,
                    "parameters": each.member.parameters,
                    "aic": each.aic,
                    "p_value": each.p_value,
                    "verdict": each.verdict,
                }
                for each in self._candidates
            ],
            "notes": self.notes,
        }

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each family that was tried, best first."""
        import pandas as pd

        columns = ["family", "parameters", "aic", "p_value", "verdict"]
        return pd.DataFrame(self.to_dict()["ranking"], columns=columns)

    def __repr__(self) -> str:
        return f"<Fitted {self.describe()}>"

    def __str__(self) -> str:
        rows = [["family", "AIC", "p-value", "verdict", "parameters"]]
        for each in self._candidates:
            numbers = [f"{each.aic:.1f}", f"{each.p_value:.3f}"]
            member = each.member
            rows.append([member.name, *numbers, each.verdict, keywords(member.parameters)])
        table = ["", *aligned(rows)] if self._candidates else []
        return "\n".join([self.describe(), *self.notes, *table])

    def _repr_html_(self) -> str:
        return text_and_table("\n".join([self.describe(), *self.notes]), self.to_pandas())

    def describe(self) -> str:
        """Return the fit in a few words."""
        law, censored = self._fit, self._data.censored.sum()
        text = f"{law.name}({keywords(law.parameters)})".removesuffix("()")
        if "mean" not in law.parameters:
            text += f", mean {law.mean:.4g}"
        text += f", from {len(self._data):,} observations"
        if censored:
            text += f" ({censored:,} censored)"
        return text

    def _refit(self, rng: np.random.Generator) -> Refit[Member | Tabled]:
        rows = rng.integers(len(self._data), size=len(self._data))
        data = self._data.take(rows)
        # The choice of family is part of the fit's error, so it is made again too.
        members = [Member.fit(each.member.family, data) for each in self._rivals]
        law = self._best_of([each for each in members if each], data)
        return Refit(law, self._features[rows].mean(axis=0))

    def _best_of(self, members: list[Member], data: Observations) -> Member | Tabled:
        if len(members) == 1:
            return members[0]
        if members:
            return min(members, key=lambda member: member.aic(data))
        values, cumulative = data.chances()
        return Tabled(values.astype(np.int64) if self._counts else values, cumulative)

    @cached_property
    def _features(self) -> Array:
        """Functions of each observation whose means nearly settle any of the fits."""
        centred = self._data.values - self._data.values.mean()
        ranks = np.searchsorted(np.sort(centred), centred)
        return np.column_stack([centred, centred**2, ranks, ranks**2.0, self._data.censored])

    def _remarks(self, law: Member | Tabled, family: str | None) -> list[str]:
        data, remarks = self._data, []
        if isinstance(law, Member):
            remarks += self._remarks_on(self._rivals[0], family)
        elif not np.ptp(data.values):
            remarks.append("All the values are the same.")
        elif family is None:
            remarks.append("No family fits, so draws are the observed values themselves.")
            if passed := [each for each in self._candidates if each.verdict == "unlike the data"]:
                name = passed[0].member.name
                remarks.append(
                    f"The {name} family passes the test of fit, but {passed[0].mismatch}. "
                    f'`family="{name}"` takes it all the same.'
                )
        if isinstance(law, Tabled) and data.censored[data.values == data.values.max()].any():
            remarks.append(
                "The largest value is censored and no draw exceeds it, so the mean is too low."
            )
        if 0 < (negative := int((data.values < 0).sum())) < _STRAY * len(data):
            remarks.append(
                f"{negative:,} of the values are negative, so a draw can be. If these are "
                "durations, leave those out."
            )
        if len(data) < _FEW:
            remarks.append(f"With under {_FEW} observations, almost any family seems to fit.")
        return remarks

    def _remarks_on(self, chosen: Candidate, family: str | None) -> list[str]:
        member, remarks = chosen.member, []
        if chosen.p_value < _REJECTED_BELOW:
            remarks.append(
                f"The {member.name} family does not fit these data (p-value {chosen.p_value:.1g})."
            )
        if chosen.goes_negative:
            remarks.append(f"No value is negative, but a draw is with chance {member.cdf(0):.1g}.")
        last = self._data.values[~self._data.censored].max()
        if self._data.censored.any() and (unseen := 1 - member.cdf(last)) > _MUCH_UNSEEN:
            remarks.append(
                f"{unseen:.0%} of the fit lies beyond {last:.4g}, the largest complete value, and "
                "rests on the family alone."
            )
        if family is None and self._counts and member.family.counts:
            remarks.append("Fitted as counts. For rounded measurements, give `discrete=False`.")
        elif family is None and self._counts:
            remarks.append("Fitted as rounded measurements. For counts, give `discrete=True`.")
        return remarks


def data_of(fitted: Fitted) -> Observations:
    """Return the data behind a fit."""
    return fitted._data


def law_of(fitted: Fitted) -> Member | Tabled:
    """Return the distribution that was fitted to the data as they are."""
    return fitted._fit


def fit(
    values: ArrayLike,
    family: str | None = None,
    *,
    censored: ArrayLike | None = None,
    discrete: bool | None = None,
    name: str | None = None,
) -> Fitted:
    """Fit a distribution to observations, by maximum likelihood for most families.

    Of the families that pass a test of fit and have the data's mean, spread and sign, the one of
    lowest AIC (Akaike 1974) is chosen. If none does, the empirical distribution is. Print the
    result for the ranking.

    Args:
        values: the observations, in the order made, so that correlation and drift can be seen.
        family: exponential, gamma, lognormal, weibull, normal, uniform, triangular or beta;
            for counts poisson, geometric, negative binomial or binomial; or empirical.
        censored: True for each value that was cut short, so that the true one is larger.
        discrete: whether the values are counts. By default whole numbers are, unless only a
            continuous family fits them.
        name: what reports call this input. By default, the name of a pandas Series.

    Returns:
        A ``Distribution`` that remembers its data.

    >>> minutes = np.random.default_rng(1).lognormal(2, 0.5, size=400)
    >>> fit(minutes).family
    'lognormal'
    """
    if family is not None:
        family = str(family).lower().replace("_", " ").replace("-", " ")
        if family != EMPIRICAL and family not in FAMILIES:
            raise unknown_name("family", family, [*FAMILIES, EMPIRICAL])
    data = Observations.of(values, censored)
    if discrete and not data.whole:
        raise InputError("`discrete=True` needs whole numbers, none negative")
    fitted = Fitted(data, family, discrete, str(name or getattr(values, "name", None) or ""))
    if unused := np.size(values) - len(data):
        fitted.notes.append(f"Left out as masked, or as censored at 0: {unused:,}.")
    return fitted


def _rank(data: Observations, family: str | None, discrete: bool | None) -> list[Candidate]:
    if family == EMPIRICAL:
        return []
    countable = data.whole and data.values.max() <= _LARGEST_COUNT
    if family is not None:
        asked = FAMILIES[family]
        found = _candidates([asked], data) if countable or not asked.counts else []
        if not found:
            raise InputError(_cannot_fit(asked, data))
        return found
    found = []
    # Multiples of five are measurements that were rounded, and no family of counts gives them.
    if countable and discrete is not False and (data.step <= 1 or discrete):
        found = _candidates([each for each in FAMILIES.values() if each.counts], data)
    if not discrete and not any(each.verdict == "fits" for each in found):
        families = [each for each in FAMILIES.values() if not each.counts]
        if data.censored.any():  # Censoring hides where a bounded family would end.
            families = [each for each in families if "high" not in each.parameters]
        found = _candidates(families, data) or found
    return found


def _candidates(families: list[Family], data: Observations) -> list[Candidate]:
    found = []
    for family in families:
        member = Member.fit(family, data)
        if member and math.isfinite(aic := member.aic(data)):
            negative = data.values.min() >= 0 and not family.counts and member.cdf(0) > NEVER
            p_value = member.p_value(data)
            found.append(Candidate(member, aic, p_value, bool(negative), member.mismatch(data)))
    return sorted(found, key=lambda each: (each.verdict != "fits", each.aic))


def _rivals(candidates: list[Candidate], family: str | None) -> list[Candidate]:
    """The chosen family first, then those that other data might have chosen."""
    if family is not None:
        return candidates
    fitting = [each for each in candidates if each.verdict == "fits"]
    return [each for each in fitting if each.aic < fitting[0].aic + _RIVAL_WITHIN][:_MOST_RIVALS]


def _cannot_fit(family: Family, data: Observations) -> str:
    low, high = data.values.min(), data.values.max()
    if low == high:
        return f"no {family.name} distribution fits values that are all {low:g}"
    if family.counts:
        return f"the {family.name} family needs whole numbers from 0 to {_LARGEST_COUNT:,}"
    return f"no {family.name} distribution can give values from {low:g} to {high:g}"
