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
_DEPTH = 8
_WAYS = 8  # To one object. Entities that each point back to their model would make thousands.
_ITEMS = 500
_OBJECTS = 20_000
_OBJECTS_A_RESOURCE = 100
_SEARCHES = 3  # For one line of code. After these, what it makes is sought only close by.
_ITEMS_NEARBY = 10
_STORES = ("STORE_FAST", "STORE_NAME", "STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
_DEAD_ENDS = (
    *(str, int, float, type(None), FunctionType, ModuleType),
    *(simpy.Event, BaseResource),
)


Site: TypeAlias = tuple[CodeType, int]


Path: TypeAlias = tuple[str, ...]
"""The way from a frame to a resource: ``.name``, ``:key`` and ``[position]``."""


@dataclass(slots=True)
class _Made:
    resource: Any
    name: str | None
    frames: list[FrameType]
    site: Site


class Namer:
    """Collects resources as they are made, and names them once they have been stored."""

    def __init__(self) -> None:
        self._made: list[_Made] = []
        self._batches: Counter[Site] = Counter()
        self._latest: dict[Site, str] = {}
        self._named: list[tuple[str, str | None]] = []

    def made(self, resource: Any, name: str | None) -> None:
        """Take note of where a resource is being made."""
        frames = _callers(resource)
        self._made.append(_Made(resource, name, frames, (frames[0].f_code, frames[0].f_lasti)))

    def names(self) -> list[str]:
        """The names of the resources made since the last call. Those that share one are pooled."""
        batch, self._made = self._made, []
        stored = [each.name or _stored_as(*each.site) for each in batch]
        sharing = Counter(stored)
        far: list[_Made] = []
        near: list[_Made] = []
        for each, name in zip(batch, stored, strict=True):
            earlier = self._batches[each.site]
            # A line that has made resources before makes one for each customer, say: a pool.
            if each.name or (name and (earlier or sharing[name] == 1)):
                continue
            (far if earlier < _SEARCHES else near).append(each)
        found = _by_holders(far, _ITEMS + 2 * len(far), _OBJECTS)
        if near:
            found |= _nearby(near)
        self._batches.update({each.site for each in batch})
        names = []
        for each, name in zip(batch, stored, strict=True):
            unheld = self._latest.get(each.site) or type(each.resource).__name__.lower()
            names.append(found.get(id(each.resource)) or name or unheld)
            if id(each.resource) in found and self._batches[each.site] >= _SEARCHES:
                self._latest[each.site] = names[-1].partition("[")[0]
            self._named.append((names[-1], None if each.name else _maker(each.frames)))
        return names

    def maker_of(self, resource: int) -> str | None:
        """Return the class or function that made a resource which has been named."""
        return self._named[resource][1]

    def final_names(self) -> list[str]:
        """Every name, if two classes or functions gave the same one. Each then leads its own."""
        makers = defaultdict(set)
        for name, maker in set(self._named):
            if maker:
                makers[name].add(maker)
        shared = {name for name, found in makers.items() if len(found) > 1}
        if not shared:
            return []
        return [
            f"{maker}.{name}" if maker and name in shared else name for name, maker in self._named
        ]


def _callers(resource: Any) -> list[FrameType]:
    """The model's own frames, from the one that makes the resource outwards."""
    frames: list[FrameType] = []
    frame: FrameType | None = sys._getframe(2)
    while frame is not None and len(frames) < _FRAMES:
        code = frame.f_code
        names = frame.f_globals
        if _is_ours(names.get("__name__", "")) and code.co_filename == names.get("__file__"):
            if frames:
                break
        elif frames or not _constructs(frame, code, resource):
            frames.append(frame)
        frame = frame.f_back
    return frames


@lru_cache(maxsize=256)
def _is_ours(module: str) -> bool:
    return module.startswith(("desim.", "simpy.")) and not module.startswith("desim.models.")


def _constructs(frame: FrameType, code: CodeType, resource: Any) -> bool:
    """Whether this is the ``__init__`` of the resource's own subclass."""
    if code.co_name != "__init__" or not code.co_argcount:
        return False
    return frame.f_locals.get(code.co_varnames[0]) is resource


def _maker(frames: list[FrameType]) -> str | None:
    """The class of the object whose method made a resource, or else the function."""
    for frame in frames:
        code = frame.f_code
        if code.co_argcount and code.co_varnames[0] == "self":
            return type(frame.f_locals.get("self")).__name__
        if code.co_name.isidentifier():
            return code.co_name
    return None


@lru_cache(maxsize=1024)
def _stored_as(code: CodeType, position: int) -> str | None:
    """The variable or attribute to which the call at this position is assigned, if any."""
    following = (each for each in dis.get_instructions(code) if each.offset > position)
    loaded = False
    for instruction in following:
        operation = instruction.opname
        if operation.startswith("STORE_ATTR" if loaded else _STORES):
            name = instruction.argval
            return _unmangled(name[0] if isinstance(name, tuple) else name)
        if operation.startswith("LOAD_"):
            if loaded and operation != "LOAD_ATTR":
                return None
            loaded = True  # That is the object whose attribute is set, or else part of a tuple.
        elif not operation.startswith(("COPY", "EXTENDED_ARG")):
            return None
    return None


def _unmangled(name: str) -> str:
    """``self.__queue`` in a class Server is kept as ``_Server__queue``."""
    if name.startswith("_") and "__" in name:
        name = name.partition("__")[2] or name
    return name.lstrip("_")


def _nearby(batch: list[_Made]) -> dict[int, str]:
    """Look from the innermost frames first, and only at the latest items of each list."""
    found: dict[int, str] = {}
    for frames in (2, _FRAMES):
        lost = [each for each in batch if id(each.resource) not in found]
        close = [_Made(each.resource, None, each.frames[:frames], each.site) for each in lost]
        found |= _by_holders(close, _ITEMS_NEARBY + len(lost), 0)
    return found


def _by_holders(batch: list[_Made], items: int, objects: int) -> dict[int, str]:
    if not batch:
        return {}
    paths = _paths_to(batch, items, objects)
    owners = Counter(path for each in paths.values() for path in set(each))
    family = Counter(_shape(path) for path, resources in owners.items() if resources == 1)
    chosen: dict[int, Path] = {}
    for each in batch:
        own = [path for path in paths[id(each.resource)] if owners[path] == 1]
        if len(own) == 1:
            chosen[id(each.resource)] = own[0]
        elif own:
            # A loop's variable reaches only its last resource; the list or dict reaches all.
            chosen[id(each.resource)] = min(own, key=lambda p: (-family[_shape(p)], len(p)))
    labels = {key: _labels(path) for key, path in chosen.items()}
    uses = Counter(label for each in labels.values() for label in each)
    return {key: _first_unique(each, uses) for key, each in labels.items()}


def _paths_to(batch: list[_Made], items: int, objects: int) -> dict[int, list[Path]]:
    wanted = {id(each.resource) for each in batch}
    frames = dict.fromkeys(frame for each in batch for frame in each.frames)
    roots = {
        (name, id(value)): ((f".{name}",), value)
        for frame in frames
        for name, value in frame.f_locals.items()
        if name.isidentifier() and not name.startswith("__")
    }
    waiting: deque[tuple[Path, Any]] = deque(roots.values())
    paths: dict[int, list[Path]] = defaultdict(list)
    ways: Counter[int] = Counter()
    budget = objects + _OBJECTS_A_RESOURCE * len(batch)
    while waiting and budget > 0:
        path, value = waiting.popleft()
        if id(value) in wanted:
            paths[id(value)].append(path)
        elif len(path) < _DEPTH and not isinstance(value, _DEAD_ENDS) and ways[id(value)] < _WAYS:
            ways[id(value)] += 1
            budget -= 1
            waiting.extend(((*path, step), part) for step, part in _parts(value, items))
    return paths


def _parts(value: Any, items: int) -> Iterator[tuple[str, Any]]:
    """The last so many parts, since what has just been made was added last."""
    if isinstance(value, dict):
        for key in reversed(list(islice(reversed(value), items))):
            name = getattr(key, "name", key)  # An enumeration's member, or a named thing.
            if isinstance(name, str):
                yield f":{name}", value[key]
            elif isinstance(name, int | tuple):
                yield f"[{name}]", value[key]
    elif isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        if value and not isinstance(value[-1], str | int | float):
            for index in range(max(len(value) - items, 0), len(value)):
                yield f"[{index}]", value[index]
    elif not isinstance(value, type):
        fields = getattr(value, "__dict__", {})
        if isinstance(value, EventLoop):
            renew_dict(value)
        if isinstance(value, tuple):
            fields = dict(zip(type(value)._fields, value, strict=True))  # type: ignore[attr-defined]
        for name, part in fields.items():
            if not (name.startswith("_") and isinstance(value, simpy.Environment)):
                yield f".{_unmangled(name)}", part


def _shape(path: Path) -> Path:
    return tuple(step if step[0] == "." else "*" for step in path)


def _labels(path: Path) -> list[str]:
    """The names that the endings of a path give, the shortest first."""
    labels, ending = [], ""
    for step in reversed(path):
        if step[0] == "[":
            ending = step + ending
        else:
            labels.append(step[1:] + ending)
            ending = f".{labels[-1]}"
    return labels


def _first_unique(labels: list[str], uses: Counter[str]) -> str:
    for label in labels:
        if uses[label] == 1:
            return label
    return labels[-1]
