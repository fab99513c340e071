"""Seeding ``random`` and ``np.random`` for one replication, and seeing what spoils that."""

from __future__ import annotations

import hashlib
import pickle
import random
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from types import FrameType
from typing import Any

import numpy as np

from desim.model.patches import Patches
from desim.model.references import References, is_users
from desim.notes import Note, tell
from desim.randomness.pickling import global_generator
from desim.randomness.streams import Streams, has_drawn
from desim.trace import Trace

_SEED_RANGE = 2**31  # Half of what np.random.seed takes, so that a model may add to its seed.
_MOST_WATCHED = 200  # A model may make a generator for each customer.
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
    """What one model's replications have shown so far, in this process."""

    references: References
    vary_seeds: bool = False
    first_replication: int | None = None
    always_used: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        # What the model imported by name, such as default_rng, is out of a patch's sight.
        self.imported = [slot for slot in self.references.slots if _is_of_random(slot.get())]
        found = self.references.generators.items()
        self.outside = {k: v for k, v in found if v is not _PYTHON and v is not _NUMPY}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # It points into this process, so a worker makes its own.


@dataclass
class _Seeded:
    """A generator that the model has seeded, and its state just afterwards."""

    generator: Any
    how: str
    fingerprint: bytes


class Replication:
    """One replication of a model: its seeds, and what it does with them.

    Under a gradient calculator, ``wrap`` makes each generator that the model asks NumPy for from
    its bit generator, and ``draws`` stand in for functions of the global ones, by place.
    """

    def __init__(
        self,
        memory: Memory,
        streams: Streams,
        wrap: Callable[[Any], Any] | None = None,
        draws: Mapping[tuple[Any, str], Any] | None = None,
    ) -> None:
        self.seed = whole_seed(streams.seed, streams.replication)
        self.wrap = wrap
        self._draws = draws or {}
        self._memory = memory
        self._streams = streams
        self._seeded: dict[int, _Seeded] = {}
        self._unseeded = 0

    def run(self, simulate: Callable[[], Trace]) -> Trace:
        """Return the trace of ``simulate``, run with every generator seeded."""
        outer, outside = _thread.replication, self._memory.outside
        with held(again=outer is not None), Patches() as patches:
            self._patch_draws(patches)
            _thread.replication = None
            states = {label: _state(each) for label, each in outside.items()}
            seeded = {label: self._seed_outside(label) for label in outside}
            self._seed_globals()
            _thread.replication = self
            try:
                trace = simulate()
                self._check_seeds()
                trace.drew = self._drew_outside(seeded) or bool(trace.drew) or self._drew()
            finally:
                _thread.replication = outer
                for label, state in states.items():
                    _set_state(outside[label], state)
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
            self._seeded[id(generator)] = _Seeded(generator, how, _fingerprint(generator))

    def _seed_globals(self) -> None:
        _seed_python(_PYTHON, self.seed)
        _seed_numpy(self.seed)

    def _drew(self) -> bool:
        if has_drawn(self._streams) or self._seeded or self._unseeded:
            return True
        if not self._memory.references.names.isdisjoint(("seed", "replication")):
            return True  # It may make numbers of its own from those of its streams.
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
        if isinstance(generator, np.random.Generator):
            _set_state(generator, type(generator.bit_generator)(seed).state)
        else:
            generator.seed(seed)
        return _fingerprint(generator)

    def _drew_outside(self, seeded: dict[str, bytes]) -> bool:
        drew = False
        for label, generator in self._memory.outside.items():
            if _fingerprint(generator) != seeded[label] and id(generator) not in self._seeded:
                drew = True
                tell(
                    f"The generator {label} was made outside the model, so workers would get "
                    "copies that draw alike. desim has seeded it anew for each replication. Make "
                    "it inside the model from an argument called seed, or use sim.streams[NAME]."
                )
        return drew

    def _check_seeds(self) -> None:
        memory = self._memory
        for call in memory.references.fixed_seeds:
            _tell_fixed(f", by {call}")
        seeded = (each for each in self._seeded.values() if each.how and not memory.vary_seeds)
        used = {each.how for each in seeded if _fingerprint(each.generator) != each.fingerprint}
        if memory.first_replication is None:
            memory.first_replication = self.seed
            memory.always_used = used
        elif memory.first_replication != self.seed:
            memory.always_used &= used
            if memory.always_used:
                _tell_fixed(f" {min(memory.always_used)}")


def _tell_fixed(how: str) -> None:
    tell(Note.warning(FIXED_SEED, f"The model fixes its seed{how}, {_FIXED_ADVICE}"))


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
        states = [(generator, _state(generator)) for generator in (_PYTHON, _NUMPY)]
        try:
            for (holder, name), stand_in in _STAND_INS.items():
                patches.set(holder, name, stand_in)
            yield
        finally:
            _thread.holding = was_holding
            for generator, state in states:
                _set_state(generator, state)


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
}
_BY_ORIGINAL = {getattr(*place, None): stand_in for place, stand_in in _STAND_INS.items()}


def _is_of_random(value: Any) -> bool:
    if value is _default_rng or value is _seed_numpy:
        return True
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


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.bit_generator.state


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        generator.setstate(state)
    elif isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    else:
        generator.bit_generator.state = state


def _fingerprint(generator: Any) -> bytes:
    return pickle.dumps(_state(generator))
