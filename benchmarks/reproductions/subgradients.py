"""Atlason, Epelman and Henderson (2003), section 6: three subgradients of a service level."""

import itertools

import numpy as np
from matplotlib.patches import Ellipse
from scipy.stats import f

import desim
from desim import Constraint, Offered, OnTime, Roster, Shift
from desim.analysis.figures import BLUE, GREY, ORANGE
from desim.gradients import ServiceRateIPA, ServiceRateLR
from desim.optimizers import Box
from desim.server_pool.kernel import Jobs, pool_trace
from reproductions.shared import cached, panels, picture, table

FIRST = [10, 15, 20, 25, 30]
SECOND = [22, 28, 34, 40]
ARROW = 1.5
BATCHES = 15
DAYS = 20  # In each batch.
ROSTER = Roster([Shift(0, 30), Shift(30), Shift(0)])  # The first period, the second, and both.
ARRIVALS = desim.PoissonArrivals(2 * (1 - np.abs((np.arange(60) + 0.5) / 60 - 0.65)))
GRADIENTS = {
    "likelihood ratio": ServiceRateLR(ROSTER, mean_work=15, centred=False),
    "likelihood ratio, centred": ServiceRateLR(ROSTER, mean_work=15),
    "smoothed IPA": ServiceRateIPA(ROSTER, arrivals=ARRIVALS),
}


def centre(sim, x):
    agents = desim.ServerPool(sim, x, ROSTER)
    jobs = calls(sim.streams)
    for time, work in zip(jobs.time.tolist(), jobs.work.tolist(), strict=True):
        yield sim.at(time)
        agents.serve(work)


def calls(streams):
    time = ARRIVALS.times(streams["arrivals"])
    work = streams["work"].exponential(15, time.size)
    return Jobs(time, np.zeros(time.size, np.int64), work, np.full(time.size, np.inf))


class TwoPeriods(desim.Model):
    has_kernel = True

    def build(self, sim, x):
        sim.process(centre(sim, x))

    def run_kernel(self, x, streams):
        return pool_trace(ROSTER, x, calls(streams))


PROBLEM = desim.Problem(
    TwoPeriods(),
    space=Box(0, 99, size=3, integer=True),
    costs=[1, 1, 2],
    measures={
        "prompt": OnTime(ROSTER, 1.5, periods=[30, 60]),
        "calls": Offered(ROSTER, periods=[30, 60]),
    },
    constraints=[Constraint("prompt", per="calls", at_least=0.8)],
)


def shifts(first, second):
    """As many agents as can stay for both periods do."""
    both = min(first, second)
    return np.array([first - both, second - both, both])


@cached
def estimates(first, second, batches, days):
    """The on-time calls of period 2, and each method's subgradient with a row for each batch."""
    runner = desim.Runner(PROBLEM)
    x = shifts(first, second)
    plans = [x, shifts(first + 1, second), shifts(first, second + 1)]
    samples = runner.evaluate_many(plans, range(batches * days))
    prompt = np.array(
        [each.measures["prompt"].reshape(batches, -1).mean(axis=1) for each in samples]
    )
    found = {"finite differences": (prompt[1:] - prompt[0]).T} | {name: [] for name in GRADIENTS}
    for batch in range(batches):
        numbers = range(batch * days, (batch + 1) * days)
        taken = {}  # Both likelihood ratios read one sample.
        for name, gradient in GRADIENTS.items():
            if type(gradient) not in taken:
                taken[type(gradient)] = runner.evaluate(x, numbers, gradient)
            found[name].append(gradient.margins(PROBLEM, x, taken[type(gradient)]).gains[0, :2])
    return prompt[0].mean(), {name: np.array(rows) for name, rows in found.items()}


def draw(ax, point, rows):
    """An arrow for the mean of the rows, with Hotelling's 95% region about its tip."""
    count = len(rows)
    tip = point + ARROW * rows.mean(axis=0)
    ax.annotate(
        "", tip, point, arrowprops={"arrowstyle": "->", "color": BLUE, "shrinkA": 0, "shrinkB": 0}
    )
    variances, directions = np.linalg.eigh(np.cov(rows.T) / count)
    reach = 2 * (count - 1) / (count - 2) * f.ppf(0.95, 2, count - 2)
    width, height = 2 * ARROW * np.sqrt(reach * np.maximum(variances, 0))
    angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
    ax.add_patch(Ellipse(tip, width, height, angle=angle, color=ORANGE, fill=False, linewidth=0.8))


def section():
    points = list(itertools.product(FIRST, SECOND))
    levels, found = zip(*(estimates(*point, BATCHES, DAYS) for point in points), strict=True)
    heights = np.reshape(levels, (len(FIRST), len(SECOND))).T
    truth = np.array([each["finite differences"] for each in found]).mean(axis=1)
    figure, axes = panels(2, 2, 7.6, sharex=True, sharey=True)
    rows = []
    for ax, name in zip(axes.flat, found[0], strict=True):
        ax.clabel(ax.contour(FIRST, SECOND, heights, 7, colors=GREY, linewidths=0.5), fontsize=7)
        for point, each in zip(points, found, strict=True):
            draw(ax, np.array(point), each[name])
        ax.set(title=name, xlim=(8, 34), ylim=(20, 43), aspect="equal")
        batches = np.array([each[name] for each in found])
        error = np.sqrt(batches.var(axis=1, ddof=1).sum(axis=1) / BATCHES).mean()
        distance = np.linalg.norm(batches.mean(axis=1) - truth, axis=1).mean()
        rows.append([name, f"{error:.2f}", f"{distance:.2f}"])
    figure.supxlabel("agents in period 1", fontsize="medium")
    figure.supylabel("agents in period 2", fontsize="medium")
    header = ["Method", "Mean standard error, in calls", "Mean distance from finite differences"]
    return f"""\
## Subgradients of a service level: Atlason, Epelman and Henderson (2003)

A call centre has two periods of 30 minutes. The contours are the calls of the second period that
are answered within 90 seconds. Each arrow estimates how many more there are with one more agent in
either period, drawn {ARROW} times as long, and the ellipse at its tip is a 95% confidence region.

{picture(figure, "subgradients", "Grids of subgradients with confidence ellipses, by four methods")}

{table(header, rows)}

**The same:** finite differences and smoothed IPA are precise, and the likelihood ratio is not. It
also credits agents of period 1 where there are plenty already, because it takes faster service for
more agents. Smoothed IPA departs from the differences most where period 1 has few agents.

**Different:** we take {len(points)} points and {BATCHES * DAYS} days, where the paper takes every
point and 999, so our ellipses are about {np.sqrt(999 / (BATCHES * DAYS)):.1f} times as wide. All
points share the same days, so their errors are alike. The centred likelihood ratio, which subtracts
the mean count before it multiplies by the score, is desim's default and not in the paper.
"""
