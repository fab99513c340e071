"""Jian and Henderson, section 8: the probability of convexity, iteration by iteration."""

import time

import numpy as np

from desim.analysis.convexity import analyze_convexity, random_lines
from desim.analysis.figures import BLUE, GREEN, GREY, ORANGE
from desim.optimizers import Box
from desim.studies.convexity_examples import example
from reproductions.shared import cached, panels, picture, table

ITERATIONS = 100
SAMPLES = 100
AMBULANCE_ITERATIONS = 15
METHODS = {
    "plain": GREY,
    "change-of-measure": ORANGE,
    "acceptance-rejection": GREEN,
    "conditional": BLUE,
}
BOWLS = {"bowl-1": "x² in one dimension", "bowl-30": "‖x‖² in 30, with less noise"}
SEED = 0


def subject(name, iterations):
    """What to analyse, its points, and the replications that give so many estimates."""
    if name == "linear-5":
        points = random_lines(Box(-1, 1, size=5), seed=SEED)
        total = len(points) + iterations
        return np.random.default_rng(SEED).normal(0, 0.01, (total, len(points))), points, total
    chosen = example(name)
    points = chosen.design(SEED)
    total = len(points) + iterations
    return chosen.source(points, total, SEED), points, total


@cached
def history(name, method, iterations):
    """For each iteration: the probability, its bounds, the seconds and the efficiency."""
    source, points, total = subject(name, iterations)
    stamps = []
    result = analyze_convexity(
        source,
        points,
        replications=total,
        every=1,
        method=method,
        samples=SAMPLES,
        seed=SEED,
        callback=lambda result: stamps.append(time.process_time()),
    )
    seconds = np.diff(stamps, prepend=np.nan)  # The first includes the set-up.
    columns = [(each.probability, each.low, each.high, each.efficiency) for each in result.history]
    return np.column_stack([columns, seconds]).T, result.verdict


def draw_probability(ax, columns, colour, label):
    probability, low, high, *_ = columns
    iterations = np.arange(1, len(probability) + 1)
    ax.fill_between(iterations, low, high, color=colour, alpha=0.15, linewidth=0)
    ax.plot(iterations, probability, color=colour, linewidth=1, label=label)
    ax.set(ylim=(-0.03, 1.03))


def estimators():
    figure, axes = panels(2, 3, 5.4, sharex=True)
    rows = []
    for (name, title), (left, middle, right) in zip(BOWLS.items(), axes, strict=True):
        for method, colour in METHODS.items():
            columns, _ = history(name, method, ITERATIONS)
            probability, _, _, efficiency, seconds = columns
            finite = np.where(np.isfinite(efficiency), efficiency, np.nan)
            draw_probability(left, columns, colour, method)
            middle.plot(1000 * seconds, color=colour, linewidth=1)
            right.semilogy(finite, color=colour, linewidth=1)
            times = f"{1000 * np.nanmedian(seconds):.1f}"
            rows.append(
                [
                    title,
                    f"`{method}`",
                    f"{probability[-1]:.2f}",
                    times,
                    f"{np.nanmedian(finite):.0e}",
                ]
            )
        left.set(ylabel=title)
    for ax, title in zip(axes[0], ["probability", "milliseconds", "efficiency"], strict=True):
        ax.set_title(title)
    figure.supxlabel("iteration", fontsize="medium")
    axes[0, 0].legend(frameon=False, fontsize="small")
    header = ["Function", "Estimator", "Last probability", "Median ms", "Median efficiency"]
    return figure, table(header, rows)


def others():
    groups = {
        "−‖x‖²": {f"dome-{size}": f"{size} dimensions" for size in (3, 5, 10)},
        "a linear function": {"linear": "1 dimension", "linear-5": "5 dimensions"},
        "ambulances": {"unit-square-1": "one base", "unit-square-2": "two bases"},
    }
    figure, axes = panels(1, 3, 2.9, sharey=True)
    for ax, (title, members) in zip(axes, groups.items(), strict=True):
        iterations = AMBULANCE_ITERATIONS if title == "ambulances" else ITERATIONS
        for (name, label), colour in zip(members.items(), [BLUE, ORANGE, GREEN], strict=False):
            draw_probability(ax, history(name, "conditional", iterations)[0], colour, label)
        ax.set(title=title, xlabel="iteration")
        ax.legend(frameon=False, loc="center right")
    axes[0].set_ylabel("probability")
    return figure


def section():
    figure, numbers = estimators()
    noisy = history("bowl-30-noisy", "conditional", ITERATIONS)[0][0].max()
    linear = history("linear-5", "conditional", ITERATIONS)[0][0].max()
    return f"""\
## The probability of convexity: Jian and Henderson

Each iteration observes a noisy function once more at three points on each of some random lines, and
estimates the posterior probability that it is [convex](convexity.md) there. Efficiency is one over
the product of a sample's variance and its time; its line breaks where all samples agree. As in the
paper there are {ITERATIONS} iterations of {SAMPLES} samples. The lines are those of seed {SEED}.

{picture(figure, "convexity", "Probability, time and efficiency by iteration, for four estimators")}

{numbers}

{picture(others(), "not-convex", "The probability for domes, linear functions and ambulances")}

**The same:** for the bowls the probability climbs to 1. Conditional Monte Carlo has the least
variance, and in one dimension by far the highest efficiency. Change of measure is erratic. For
−‖x‖² and for a linear function the probability stays near 0; in five dimensions the linear one
never passes {linear:.3f}. Response time is convex for one ambulance base and not for two.

**Different:**

- The 30-dimensional bowl needs less noise than printed. With the paper's, a fifth of the value, the
  probability never passes {noisy:.3f}; above, the standard deviation is 10,000 times smaller.
- The ambulance example with two bases adds a chosen line, on which the bases trade places, since
  random lines often miss the bump. It has {AMBULANCE_ITERATIONS} iterations, and three bases are
  left out.
- An iteration takes milliseconds, where the paper's took 80 seconds to 6 minutes in 30 dimensions,
  because desim solves no linear programme for a sample. So reusing samples saves nothing here: the
  two estimators that do are less efficient than the plain one, where the paper finds them more.
- Change of measure is capped at 1, and the paper's estimates can pass it.
"""
