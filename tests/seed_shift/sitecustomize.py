"""Shifts every seed by DESIM_SEED_SHIFT. Python runs this at its start, and so do its workers."""

import functools
import os
import random

import numpy as np

SHIFT = int(os.environ["DESIM_SEED_SHIFT"])
FAR = 1_000_003 * SHIFT  # So that seeds 0 to 39 do not become 1 to 40.


def shifted(seed):
    return int(seed) + FAR if isinstance(seed, int | np.integer) else seed


def shift_libraries():
    default_rng, seed_python = np.random.default_rng, random.Random.__init__

    @functools.wraps(default_rng)
    def shifted_rng(seed=None):
        return default_rng(shifted(seed))

    @functools.wraps(seed_python)
    def shifted_init(self, x=None):
        seed_python(self, shifted(x))

    np.random.default_rng = shifted_rng
    random.Random.__init__ = shifted_init


def shift_desim():
    from desim.model import seeding
    from desim.randomness import streams

    words = streams._words
    streams._words = lambda name: (*words(name), SHIFT)
    seeding.whole_seed.__defaults__ = (str(SHIFT),)


shift_libraries()  # First, since desim takes note of these functions as it is imported.
shift_desim()
