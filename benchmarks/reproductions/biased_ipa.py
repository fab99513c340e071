"""Eckman and Henderson (2020), sections 3 and 5: descent with a biased gradient."""

import numpy as np

import desim
from desim.analysis.figures import BLUE, GREEN, GREY, ORANGE
from desim.models import ambulance
from desim.optimizers import FixedSamplePath, Search
from reproductions.shared import cached, panels, picture

PROBLEM = ambulance.example("two-bases")
CORNERS = [(0.0, 0.0), (0.0, 20.0), (20.0, 0.0), (20.0, 20.0)]
COLOURS = [BLUE, ORANGE, GREEN, "#7b4fa3"]
PATHS = 10
STEPS = 60
STEP = 0.5
SLICE_SPACING = 0.05
GRID = 11
GRID_WEEKS = 4
SCORING_WEEKS = 8


@cached
def descent(corner, path, steps):
    method = FixedSamplePath(step=STEP, starts=[corner])
    with Search(PROBLEM, method, budget=steps * PROBLEM.gradient.cost(PROBLEM), seed=path) as run:
        return np.array([corner, *(step.x for step in run)])


def values(points, numbers, seed=0):
    with desim.Runner(PROBLEM, seed=seed) as runner:
        return np.array([sample.values for sample in runner.evaluate_many(points, numbers)])


@cached
def diagonal(spacing):
    along = np.arange(0, 20 + spacing / 2, spacing).clip(0, 20)
    return along, values([(x, x) for x in along], range(1))[:, 0]


@cached
def surface(size, weeks):
    """The first week is the sample path of seed 0."""
    axis = np.linspace(0, 20, size)
    return axis, values([(x, y) for y in axis for x in axis], range(weeks)).reshape(size, size, -1)


@cached
def scores(paths, steps, weeks):
    """The ends of all descents and, last, the best base, on weeks that no descent has seen."""
    ends = [descent(corner, path, steps)[-1] for corner in CORNERS for path in range(paths)]
    return values([*ends, (9.5, 9.5)], range(weeks), seed=paths)


def section():
    axis, weeks = surface(GRID, GRID_WEEKS)
    along, path = diagonal(SLICE_SPACING)
    figure, (left, middle, right) = panels(1, 3, 3.4)
    left.plot(along, path, ".", color=BLUE, markersize=2)
    left.set(title="one week, along the diagonal", xlabel="x₁ = x₂", ylabel="minutes of response")
    for ax, heights in [(middle, weeks[..., 0]), (right, weeks.mean(axis=2))]:
        ax.contour(axis, axis, np.log(heights), 12, colors=GREY, linewidths=0.5)
        ax.plot(15, 15, "k^")
        ax.set(xlabel="x₁", ylabel="x₂", aspect="equal")
    middle.set_title("four descents on that week")
    right.set_title(f"the ends of {PATHS * len(CORNERS)} descents")
    ends = np.array([[descent(c, path, STEPS)[-1] for path in range(PATHS)] for c in CORNERS])
    for corner, colour, points in zip(CORNERS, COLOURS, ends, strict=True):
        middle.plot(*descent(corner, 0, STEPS).T, ".-", color=colour, markersize=3, linewidth=0.8)
        right.plot(*points.T, ".", color=colour)
    *found, best = scores(PATHS, STEPS, SCORING_WEEKS)
    excess = desim.Estimate.ratio(np.mean(found, axis=0) - best, best)
    distance = np.linalg.norm(ends - 9.5, axis=2)
    centre = ends.mean(axis=(0, 1))
    drawn = picture(
        figure, "biased-ipa", "A slice through a sample path, and descents on such paths"
    )
    return f"""\
## A biased gradient: Eckman and Henderson (2020)

One ambulance base is fixed at (15, 15), and a second is to be placed so that a week's total
response time is least. A small move can hand a call to the other ambulance, so each sample path has
jumps and its [IPA gradient](gradients.md) is biased. The paper descends on one fixed week all the
same: {STEPS} steps of length {STEP} from each corner, on each of {PATHS} weeks. That is
`FixedSamplePath`.

{drawn}

**The same:** the slice is rough, and smoothest near (15, 15), where it hardly matters which
ambulance goes. The descents pass over its dips and end near the centre: on average at
({centre[0]:.1f}, {centre[1]:.1f}), and all within {distance.max():.1f} of (9.5, 9.5). On
{SCORING_WEEKS} fresh weeks their response time is {excess:.1%} above that point's.

**Different:** the paper finds its minimum at (9, 10.5), and suspects noise; the model is symmetric
in the two coordinates. Our slice is sampled every {SLICE_SPACING} and not every 0.02, and our
contours come from an {GRID} × {GRID} grid, on the right with {GRID_WEEKS} weeks and not 40. They
are too coarse to show the local minima.
"""
