import numpy as np
import pytest
from scipy.signal import lfilter


@pytest.fixture
def ar1():
    """AR(1) about a mean of 5, started 20 above it."""
    return lambda rng, m, phi=0.9: 5 + lfilter([1], [1, -phi], rng.normal(size=m), zi=[20])[0]


@pytest.fixture
def waits():
    """M/G/1 waits by Lindley's recursion, with Erlang-2 service. At load 0.8 the mean is 2.4."""

    def run(rng, m, load=0.8):
        walk = np.cumsum(rng.gamma(2, load / 2, m) - rng.exponential(1, m))
        return walk - np.minimum(np.minimum.accumulate(walk), 0)

    return run
