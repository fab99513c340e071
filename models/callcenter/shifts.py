"""Making shifts, with names that say what they are."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise, product

from desim.models.callcenter.system import clock
from desim.server_pool import Shift

DAY = 1440.0


def shifts_with_breaks(
    start: float, end: float, windows: Sequence[tuple[float, Sequence[float]]] = ()
) -> Iterator[Shift]:
    """A shift for each way to place the breaks, each a length and the times when it may begin."""
    for begins in product(*(times for _, times in windows)):
        breaks = sorted((t, t + length) for t, (length, _) in zip(begins, windows, strict=True))
        times = [start, *(time for pause in breaks for time in pause), end]
        if all(a <= b for a, b in pairwise(times)):
            pauses = "".join(f" {clock(a)}" for a, _ in breaks)
            name = f"{clock(start)}-{clock(end)}" + (f" off{pauses}" if breaks else "")
            yield Shift(start, end, tuple(breaks), name)


def wrapped(shift: Shift, opens: float) -> Shift:
    """For a centre that never closes: the hours past the end of its day are worked at the start."""
    closes = opens + DAY
    spells = [(max(a, closes) - DAY, b - DAY) for a, b in shift.spells if b > closes]
    spells += [(a, min(b, closes)) for a, b in shift.spells if a < closes]
    gaps = tuple((left[1], right[0]) for left, right in pairwise(spells) if left[1] < right[0])
    return Shift(spells[0][0], spells[-1][1], gaps, shift.name)
