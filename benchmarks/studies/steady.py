"""Steady-state intervals, of means and of rare events."""

from functools import partial

import numpy as np
from scipy.signal import lfilter

from desim import Estimate, Streams
from desim.analysis.steady_state import TimeWeighted, fixed_precision, mser, steady_state_mean
from studies.common import row, share


def ar1(length, streams):
    """Mean 0, correlation 0.9, and a start far above the mean."""
    return lfilter([1], [1, -0.9], streams["noise"].normal(size=length), zi=[20])[0]


def waits(length, streams, shape=1):
    """M/G/1 at load 0.8 with gamma service, from empty, by Lindley's recursion."""
    service = streams["service"].gamma(shape, 0.8 / shape, length)
    walk = np.append(0, np.cumsum(service - streams["gaps"].exponential(1, length)))
    return (walk - np.minimum.accumulate(walk))[:-1]


def in_system(length, streams):
    """The number in an M/M/1 queue at load 0.8, over ``length`` ticks of its uniformised chain."""
    walk = np.cumsum(np.where(streams["steps"].random(length) < 0.8 / 1.8, 1, -1))
    times = np.cumsum(streams["ticks"].exponential(1 / 1.8, length))
    return TimeWeighted(times, walk - np.minimum(np.minimum.accumulate(walk), 0))


def pollaczek_khinchine(shape):
    return 0.8**2 * (1 + 1 / shape) / (2 * (1 - 0.8))


def late(length, streams, limit):
    """Whether each wait in M/M/1 passes ``limit``."""
    return waits(length, streams) > limit


def sparse(length, streams, chance):
    return streams["events"].random(length) < chance


def fading(length, streams):
    """Mean 0, with a warm-up that is small beside the noise and lasts long."""
    return streams["noise"].normal(size=length) + 0.5 * np.exp(-np.arange(length) / 1000)


def tail(limit):
    return 0.8 * np.exp(-limit / 4)


def plain_half_width(curve):
    """That of Student's interval on 20 batch means, after all that MSER would delete."""
    batches = np.array_split(curve[mser(curve) :], 20)
    return Estimate.student([each.mean() for each in batches]).half_width


def steady_state(repetitions):
    print("Coverage of 95% intervals, where 92% is the target")

    def report(label, truth, results):
        covered, warned, widths = [], [], []
        for result in results:
            covered.append(truth in result.estimate)
            warned.append(bool(result.warnings))
            if result.replications == 1:
                widths.append([result.estimate.half_width, plain_half_width(result.curve)])
        silent = np.mean(~np.array(covered) & ~np.array(warned))
        remark = f"{np.mean(warned):.1%} warned, {silent:.1%} wrong and unwarned"
        if widths:
            ours, plain = np.mean(widths, axis=0)
            remark += f", {ours / plain:.2f} of the plain width"
        row(label, share(covered), remark)

    for label, run, truth, length in [
        ("AR(1)", ar1, 0, 10_000),
        ("M/M/1", waits, pollaczek_khinchine(1), 200_000),
        ("M/E4/1", partial(waits, shape=4), pollaczek_khinchine(4), 200_000),
        ("M/M/1, time-weighted number", in_system, 4, 400_000),
        ("a small, long warm-up", fading, 0, 10_000),
        ("M/M/1, too short", waits, pollaczek_khinchine(1), 20_000),
        ("M/M/1, far too short", waits, pollaczek_khinchine(1), 2_000),
        ("M/M/1, P(wait > 20)", partial(late, limit=20), tail(20), 200_000),
        ("M/M/1, P(wait > 30)", partial(late, limit=30), tail(30), 200_000),
        ("independent events, 1 in 10,000", partial(sparse, chance=1e-4), 1e-4, 20_000),
    ]:
        results = (steady_state_mean(run(length, Streams(seed))) for seed in range(repetitions))
        report(f"{label}, one run of {length:,}", truth, results)
    rare = {"relative": 0.1, "max_replications": 200}
    for label, run, truth, options in [
        ("AR(1), to ± 0.05", ar1, 0, {"absolute": 0.05}),
        ("M/M/1, to ± 5%", waits, pollaczek_khinchine(1), {"relative": 0.05}),
        ("events, 2 in 100,000, to ± 10%", partial(sparse, chance=2e-5), 2e-5, rare),
    ]:
        results = (fixed_precision(run, seed=seed, **options) for seed in range(repetitions))
        report(label, truth, results)
