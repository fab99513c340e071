"""Nelson (2015): the error of a steady-state mean against the deletion point, for AR(1)."""

import numpy as np
from scipy.signal import lfilter

from desim.analysis.figures import BLUE, GREEN, GREY, ORANGE
from desim.analysis.steady_state import initial_bias_test, mser, mser_curve, steady_state_mean
from reproductions.shared import cached, panels, picture, table

PHI = 0.9
FIRST = 30.0  # The value before the run; the mean is 0, and the innovations have variance 1.
LENGTH = 500
RUNS = 1000


def series(runs):
    noise = np.random.default_rng(0).standard_normal((runs, LENGTH))
    return lfilter([1], [1, -PHI], noise) + FIRST * PHI ** np.arange(1, LENGTH + 1)


@cached
def choices(runs):
    """For each run: what MSER deletes, what desim deletes, and the test's p-value."""
    return np.array(
        [(mser(y), steady_state_mean(y).deleted, initial_bias_test(y)) for y in series(runs)]
    )


def section():
    runs = series(RUNS)
    points = np.arange(LENGTH // 2 + 1)
    kept = LENGTH - points
    squared = (np.cumsum(runs[:, ::-1], axis=1)[:, ::-1][:, points] / kept) ** 2
    formula = (FIRST**2 * PHI ** (2 * points + 2) / kept**2 + 1 / kept) / (1 - PHI) ** 2
    scaled = np.mean([mser_curve(y) for y in runs], axis=0) * (1 - PHI**2) / (1 - PHI) ** 2
    by_mser, by_desim, p_values = choices(RUNS).T
    best = int(squared.mean(axis=0).argmin())

    figure, (left, right) = panels(1, 2, 3.2, sharex=True)
    left.plot(points, formula, color=GREY, linewidth=4, alpha=0.5, label="Nelson's formula")
    left.plot(points, squared.mean(axis=0), color=BLUE, label="measured")
    left.plot(points, scaled, color=GREEN, label="mean of MSER, scaled")
    left.axvline(np.median(by_mser), color=ORANGE, label="MSER's median choice")
    left.set(xlabel="observations deleted", ylabel="mean squared error", ylim=(0, None))
    left.legend(frameon=False, loc="lower right")
    right.hist(by_mser, np.arange(0, points[-1] + 5, 5), color=ORANGE)
    right.axvline(best, color=BLUE, label="least measured error")
    right.set(xlabel="observations that MSER deletes", ylabel="runs")
    right.legend(frameon=False)

    def row(name, deleted):
        deleted = np.broadcast_to(deleted, RUNS).astype(int)
        return [
            name,
            f"{np.median(deleted):.0f}",
            f"{squared[np.arange(RUNS), deleted].mean():.3f}",
        ]

    rows = [
        row("None", 0),
        row("The best fixed number, known only in hindsight", best),
        row("MSER", by_mser),
        row("`steady_state_mean`: MSER, as far as a test shows a warm-up", by_desim),
    ]
    return f"""\
## Deleting a warm-up: Nelson (2015)

Deleting the first d values of a run lessens the bias from its start, and adds variance. For an
autoregressive process of order one, Nelson gives the mean squared error as a formula in d, and
shows that the MSER statistic is proportional to it on average. Here are {RUNS:,} runs of {LENGTH}
values, with correlation {PHI} and innovations of variance 1, which start {FIRST:g} above their
mean.

{picture(figure, "warm-up", "Mean squared error against the deletion point, and MSER's choices")}

{table(["Deletion", "Median deleted", "Mean squared error"], rows)}

**The same:** the measured error follows the formula, the scaled MSER follows both, and its choices
gather near its minimum.

**Different:** the slides give no settings for this example, so these are ours. desim also
[asks for evidence](steady-state.md) of a warm-up before it deletes; its test for initial bias finds
this one in {np.mean(p_values < 0.05):.0%} of the runs.
"""
