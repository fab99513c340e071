"""Which of a result's measures to show, when a model has dozens."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from desim.display import aligned
from desim.estimate import Comparison

_ROWS = 8
# The statistics of resources and processes, and whether a rise in each is for the worse.
_WORSE_IF_HIGHER = {"wait", "wait_p90", "queue", "waiting", "gave_up", "preempted", "time"}
_WORSE_IF_HIGHER |= {"unfinished", "put_wait", "put_queue", "put_waiting"}
_WORSE_IF_LOWER = {"throughput", "finished"}
_BUILT_IN = _WORSE_IF_HIGHER | _WORSE_IF_LOWER | {"utilization", "level", "flow", "dwell"}
_BUILT_IN |= {"busy_share", "idle_share", "blocked_share", "down_share"}
_LEADING = {"wait", "time", "gave_up", "utilization"}  # The others mostly follow from these.


def describe_changes(measures: Mapping[str, Comparison]) -> list[str]:
    """Return a short table of significant changes, then the names of all that may be for the worse.

    Nothing says which way is better for the model's own measures, so none of them is left out.
    """
    changed = {name: pair for name, pair in measures.items() if pair.significant}
    if not changed:
        return []
    shown = list(changed)
    if len(changed) > _ROWS:
        leading = [name for name in changed if _statistic(name) in {"", *_LEADING}]
        shown = sorted(leading, key=lambda name: _rank(name, changed[name]))[:_ROWS]
    rows = [[name, changed[name].first, changed[name].second] for name in shown]
    lines = aligned([["what changes", "start", "solution"], *rows])
    rest = {name: pair for name, pair in changed.items() if name not in shown}
    own = [name for name in rest if not _statistic(name)]
    if higher := [name for name in own if _rose(rest[name])]:
        lines.append(f"also higher: {', '.join(higher)}")
    if lower := [name for name in own if not _rose(rest[name])]:
        lines.append(f"also lower: {', '.join(lower)}")
    if worse := [name for name, pair in rest.items() if _is_worse(name, pair)]:
        lines.append(f"also worse: {_by_thing(worse)}")
    if others := len(rest) - len(own) - len(worse):
        lines.append(f"Others that change, none for the worse: {others}. to_pandas() has them all.")
    return lines


def _statistic(name: str) -> str:
    """The last part of a built-in measure's name; empty for one of the model's own."""
    thing, _, statistic = name.partition("[process=")[0].rpartition(".")
    return statistic if thing and statistic in _BUILT_IN else ""


def _rose(pair: Comparison) -> bool:
    return pair.difference.mean < 0


def _is_worse(name: str, pair: Comparison) -> bool:
    return _statistic(name) in (_WORSE_IF_HIGHER if _rose(pair) else _WORSE_IF_LOWER)


def _rank(name: str, pair: Comparison) -> tuple[bool, bool, bool, float]:
    """The model's own measures in their order, then what got worse, then the largest changes."""
    if not (statistic := _statistic(name)):
        return False, False, False, 0.0
    size = abs(pair.difference.mean) / (abs(pair.first.mean) + abs(pair.second.mean))
    return True, not _is_worse(name, pair), statistic == "utilization", -size


def _by_thing(names: list[str]) -> str:
    statistics = defaultdict(list)
    for name in names:
        thing, _, statistic = name.rpartition(".")
        statistics[thing].append(statistic)
    return "; ".join(f"{thing} ({', '.join(each)})" for thing, each in statistics.items())
