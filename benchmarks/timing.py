"""Timing for the benchmarks. Rivals take turns, so that a busy machine slows them alike."""

import time
from collections.abc import Callable


def best_times(rivals: dict[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """The least processor time of each rival, in seconds, after one call to warm up."""
    times: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds + 1):
        for name, run in rivals.items():
            began = time.process_time()
            run()
            times[name].append(time.process_time() - began)
    return {name: min(each[1:]) for name, each in times.items()}
