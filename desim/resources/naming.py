"""Naming resources after the variables, attributes and keys that hold them."""

from __future__ import annotations

import dis
import sys
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any, TypeAlias

import simpy
from simpy.resources.base import BaseResource

from desim.simulation.hooks import renew_dict
from desim.simulation.loop import EventLoop

# The search for holders is bounded, since a model's frames may reach all its data.
_FRAMES = 6
_DEPTH = 5
_OBJECTS = 20_000
_ITEMS = 500
_STORES = ("STORE_FAST", "STORE_NAME", "STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
_DEAD_ENDS = (
    *(str, int, float, type(None), FunctionType, ModuleType),
    *(simpy.Event, BaseResource),
)

Site: TypeAlias = tuple[CodeType, int]


@dataclass(frozen=True)
class _Step:
    """One link from a frame to a resource: a name, a key that is text, or a position."""

    label: str
    is_key: bool = False

    @property
    def is_position(self) -> bool:
        return self.label.startswith("[")


Path: TypeAlias = tuple[_Step, ...]


@dataclass
class _Made:
    resource: Any
    name: str | None
    frames: list[FrameType]
    site: Site


class Namer:
    """Collects resources as they are made, and names them once they have been stored."""

    def __init__(self) -> None:
        self._made: list[_Made] = []
        self._earlier: Counter[Site] = Counter()

    def made(self, resource: Any, name: str | None) -> None:
        """Take note of where a resource is being made."""
        frames = list(islice(_callers(resource), _FRAMES))
        self._made.append(_Made(resource, name, frames, (frames[0].f_code, frames[0].f_lasti)))

    def names(self) -> list[str]:
        """The names of the resources made since the last call. Those that share one are pooled."""
        batch, self._made = self._made, []
        stored = [each.name or _stored_as(*each.site) for each in batch]
        sharing = Counter(stored)
        # A line that has made resources before makes one for each customer, say. Those are pooled.
        unclear = [
            each
            for each, name in zip(batch, stored, strict=True)
            if not each.name and (name is None or sharing[name] > 1)
            if not (name and self._earlier[each.site])
        ]
        self._earlier.update(each.site for each in batch)
        found = _by_holders(unclear)
        return [
            found.get(id(each.resource)) or name or type(each.resource).__name__.lower()
            for each, name in zip(batch, stored, strict=True)
        ]


def _callers(resource: Any) -> Iterator[FrameType]:
    frame: FrameType | None = sys._getframe()
    found = False
    while frame is not None:
        code = frame.f_code
        module = frame.f_globals.get("__name__", "")
        ours = module.startswith(("desim.", "simpy.")) and not module.startswith("desim.models.")
        ours = ours and code.co_filename == frame.f_globals.get("__file__")
        if found and ours:
            return
        if not ours and (found or not _constructs(frame, code, resource)):
            found = True
            yield frame
        frame = frame.f_back


def _constructs(frame: FrameType, code: CodeType, resource: Any) -> bool:
    """Whether this is the ``__init__`` of the resource's own subclass."""
    if code.co_name != "__init__" or not code.co_argcount:
        return False
    return frame.f_locals.get(code.co_varnames[0]) is resource


@lru_cache(maxsize=1024)
def _stored_as(code: CodeType, position: int) -> str | None:
    """The variable or attribute to which the call at this position is assigned, if any."""
    for instruction in dis.get_instructions(code):
        if instruction.offset <= position:
            continue
        if instruction.opname.startswith(_STORES):
            name = instruction.argval
            return str(name[0] if isinstance(name, tuple) else name).lstrip("_")
        if not instruction.opname.startswith(("LOAD_", "COPY", "EXTENDED_ARG")):
            return None
    return None


def _by_holders(batch: list[_Made]) -> dict[int, str]:
    if not batch:
        return {}
    paths = _paths_to(batch)
    owners = Counter(path for each in paths.values() for path in set(each))
    family = Counter(_shape(path) for path, resources in owners.items() if resources == 1)
    chosen: dict[int, Path] = {}
    for each in batch:
        own = [path for path in paths[id(each.resource)] if owners[path] == 1]
        if own:
            # A loop's variable reaches only its last resource; the list or dict reaches all.
            chosen[id(each.resource)] = min(own, key=lambda p: (-family[_shape(p)], len(p)))
    endings = Counter(_label(path[i:]) for path in chosen.values() for i in range(len(path)))
    return {key: _shortest_label(path, endings) for key, path in chosen.items()}


def _paths_to(batch: list[_Made]) -> dict[int, list[Path]]:
    wanted = {id(each.resource) for each in batch}
    frames = dict.fromkeys(frame for each in batch for frame in each.frames)
    waiting: deque[tuple[Path, Any]] = deque(
        ((_Step(name),), value)
        for frame in frames
        for name, value in frame.f_locals.items()
        if name.isidentifier() and not name.startswith("__")
    )
    paths: dict[int, list[Path]] = defaultdict(list)
    for _ in range(_OBJECTS):
        if not waiting:
            break
        path, value = waiting.popleft()
        if id(value) in wanted:
            paths[id(value)].append(path)
        elif len(path) < _DEPTH and not isinstance(value, _DEAD_ENDS):
            waiting.extend(((*path, step), part) for step, part in islice(_parts(value), _ITEMS))
    return paths


def _parts(value: Any) -> Iterator[tuple[_Step, Any]]:
    if isinstance(value, dict):
        for key, part in value.items():
            key = getattr(key, "name", key)  # An enumeration's member, or a named thing.
            if isinstance(key, str):
                yield _Step(key, is_key=True), part
            elif isinstance(key, int | tuple):
                yield _Step(f"[{key}]"), part
    elif isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        if value and not isinstance(value[0], str | int | float):
            for index, part in enumerate(value):
                yield _Step(f"[{index}]"), part
    elif not isinstance(value, type):
        fields = getattr(value, "__dict__", {})
        if isinstance(value, EventLoop):
            renew_dict(value)
        if isinstance(value, tuple):
            fields = dict(zip(type(value)._fields, value, strict=True))  # type: ignore[attr-defined]
        for name, part in fields.items():
            if not (name.startswith("_") and isinstance(value, simpy.Environment)):
                yield _Step(name.lstrip("_")), part


def _shape(path: Path) -> tuple[str, ...]:
    return tuple("*" if step.is_key or step.is_position else step.label for step in path)


def _label(path: Path) -> str:
    return "".join(step.label if step.is_position else f".{step.label}" for step in path)[1:]


def _shortest_label(path: Path, endings: Counter[str]) -> str:
    for first in reversed(range(len(path))):
        if not path[first].is_position and endings[_label(path[first:])] == 1:
            return _label(path[first:])
    return _label(path)
