import numpy as np
import pytest

from desim import Problem
from desim.gradients import Gradient
from desim.randomness.streams import Streams


class Known(Gradient):
    def __init__(self, function):
        self.function = function

    def replicate(self, problem, x, seed, replication):
        gradient = self.function(x, Streams(seed, replication))
        return problem.outcome(problem.run(x, seed, replication), gradient)


@pytest.fixture
def known():
    """A gradient from a function of (x, streams)."""
    return Known


@pytest.fixture
def bowl():
    """The squared distance to a noisy target, which is least at the target's projection."""

    def make(target, space, *, noise=0.1, unit=1.0, gradient=True, **options):
        def offset(x, streams):
            return (x - target) / unit - noise * streams["noise"].standard_normal(len(x))

        slope = Known(lambda x, streams: 2 * offset(x, streams) / unit) if gradient else None
        return Problem.from_function(
            lambda x, streams: np.sum(offset(x, streams) ** 2), space, gradient=slope, **options
        )

    return make
