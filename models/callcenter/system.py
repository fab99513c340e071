"""A call centre's inputs. Times of day are minutes after midnight."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import numpy as np

from desim.errors import InputError, unknown_name
from desim.io.days import WEEKDAYS
from desim.models.callcenter.today import Today
from desim.models.volume import checked_scale
from desim.server_pool import Roster, ServerGroup, Shift
from desim.types import Array

_MOST_CALLS = 5_000_000
_MOST_VARIABLES = 100_000
_LOWEST_SHAPE = 0.1  # Below this, the mean of a Weibull time lies where no caller ever gets.


def clock(minutes: float) -> str:
    """A time of day as text. Past midnight the hours run on."""
    hours, seconds = divmod(round(minutes * 60), 3600)
    return f"{hours:02d}:{seconds // 60:02d}" + (f":{seconds % 60:02d}" if seconds % 60 else "")


def _require(holds: bool, who: str, rule: str) -> None:
    if not holds:
        raise InputError(f"{who}: {rule}")


@dataclass(frozen=True)
class Target:
    """The service level to meet: the share of calls that are answered ``within_seconds``.

    Args:
        level: over the whole day.
        within_seconds: the longest wait that is on time.
        each_period: the level in every period.
        each_type: the level of every type of call.
        short_abandons: whether a caller who hangs up within the limit counts as ``"late"``, like
            every other who hangs up, or is ``"ignored"``.
    """

    level: float = 0.8
    within_seconds: float = 20.0
    _: KW_ONLY
    each_period: float = 0.0
    each_type: float = 0.0
    short_abandons: str = "late"

    def __str__(self) -> str:
        return f"{100 * self.level:g}% of calls answered within {self.within_seconds:g} s"

    def __post_init__(self) -> None:
        for key in ("level", "each_period", "each_type"):
            _require(0 <= getattr(self, key) < 1, "target", f"{key} is a share below 1, like 0.8")
        _require(self.level > 0, "target", "level must be above 0")
        _require(0 <= self.within_seconds < math.inf, "target", "within_seconds must be 0 or more")
        known = self.short_abandons in ("late", "ignored")
        _require(known, "target", 'short_abandons is "late" or "ignored"')


@dataclass(frozen=True)
class CallType:
    """Calls that need one skill.

    Args:
        name: as in the groups' skills.
        calls_per_hour: a rate for each period.
        handle_seconds: the mean time that a call occupies an agent.
        handle_sd_seconds: makes that time lognormal; without it, it is exponential.
        patience_seconds: the mean time after which a waiting caller hangs up.
        patience_shape: of that time's Weibull distribution. At 1 it is exponential; below 1,
            callers hang up most readily at first; above 1, more readily the longer they wait.
        balk: the share of callers who will not wait at all.
        within_seconds: in place of the target's.
        level: in place of the target's ``each_type``.
    """

    name: str
    calls_per_hour: Sequence[float]
    handle_seconds: float
    _: KW_ONLY
    handle_sd_seconds: float | None = None
    patience_seconds: float = math.inf
    patience_shape: float = 1.0
    balk: float = 0.0
    within_seconds: float | None = None
    level: float | None = None

    def __post_init__(self) -> None:
        who, rates = f"type {self.name!r}", np.asarray(self.calls_per_hour, float)
        _require(rates.ndim == 1 and rates.size > 0, who, "calls_per_hour has a rate a period")
        usable = bool(((rates >= 0) & (rates < math.inf)).all())
        _require(usable, who, "calls_per_hour must be finite and not negative")
        _require(0 < self.handle_seconds < math.inf, who, "handle_seconds must be positive")
        _require(self.patience_seconds > 0, who, "patience_seconds must be positive")
        usable = _LOWEST_SHAPE <= self.patience_shape < math.inf
        _require(usable, who, f"patience_shape must be {_LOWEST_SHAPE} or more")
        for key in ("handle_sd_seconds", "within_seconds"):
            _require(0 <= (getattr(self, key) or 0) < math.inf, who, f"{key} must be 0 or more")
        for key in ("balk", "level"):
            _require(0 <= (getattr(self, key) or 0) < 1, who, f"{key} is a share below 1")

    @property
    def patience_scale(self) -> float:
        """The scale of the Weibull distribution of patience, in seconds."""
        return self.patience_seconds / math.gamma(1 + 1 / self.patience_shape)

    def __repr__(self) -> str:
        peak = max(self.calls_per_hour)
        return f"<CallType {self.name!r}: up to {peak:g} an hour, of {self.handle_seconds:g} s>"


@dataclass(frozen=True)
class AgentGroup:
    """Agents with the same skills and pay.

    Args:
        name: as in plans.
        skills: types of call, or a mapping from each to a rank: a call tries lower ranks first.
            In a plain list the rank is the number of skills, so that specialists go first.
        cost_per_hour: for each paid hour of a shift.
        prefers: types that a freed agent takes first, as a list in order or a mapping to ranks.
            Otherwise, and within a rank, the agent takes the longest-waiting call.
        handle_seconds: by type, where this group's mean differs from the type's.
        max_agents: over all shifts.
        members: the agents' names in a call log. Only a replay of that log uses them.
    """

    name: str
    skills: Sequence[str] | Mapping[str, float]
    cost_per_hour: float = 1.0
    _: KW_ONLY
    prefers: Sequence[str] | Mapping[str, float] = ()
    handle_seconds: Mapping[str, float] = field(default_factory=dict)
    max_agents: int | None = None
    members: Sequence[str] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        who = f"group {self.name!r}"
        _require(0 < self.cost_per_hour < math.inf, who, "cost_per_hour must be positive")
        positive = all(0 < each < math.inf for each in self.handle_seconds.values())
        _require(positive, who, "handle_seconds must be positive")
        most = self.max_agents or 0
        _require(most >= 0 and most % 1 == 0, who, "max_agents must be a whole number, 0 or more")


@dataclass(frozen=True)
class Weekday:
    """How one day of the week differs from a centre's typical day.

    Args:
        calls_per_hour: by type, a rate for each period. A type not named keeps its usual rates.
        volume: a factor on all the day's rates.
        volume_cv: in place of the centre's.
        today: what the records show of this day.
    """

    calls_per_hour: Mapping[str, Sequence[float]] = field(default_factory=dict, repr=False)
    volume: float = 1.0
    volume_cv: float | None = None
    today: Today | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class CallCenter:
    """One day of a centre, which starts empty.

    Args:
        types: the calls.
        groups: the kinds of agent.
        shifts: those that any group may work, each with a name.
        target: the service level.
        opens: the start of the first period.
        period_minutes: the length of each.
        volume_cv: the standard deviation of a gamma factor, with mean 1, on each day's rates.
        warmup_minutes: calls in this first stretch do not count.
        paid_hours: for each shift; by default from its start to its end.
        name: for reports.
        shrinkage: the share of a busy agent's time on duty that goes to other things than calls.
            Each call keeps its agent for its handle time over 1 − ``shrinkage``.
        week: the days on which it opens, by name, such as ``{"monday": Weekday(volume=1.2)}``.
        today: the staffing and service that a fit found in the records.
    """

    types: Sequence[CallType]
    groups: Sequence[AgentGroup]
    shifts: Sequence[Shift]
    target: Target = Target()
    _: KW_ONLY
    opens: float = 0.0
    period_minutes: float = 30.0
    volume_cv: float = 0.0
    warmup_minutes: float = 0.0
    paid_hours: Sequence[float] | None = None
    name: str = "call centre"
    shrinkage: float = 0.0
    week: Mapping[str, Weekday] = field(default_factory=dict)
    today: Today | None = None

    def __post_init__(self) -> None:
        for key in ("types", "groups", "shifts"):
            names = Counter(each.name for each in getattr(self, key))
            _require(bool(names), key, "at least one is needed")
            _require("" not in names, key, "each needs a name")
            name, count = names.most_common(1)[0]
            _require(count == 1, key, f"{count} are called {name!r}")
        _require(0 < self.period_minutes < math.inf, "period_minutes", "must be positive")
        for key in ("opens", "volume_cv", "warmup_minutes"):
            _require(0 <= getattr(self, key) < math.inf, key, "must be 0 or more")
        _require(0 <= self.shrinkage < 1, "shrinkage", "is a share below 1, like 0.15")
        self._check_calls()
        self._check_skills()
        self._check_shifts()
        self._check_week()

    def __repr__(self) -> str:
        sizes = f"{len(self.types)} types, {len(self.groups)} groups, {len(self.shifts)} shifts"
        return f"<CallCenter {self.name!r}: {self.expected_calls:,.0f} calls a day, {sizes}>"

    def on(self, day: str) -> CallCenter:
        """Return the centre on one day of its ``week``, such as ``"monday"``."""
        if day not in self.week:
            raise unknown_name("day in this centre's week", day, self.week)
        own = self.week[day]
        types = []
        for each in self.types:
            rates = np.array(own.calls_per_hour.get(each.name, each.calls_per_hour), float)
            types.append(replace(each, calls_per_hour=(own.volume * rates).tolist()))
        cv = self.volume_cv if own.volume_cv is None else own.volume_cv
        name = f"{self.name}, {day.title()}"
        return replace(self, types=types, volume_cv=cv, week={}, name=name, today=own.today)

    def scaled(self, factor: float) -> CallCenter:
        """Return the same centre with the calls of every day multiplied by ``factor``."""

        def times(rates: Sequence[float]) -> list[float]:
            return [checked_scale(factor) * rate for rate in rates]

        types = [replace(each, calls_per_hour=times(each.calls_per_hour)) for each in self.types]
        week = {
            day: replace(own, calls_per_hour={k: times(v) for k, v in own.calls_per_hour.items()})
            for day, own in self.week.items()
        }
        return replace(self, types=types, week=week)

    @cached_property
    def rates(self) -> Array:
        """Calls a minute: a row a type and a column a period."""
        return np.asarray(np.array([each.calls_per_hour for each in self.types], float) / 60)

    @cached_property
    def edges(self) -> Array:
        """The times at which the periods start, and the last one ends."""
        return np.asarray(self.opens + self.period_minutes * np.arange(self.rates.shape[1] + 1.0))

    @cached_property
    def counted_edges(self) -> Array:
        """The same, without the warm-up."""
        return np.unique(np.maximum(self.edges, self.opens + self.warmup_minutes))

    @property
    def expected_calls(self) -> float:
        """In a day."""
        return float(self.rates.sum() * self.period_minutes)

    @cached_property
    def handle_minutes(self) -> Array:
        """The mean of each type."""
        return np.array([each.handle_seconds / 60 for each in self.types])

    @cached_property
    def within_minutes(self) -> dict[str, float]:
        """The longest wait that is on time, by type."""
        usual = self.target.within_seconds
        return {
            each.name: (usual if each.within_seconds is None else each.within_seconds) / 60
            for each in self.types
        }

    @cached_property
    def type_levels(self) -> Array:
        """The level that each type must reach by itself; 0 if none."""
        return np.array([self.target.each_type if t.level is None else t.level for t in self.types])

    @cached_property
    def roster(self) -> Roster:
        """The agents as the servers of a pool."""
        usual = {each.name: each.handle_seconds for each in self.types}
        groups = []
        for group in self.groups:
            skills = group.skills
            ranks = skills if isinstance(skills, Mapping) else dict.fromkeys(skills, len(skills))
            seconds = {**usual, **group.handle_seconds}
            pace = {name: seconds[name] / usual[name] / (1 - self.shrinkage) for name in skills}
            groups.append(ServerGroup(group.name, ranks, prefers=group.prefers, pace=pace))
        return Roster(self.shifts, groups, list(usual))

    @cached_property
    def costs(self) -> Array:
        """Of one agent: a row a group and a column a shift."""
        hours = self.paid_hours or [(shift.end - shift.start) / 60 for shift in self.shifts]
        return np.outer([group.cost_per_hour for group in self.groups], hours)

    def _check_calls(self) -> None:
        first = self.types[0]
        for each in self.types:
            here, there = len(each.calls_per_hour), len(first.calls_per_hour)
            rule = f"calls_per_hour has {here} periods, but that of {first.name!r} has {there}"
            _require(here == there, f"type {each.name!r}", rule)
        _require(self.counted_edges.size > 1, "warmup_minutes", "must be shorter than the day")
        rule = f"a day needs more than 0 calls, and {_MOST_CALLS:,} at most"
        _require(0 < self.expected_calls <= _MOST_CALLS, "calls_per_hour", rule)

    def _check_skills(self) -> None:
        names = [each.name for each in self.types]
        for group in self.groups:
            for name in (*group.skills, *group.handle_seconds):
                rule = f"no type is called {name!r}; there are {', '.join(names)}"
                _require(name in names, f"group {group.name!r}", rule)
            for name in group.handle_seconds:
                rule = f"handle_seconds names {name!r}, which is not a skill of it"
                _require(name in group.skills, f"group {group.name!r}", rule)
        for name in names:
            able = any(name in group.skills for group in self.groups)
            _require(able, f"type {name!r}", "no group has this skill, so nobody can serve it")

    def _check_week(self) -> None:
        names = [each.name for each in self.types]
        for day, own in self.week.items():
            _require(day in WEEKDAYS, "week", f"its days are {', '.join(WEEKDAYS)}, not {day!r}")
            for name, rates in own.calls_per_hour.items():
                _require(name in names, day, f"no type is called {name!r}")
                rule = f"{name!r} has {len(rates)} rates for a day of {self.edges.size - 1} periods"
                _require(len(rates) == self.edges.size - 1, day, rule)
            try:
                self.on(day)
            except InputError as error:
                raise InputError(f"{day}: {error}") from None

    def _check_shifts(self) -> None:
        size = len(self.groups) * len(self.shifts)
        rule = f"groups times shifts is {size:,}, and the limit is {_MOST_VARIABLES:,}"
        _require(size <= _MOST_VARIABLES, "shifts", rule)
        for shift in self.shifts:
            within = shift.start >= 0 and shift.end < math.inf
            _require(within, f"shift {shift.name!r}", "must start at 00:00 or later, and end")
        usable = self.costs.shape == self.roster.shape and bool((self.costs > 0).all())
        _require(usable, "paid_hours", "must be positive, one for each shift")
        bare = self.rates.any(axis=0) & ~self.roster.cover(self.edges).any(axis=0)
        if bare.any():
            start, end = map(clock, self.edges[bare.argmax() :][:2])
            more = f", nor {bare.sum() - 1} more" * bool(bare.sum() > 1)
            raise InputError(f"no shift covers the period {start}-{end}, which has calls{more}")
