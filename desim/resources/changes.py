"""The changes from outside that one run has, and the resources that they go to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from desim.resources.controls import CapacityControl, Change, Control
from desim.resources.groups import groups_of
from desim.resources.pool_control import PoolControl
from desim.resources.queues import SERVERS, Watch
from desim.resources.timetable import Timetable
from desim.simulation.loop import EventLoop


class Changes:
    """Puts each resource under control as it is named, if it has a change or a schedule."""

    def __init__(self, env: EventLoop, by_name: Mapping[str, Change]) -> None:
        self.timetable = Timetable(env, self._is_awaited)
        self._by_name = by_name
        self._controls: list[Control] = []
        self._namesakes: Counter[str] = Counter()

    def impose(self, watch: Watch, name: str, maker: str | None) -> None:
        """Control a resource if need be. Its name may yet be led by that of its ``maker``."""
        change = Change(watch.schedule)
        known_as = groups_of((name, f"{maker}.{name}"))
        # One member's change comes after that of its whole family.
        for target in sorted(self._by_name.keys() & known_as.keys(), key=len):
            given = {k: v for k, v in vars(self._by_name[target]).items() if v is not None}
            change = replace(change, **given)
        if change.capacity is None and change.breakdowns is None:
            return
        self._namesakes[name] += 1
        key = f"{name} {self._namesakes[name]}"
        kind = PoolControl if change.serves and watch.kind not in SERVERS else CapacityControl
        self._controls.append(kind(watch, name, key, change, self.timetable))

    def _is_awaited(self) -> bool:
        return any(control.is_awaited() for control in self._controls)
