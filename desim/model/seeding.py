"""Seeding ``random`` and ``np.random`` for one replication, and seeing what spoils that."""

from __future__ import annotations

import hashlib
import random
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from types import FrameType
from typing import Any

import numpy as np

from desim.model.generators import (
    fingerprint,
    numbers_ahead,
    overlap,
    reseed,
    set_state,
    state_of,
)
from desim.model.ownership import is_users
from desim.model.patches import Patches
from desim.model.references import References
from desim.notes import Note, tell
from desim.randomness.pickling import global_generator
from desim.randomness.streams import Streams, has_drawn
from desim.trace import Trace

_SEED_RANGE = 2**31  # Half of what np.random.seed takes, so that a model may add to its seed.
_MOST_WATCHED = 200  # A model may make a generator for each customer.
_MOST_COMPARED = 12
_AGREEING = 3  # Two seeds that are drawn from a small range may be equal by chance.
_SEEDED_CLASSES = ("RandomState", "PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")
_lock = threading.RLock()  # The global generators serve one replication at a time.
_seed_python = random.Random.seed
_seed_numpy = np.random.seed
_default_rng = np.random.default_rng
_PYTHON: Any = global_generator("random")
_NUMPY: Any = global_generator("numpy")
FIXED_SEED = "fixed seed"
"""The kind of note which says that replications are not independent."""
_FIXED_ADVICE = (
    "so every replication draws the same numbers there, and the intervals are too narrow. Remove "
    "the seed, or draw from sim.streams[NAME]; make data that should stay fixed outside the "
    "model. For an adopted model, name the argument or global "
    "that holds it, as in adopt(model, seed='run_number'), or write adopt(model, vary_seeds=True)."
)


class _Thread(threading.local):
    replication: Replication | None = None
    holding = False


_thread = _Thread()


def whole_seed(seed: int, replication: int, purpose: str = "") -> int:
    """The whole number that stands for one replication of one seed."""
    digest = hashlib.blake2b(f"{seed} {replication} {purpose}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") % _SEED_RANGE


@dataclass
class Memory:
    """Where one model keeps its generators, in this process."""

    references: References
    vary_seeds: bool = False

    def __post_init__(self) -> None:
        # What the model imported by name, such as default_rng, is out of a patch's sight.
        self.imported = [slot for slot in self.references.slots if _is_of_random(slot.get())]
        found = self.references.generators.items()
        self.outside = {k: v for k, v in found if v is not _PYTHON and v is not _NUMPY}
        # It may make numbers of its own from a seed, or seed a library that desim does not know.
        names = self.references.names
        self.speaks_of_seeds = "replication" in names or any("seed" in n.lower() for n in names)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # It points into this process, so a worker makes its own.


@dataclass
class _Seeded:
    """A generator that the model has seeded, and its state just afterwards."""

    generator: Any
    how: str
    fingerprint: bytes


@dataclass
class SeedLog:
    """How a model's latest replications seeded the generators that they drew from.

    Args:
        latest: for each replication, what tells each seeding from any other.
        ahead: if a list, it gains what each replication's generators would have given next.
        overlap: whether two replications ended on one stream, though not seeded alike.
    """

    latest: dict[int, set[tuple[str, int, bytes]]] = field(default_factory=dict)
    ahead: list[list[bytes]] | None = None
    overlap: bool = False
    drew: bool = False

    def common(self, replication: int, used: list[_Seeded]) -> str:
        """Add a replication. Return how it seeded a generator as the last ones did, if it did."""
        places: Counter[str] = Counter()
        seedings = {}
        for each in used:
            places[each.how] += 1
            seedings[each.how, places[each.how], each.fingerprint] = each.how
        self.latest.pop(replication, None)
        earlier = list(self.latest.values())
        self.latest[replication] = set(seedings)
        if len(self.latest) >= _AGREEING:
            del self.latest[next(iter(self.latest))]
        for seeding, how in seedings.items():
            if earlier and all(seeding in each for each in earlier):
                return how
        return ""

    def concluded(self) -> SeedLog:
        """Return the log of two replications, with what their generators' last states show."""
        runs = self.ahead or []
        explained = len(self.latest) == 2 and set.intersection(*self.latest.values())
        found = len(runs) == 2 and not explained and any(map(overlap, *runs))
        return SeedLog(self.latest, None, found, self.drew)


