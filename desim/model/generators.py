"""Reading, setting and comparing the states of Python's and NumPy's random generators."""

from __future__ import annotations

import copy
import hashlib
import pickle
import random
from typing import Any

import numpy as np
from numpy.random import BitGenerator, Generator, RandomState, SeedSequence

GENERATORS = (Generator, RandomState, random.Random, BitGenerator, SeedSequence)
_AHEAD = 2**15  # Draws. Two runs on one stream of numbers seldom end farther apart than this.
_TELLING_BYTES = 16


def is_generator(value: Any) -> bool:
    """Return whether this is a source of random numbers that has a state."""
    return issubclass(type(value), GENERATORS) and not isinstance(value, random.SystemRandom)


def state_of(generator: Any) -> Any:
    """Return all that decides the generator's next numbers, and its next children."""
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, RandomState):
        return generator.get_state(legacy=False)
    if isinstance(generator, SeedSequence):
        return generator.state
    bits = _bits(generator)
    if isinstance(bits.seed_seq, SeedSequence):
        return bits.state, bits.seed_seq.state
    return bits.state, None


def set_state(generator: Any, state: Any) -> None:
    """Put a generator back to what ``state_of`` gave."""
    if isinstance(generator, random.Random):
        generator.setstate(state)
    elif isinstance(generator, RandomState):
        generator.set_state(state)
    elif isinstance(generator, SeedSequence):
        SeedSequence.__init__(generator, **state)
    else:
        bits = _bits(generator)
        bits.state, sequence = state
        if sequence is not None:
            set_state(bits.seed_seq, sequence)


def reseed(generator: Any, seed: int) -> None:
    """Seed a generator in place, since the model may hold it anywhere."""
    if isinstance(generator, random.Random | RandomState):
        generator.seed(seed)
    elif isinstance(generator, SeedSequence):
        SeedSequence.__init__(generator, seed)
    else:
        bits = _bits(generator)
        bits.state = type(bits)(seed).state
        if isinstance(bits.seed_seq, SeedSequence):
            reseed(bits.seed_seq, seed)


def fingerprint(generator: Any) -> bytes:
    """Return a few bytes that two generators share only if their states are equal."""
    return hashlib.sha1(pickle.dumps(state_of(generator)), usedforsecurity=False).digest()


def numbers_ahead(generator: Any) -> bytes:
    """Return the raw numbers that a generator would give next, and leave it as it is."""
    if isinstance(generator, SeedSequence):
        return b""
    if isinstance(generator, random.Random):
        twin = random.Random()
        twin.setstate(random.Random.getstate(generator))
        return twin.randbytes(4 * _AHEAD)
    return bytes(np.asarray(copy.deepcopy(_bits(generator)).random_raw(_AHEAD)).tobytes())


def overlap(first: bytes, second: bytes) -> bool:
    """Return whether two results of ``numbers_ahead`` are stretches of one stream."""
    if not first or not second:
        return False
    return first[:_TELLING_BYTES] in second or second[:_TELLING_BYTES] in first


def _bits(generator: Any) -> Any:
    if isinstance(generator, RandomState):
        return generator._bit_generator
    if isinstance(generator, Generator):
        return generator.bit_generator
    return generator
