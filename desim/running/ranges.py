"""Which replication numbers, and so which random numbers, each phase of the work has."""

from typing import Literal, TypeAlias

Phase: TypeAlias = Literal["search", "selection", "final", "back-test"]

FIRST_REPLICATION: dict[Phase, int] = {
    "search": 0,  # Also probes, recordings and pilot runs.
    "selection": 10**9,  # Choices and checks that must not share the search's luck.
    "final": 2 * 10**9,  # Reported estimates, those of experiments included.
    "back-test": 3 * 10**9,  # Replays of recorded days.
}
