"""The convexity analyser against one linprog call for each of the paper's linear programmes.

Both make ten estimates of 100 directions. The analyser's time is measured whole, with its set-up,
posterior updates and witnesses. The plain programmes are timed on one direction of each estimate,
and that time is multiplied by 100.
"""

import time

import numpy as np
from timing import best_times

from desim.analysis.convexity import ConvexCone, ConvexityAnalyzer, random_lines
from desim.analysis.convexity._plain import plain_steps
from desim.optimizers import Box

ESTIMATES, DIRECTIONS = 10, 100
METHODS = ["conditional", "plain", "change-of-measure", "acceptance-rejection"]


def observe(points, noise):
    """Ten batches of ‖x‖² with noise, the first large enough for an estimate."""
    rng, size = np.random.default_rng(0), len(points)
    values = (points**2).sum(axis=1) + rng.normal(0, noise, (2 * size + ESTIMATES - 1, size))
    return np.split(values, range(2 * size, len(values)))


def analyse(points, batches, method="conditional", samples=DIRECTIONS):
    analyzer = ConvexityAnalyzer(points)
    for batch in batches:
        analyzer.add(batch)
        result = analyzer.estimate(method, samples)
    return result


def plain_seconds(points, batches, noise):
    """Also checks that the cone gives the same steps."""
    rng, cone, seconds = np.random.default_rng(1), ConvexCone(points), 0.0
    for count in range(1, ESTIMATES + 1):
        values = np.vstack(batches[:count])
        direction = rng.normal(0, noise / np.sqrt(values.size), len(points))
        began = time.process_time()
        steps = plain_steps(points, values.mean(axis=0), direction)
        seconds += time.process_time() - began
        assert np.allclose(np.ravel(cone.steps(values.mean(axis=0), direction)), steps, rtol=1e-4)
    return seconds * DIRECTIONS


def compare(name, points, noise):
    batches = observe(points, noise)
    fast = best_times({"cone": lambda: analyse(points, batches)}, rounds=2)["cone"]
    slow, probability = plain_seconds(points, batches, noise), analyse(points, batches).probability
    print(f"{name:<30}{probability:>12.2f}{fast:>12.2f}{slow:>12.0f}{slow / fast:>10,.0f}")


def efficiencies(points, noise):
    batches = observe(points, noise)
    print(f"\n{'Method, 3 dimensions':<30}{'probability':>12}{'half-width':>12}{'efficiency':>12}")
    for method in METHODS:
        result = analyse(points, batches, method, 1000)
        efficiency = 1 / np.mean([1 / each.efficiency for each in result.history])
        print(
            f"{method:<30}{result.probability:>12.3f}{result.half_width:>12.3f}{efficiency:>12.1e}"
        )


if __name__ == "__main__":
    scattered = np.random.default_rng(0).uniform(-1, 1, (100, 3))
    print(f"{'Design':<30}{'probability':>12}{'analyser s':>12}{'linprog s':>12}{'ratio':>10}")
    # The noise leaves the answer open. Where lines miss the cone, both sides stop early.
    compare("93 points in 30 dimensions", random_lines(Box(-10, 10, size=30)), 0.05)
    compare("100 points in 3 dimensions", scattered, 0.2)
    efficiencies(scattered, 0.2)
