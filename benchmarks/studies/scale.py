"""Time and memory on large inputs."""

import tracemalloc
from functools import partial

import numpy as np
from timing import best_times

from desim.analysis.steady_state import mser
from desim.optimizers import (
    select_subset,
)
from studies.common import row


def scale(_):
    print("Processor time when the input grows tenfold, and peak memory")
    rng = np.random.default_rng(4)
    series, table = rng.normal(1e9, 1, 10**7), rng.normal(size=(10_000, 20))
    spread = table + rng.normal(0, 1, (10_000, 1))
    for label, run, data in [
        ("MSER, 10 million values", mser, series),
        ("subset, 10,000 scenarios", select_subset, spread),
        ("subset, 10,000 equal scenarios", select_subset, table),
        ("paired subset, 10,000 scenarios", partial(select_subset, paired=True), spread),
        ("paired subset, 10,000 equal scenarios", partial(select_subset, paired=True), table),
    ]:
        tenth = data[: len(data) // 10]
        times = best_times({"small": partial(run, tenth), "large": partial(run, data)}, rounds=3)
        tracemalloc.start()
        run(data)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        ratio = f"{times['large'] / times['small']:.1f} times"
        row(label, ratio, f"{times['large']:.2f} s, {peak:.0f} MB")