class Replication:
    """One replication of a model: its seeds, and what it does with them.

    Under a gradient calculator, ``wrap`` makes each generator that the model asks NumPy for from
    its bit generator, and ``draws`` stand in for functions of the global ones, by place.
    """

    def __init__(
        self,
        memory: Memory,
        log: SeedLog,
        streams: Streams,
        wrap: Callable[[Any], Any] | None = None,
        draws: Mapping[tuple[Any, str], Any] | None = None,
    ) -> None:
        self.seed = whole_seed(streams.seed, streams.replication)
        self.wrap = wrap
        self._draws = draws or {}
        self._memory = memory
        self._log = log
        self._streams = streams
        self._seeded: dict[int, _Seeded] = {}
        self._unseeded = 0

    def run(self, simulate: Callable[[], Trace]) -> Trace:
        """Return the trace of ``simulate``, run with every generator seeded."""
        outer, outside = _thread.replication, self._memory.outside
        with held(again=outer is not None), Patches() as patches:
            self._patch_draws(patches)
            _thread.replication = None
            states = {label: state_of(each) for label, each in outside.items()}
            seeded = {label: self._seed_outside(label) for label in outside}
            self._seed_globals()
            _thread.replication = self
            try:
                trace = simulate()
                _thread.replication = None
                self._check_seeds()
                trace.drew = self._drew_outside(seeded) or bool(trace.drew) or self._drew()
                self._log.drew |= bool(trace.drew)
            finally:
                _thread.replication = outer
                for label, state in states.items():
                    set_state(outside[label], state)
        return trace

    def seed_for(self, given: Any) -> Any:
        """The seed to use where the model gives this one to a generator."""
        if given is None:
            self._unseeded += 1
            return whole_seed(self.seed, self._unseeded, "unseeded")
        if self._memory.vary_seeds and not isinstance(given, np.random.Generator):
            return whole_seed(self.seed, 0, _in_words(given))
        return given

    def watch(self, generator: Any, given: Any, call: str, caller: FrameType) -> None:
        """Take note that the model has just seeded a generator."""
        if generator is not given and len(self._seeded) < _MOST_WATCHED:
            how = "" if given is None else f"at {_in_words(given)}, by {call} at {_place(caller)}"
            self._seeded[id(generator)] = _Seeded(generator, how, fingerprint(generator))

    def _seed_globals(self) -> None:
        _seed_python(_PYTHON, self.seed)
        _seed_numpy(self.seed)

    def _drew(self) -> bool:
        if has_drawn(self._streams) or self._seeded or self._unseeded:
            return True
        if self._memory.speaks_of_seeds:
            return True
        following = (_PYTHON.random(), _NUMPY.random())
        self._seed_globals()
        return following != (_PYTHON.random(), _NUMPY.random())

    def _patch_draws(self, patches: Patches) -> None:
        stand_ins = dict(_BY_ORIGINAL)
        for (holder, name), stand_in in self._draws.items():
            stand_ins[getattr(holder, name)] = stand_in
            patches.set(holder, name, stand_in)
        for slot in self._memory.imported:
            if _is_of_random(slot.get()) and slot.get() in stand_ins:
                patches.fill(slot, stand_ins[slot.get()])

    def _seed_outside(self, label: str) -> bytes:
        generator, seed = self._memory.outside[label], whole_seed(self.seed, 0, label)
        reseed(generator, seed)
        return fingerprint(generator)

    def _drew_outside(self, seeded: dict[str, bytes]) -> bool:
        drew = False
        for label, generator in self._memory.outside.items():
            if fingerprint(generator) != seeded[label] and id(generator) not in self._seeded:
                drew = True
                tell(
                    f"The generator {label} was made outside the model, so workers would get "
                    "copies that draw alike. desim has seeded it anew for each replication. Make "
                    "it inside the model from an argument called seed, or use sim.streams[NAME]."
                )
        return drew

    def _check_seeds(self) -> None:
        seeded = self._seeded.values()
        used = [each for each in seeded if fingerprint(each.generator) != each.fingerprint]
        if how := self._log.common(self.seed, [each for each in used if each.how]):
            tell(Note.warning(FIXED_SEED, f"The model fixes its seed {how}, {_FIXED_ADVICE}"))
        if self._log.ahead is not None:
            unused = {id(each.generator) for each in seeded} - {id(each.generator) for each in used}
            made = [each.generator for each in used]
            generators = [_PYTHON, _NUMPY, *self._memory.outside.values(), *made][:_MOST_COMPARED]
            self._log.ahead.append(
                [b"" if id(each) in unused else numbers_ahead(each) for each in generators]
            )


