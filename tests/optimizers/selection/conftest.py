import pytest

from desim import Constraint, Problem
from desim.optimizers import Box


@pytest.fixture
def ladder():
    """Makes a problem whose decision picks one of ``means``, with noise of its own."""

    def make(means, sigma=1.0, **options):
        def run(x, streams):
            return means[x[0]] + sigma * streams[f"noise {x[0]}"].normal()

        return Problem.from_function(run, Box(0, len(means) - 1, integer=True), **options)

    return make


@pytest.fixture
def service():
    """Makes a problem in which x costs x and serves the share ``levels[x]`` of 30 to 50 calls."""

    def make(levels, bound=0.8, **options):
        def run(x, streams):
            rng = streams[f"calls {x[0]}"]
            calls = rng.integers(30, 51)
            return {"value": x[0], "calls": calls, "served": rng.binomial(calls, levels[x[0]])}

        return Problem.from_function(
            run,
            Box(0, len(levels) - 1, integer=True),
            measures=["calls", "served"],
            constraints=[Constraint("served", per="calls", at_least=bound)],
            **options,
        )

    return make
