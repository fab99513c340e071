"""The inputs of an ambulance service. Times are in minutes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from desim.errors import InputError
from desim.models.ambulance.assumptions import Provenance
from desim.models.ambulance.demand import Demand
from desim.models.ambulance.dispatch import Dispatch
from desim.models.ambulance.recorded import DAY
from desim.models.ambulance.travel import Plane, Travel, km_per_degree
from desim.randomness.distributions import Distribution
from desim.types import Array


@dataclass(frozen=True)
class Base:
    """Where ambulances wait.

    For a ``movable`` base, x and y are where a search starts. A ``new`` one is yet to be built.
    ``by_shift`` says how many of its ``ambulances`` are on duty in each of the system's shifts;
    by default all are, always.
    """

    x: float
    y: float
    _: KW_ONLY
    movable: bool = False
    new: bool = False
    ambulances: int = 1
    by_shift: tuple[int, ...] = ()
    id: str = ""
    name: str = ""

    def __post_init__(self) -> None:
        if not (math.isfinite(self.x) and math.isfinite(self.y)):
            raise InputError(f"a base needs finite coordinates, not ({self.x}, {self.y})")
        if not isinstance(self.ambulances, int | np.integer) or self.ambulances < 1:
            raise InputError(f"a base needs 1 or more whole ambulances, not {self.ambulances}")
        if not set(self.by_shift) <= set(range(self.ambulances + 1)):
            raise InputError(
                f"a base with {self.ambulances} ambulances cannot have {self.by_shift} on duty"
            )


@dataclass(frozen=True)
class Hospitals:
    """A ``share`` of patients go to the nearest of ``points``, where ``handover`` takes time."""

    points: Sequence[tuple[float, float]]
    handover: Distribution
    share: float = 1.0

    def __post_init__(self) -> None:
        if np.shape(self.points)[1:] != (2,) or not np.isfinite(self.points).all():
            raise InputError("hospitals need at least one row of two finite coordinates")
        if not 0 <= self.share <= 1:
            raise InputError(f"the share taken to hospital is from 0 to 1, not {self.share}")


@dataclass(frozen=True, repr=False)
class AmbulanceSystem:
    """An ambulance service. A run starts with every ambulance at its base.

    Args:
        bases: fixed and movable. The decision is x1, y1, x2, y2, ... of the movable ones.
        demand: when and where calls arise.
        scene: the time at the scene.
        region: the corners (x, y), lower then upper, between which bases may stand.
        travel: a ``Plane`` or ``Roads``.
        dispatch: which ambulance goes to which call.
        redispatch: whether an ambulance on its way home can be sent out again.
        return_speed: the speed of the way home, as a share of the speed to a call.
        turnout: the time that a crew needs to leave its base.
        turnout_factor: a random factor on it for each call, with mean 1.
        hospitals: None if every patient stays at the scene.
        until: when to cut a run short; by default every call is answered.
        priorities: each priority's on-time limit, by name, the most urgent first.
        shifts: the minute of the day at which each shift begins, by name. A crew whose shift
            ends finishes its call first.

    Attributes:
        provenance: what the files gave, if ``fit_service`` made this. A changed copy has none.
    """

    bases: Sequence[Base]
    demand: Demand
    scene: Distribution
    region: tuple[tuple[float, float], tuple[float, float]]
    _: KW_ONLY
    travel: Travel = field(default_factory=Plane)
    dispatch: Dispatch = field(default_factory=Dispatch)
    redispatch: bool = False
    return_speed: float = 1.0
    turnout: float = 0.0
    turnout_factor: Distribution | None = None
    hospitals: Hospitals | None = None
    until: float | None = None
    priorities: Mapping[str, float] = field(default_factory=dict)
    shifts: Mapping[str, float] = field(default_factory=dict)
    provenance: Provenance | None = field(default=None, init=False, compare=False)

    def __post_init__(self) -> None:
        if not self.bases:
            raise InputError("an ambulance service needs at least one base")
        if np.shape(self.region) != (2, 2) or not np.less_equal(*self.region).all():
            raise InputError(f"the region is a lower and an upper corner, not {self.region}")
        if not 0 < self.return_speed < math.inf:
            raise InputError(f"the return speed must be a positive share, not {self.return_speed}")
        if not 0 <= self.turnout < math.inf:
            raise InputError(f"the turnout time must be 0 or more minutes, not {self.turnout}")
        for name, limit in self.priorities.items():
            if not 0 < limit < math.inf:
                raise InputError(f"priority {name} needs a limit above 0 minutes, not {limit}")
        self._check_shifts()

    def _check_shifts(self) -> None:
        starts = list(self.shifts.values())
        if len(set(starts)) < len(starts) or not all(0 <= start < DAY for start in starts):
            raise InputError(f"shifts must begin at different minutes of the day, not {starts}")
        for base in self.bases:
            if len(base.by_shift) not in (0, len(starts)):
                raise InputError(f"there are {len(starts)} shifts, but a base has {base.by_shift}")
        for name, fleet in zip(self.shifts, self.on_duty, strict=False):
            if not fleet.any():
                raise InputError(f"no ambulance is on duty in the shift {name!r}")

    def __repr__(self) -> str:
        fleet = sum(base.ambulances for base in self.bases)
        calls = f"{self.demand.per_day:,.4g} calls a day"
        return f"<AmbulanceSystem: {len(self.bases)} bases, {fleet} ambulances, {calls}>"

    @property
    def geographic(self) -> bool:
        """Whether x and y are degrees of longitude and latitude."""
        return math.isclose(self.travel.plane.km_per_unit[1], km_per_degree(0)[1], rel_tol=0.01)

    @property
    def on_duty(self) -> Array:
        """The ambulances on duty: a row for each shift, or just one, and a column for each base."""
        shifts = max(1, len(self.shifts))
        return np.array([base.by_shift or [base.ambulances] * shifts for base in self.bases]).T

    def shift_at(self, minutes: ArrayLike) -> Array:
        """Return the row of ``on_duty`` that holds at each of these minutes."""
        starts = np.array(list(self.shifts.values()) or [0])
        order = np.argsort(starts)
        return np.asarray(order[np.searchsorted(starts[order], np.mod(minutes, DAY), "right") - 1])

    @property
    def shift_lengths(self) -> Array:
        """The minutes of each row of ``on_duty``."""
        starts = np.array(list(self.shifts.values()) or [0])
        gaps = (starts - starts[:, None]) % DAY
        return np.asarray(np.where(gaps > 0, gaps, DAY).min(axis=1))

    @property
    def movable(self) -> list[int]:
        """The numbers of the movable bases."""
        return [number for number, base in enumerate(self.bases) if base.movable]

    @property
    def start(self) -> Array:
        """The decision that leaves every base where it is."""
        return np.array([(base.x, base.y) for base in self.bases if base.movable], float).ravel()

    def positions(self, x: ArrayLike) -> list[tuple[float, float]]:
        """Return the coordinates of every base under decision ``x``."""
        values = np.ravel(x).tolist()
        if len(values) != 2 * len(self.movable):
            raise InputError(
                f"{len(self.movable)} movable bases need {2 * len(self.movable)} coordinates, "
                f"not {len(values)}"
            )
        moved = zip(values[::2], values[1::2], strict=True)
        return [next(moved) if base.movable else (base.x, base.y) for base in self.bases]

    def moved_to(self, x: ArrayLike) -> AmbulanceSystem:
        """Return the same service with its movable bases at ``x``."""
        pairs = zip(self.bases, self.positions(x), strict=True)
        return replace(self, bases=[replace(base, x=at[0], y=at[1]) for base, at in pairs])