@contextmanager
def held(again: bool = False) -> Iterator[None]:
    """Take over the global generators, and give them back as they were.

    Each replication does this. Around many replications, it saves their doing it one by one.
    """
    if _thread.holding and not again:
        yield
        return
    with _lock, Patches() as patches:
        was_holding, _thread.holding = _thread.holding, True
        states = [(generator, state_of(generator)) for generator in (_PYTHON, _NUMPY)]
        try:
            for (holder, name), stand_in in _STAND_INS.items():
                patches.set(holder, name, stand_in)
            yield
        finally:
            _thread.holding = was_holding
            for generator, state in states:
                set_state(generator, state)


# A module that is first imported during a replication keeps these, so they work outside one too.
@wraps(_seed_python)
def _watched_seed(self: random.Random, a: Any = None, version: int = 2) -> None:
    caller = sys._getframe(1)
    while caller.f_globals.get("__name__") in ("random", __name__) and caller.f_back:
        caller = caller.f_back
    is_pythons_own = caller.f_globals.get("__name__") in sys.stdlib_module_names
    replication = _thread.replication
    if replication is None or is_pythons_own:
        _seed_python(self, a, version)
        return
    _seed_python(self, replication.seed_for(a), version)
    replication.watch(self, a, "random.seed" if self is _PYTHON else "random.Random", caller)


def _watched_global_seed(a: Any = None, version: int = 2) -> None:
    _watched_seed(_PYTHON, a, version)


@wraps(_seed_numpy)
def _watched_numpy_seed(seed: Any = None) -> None:
    replication = _thread.replication
    if replication is None:
        _seed_numpy(seed)
        return
    _seed_numpy(replication.seed_for(seed))
    replication.watch(_NUMPY, seed, "np.random.seed", sys._getframe(1))


@wraps(_default_rng)
def _watched_default_rng(seed: Any = None) -> Any:
    replication = _thread.replication
    if replication is None:
        return _default_rng(seed)
    generator = _default_rng(replication.seed_for(seed))
    replication.watch(generator, seed, "default_rng", sys._getframe(1))
    if replication.wrap is None or type(generator) is not np.random.Generator:
        return generator
    return replication.wrap(generator.bit_generator)


def _watched_class(original: type) -> type:
    """A class that makes the original's instances, and passes for it in ``isinstance``."""

    class Watching(type):
        def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
            if cls is not stand_in:  # A subclass that was defined during a replication.
                return super().__call__(*arguments, **keywords)
            replication = _thread.replication
            given = arguments[0] if arguments else keywords.pop("seed", None)
            if replication is None:
                return original(given, *arguments[1:], **keywords)
            seed = given if given is None else replication.seed_for(given)
            generator = original(seed, *arguments[1:], **keywords)
            replication.watch(generator, keywords.get("key", given), name, sys._getframe(1))
            return generator

        def __instancecheck__(cls, value: Any) -> bool:
            return cls.__subclasscheck__(type(value))

        def __subclasscheck__(cls, kind: type) -> bool:
            return type.__subclasscheck__(original if cls is stand_in else cls, kind)

    name = original.__name__
    stand_in = Watching(name, (original,), {"__doc__": original.__doc__})
    return stand_in


def _entropy(bits: int) -> int:
    """What NumPy takes from the system for a generator or ``SeedSequence`` with no seed."""
    if _thread.replication is None:
        return random.SystemRandom().getrandbits(bits)
    return int(_thread.replication.seed_for(None))


_STAND_INS: dict[tuple[Any, str], Any] = {
    (random, "seed"): _watched_global_seed,
    (random.Random, "seed"): _watched_seed,
    (np.random, "seed"): _watched_numpy_seed,
    (np.random, "default_rng"): _watched_default_rng,
    (np.random.bit_generator, "randbits"): _entropy,
    **{(np.random, name): _watched_class(getattr(np.random, name)) for name in _SEEDED_CLASSES},
}
_BY_ORIGINAL = {getattr(*place, None): stand_in for place, stand_in in _STAND_INS.items()}


def _is_of_random(value: Any) -> bool:
    if value is _default_rng or value is _seed_numpy:
        return True
    if isinstance(value, type):
        return value in _BY_ORIGINAL
    owner = getattr(value, "__self__", None) if callable(value) else None
    return owner is _PYTHON or owner is _NUMPY


def _in_words(seed: Any) -> str:
    seed = getattr(seed, "seed_seq", seed)
    if isinstance(seed, np.random.SeedSequence):
        return f"{seed.entropy} (child {'.'.join(map(str, seed.spawn_key))})".removesuffix(
            " (child )"
        )
    return str(seed)


def _place(caller: FrameType) -> str:
    frame: FrameType | None = caller
    while frame is not None and not is_users(frame.f_globals.get("__name__", "")):
        frame = frame.f_back
    frame = frame or caller
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}"
