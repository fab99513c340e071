"""Do the limits hold? The check on fresh replications with which a search under limits ends."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from desim.optimizers.checks.forecast import Forecast
from desim.problem.limits import Certificate
from desim.problem.sample import Sample
from desim.running import Runner
from desim.types import Array

FEWEST_CHECKS = 10
"""No check is made on fewer replications."""
USUAL_CHECKS = 30
"""With fewer replications the skewness of a mean can hardly be seen."""
REFUTED = 0.05
"""The risk at which a decision counts as shown to miss a bound."""
LOOKS = 4
"""A check that is failing is stopped after the first or second of so many parts."""
CHECK_SHARE = 2 / 3
"""Of what is left, for one check."""
RETRY_CUSHION = 1.5
"""Standard errors. A check that has failed once should not fail again."""
_FLATTERY = 3  # A check is this many times what the search's own replications say would do.


class LimitCheck:
    """Checks decisions one after another, at a risk of ``1 − confidence`` for all together.

    Each check stakes half the risk that is left. One that fails loses its stake, and one that
    passes gets it back: for up to the first wrong pass, every check of an infeasible decision has
    failed, so their stakes sum to less than the whole. Many constraints need no allowance, since
    all must pass.

    Args:
        read: makes what the constraints see of a sample, if it knows more than the sample does.
    """

    def __init__(
        self,
        runner: Runner,
        confidence: float = 0.95,
        read: Callable[[Sample], Forecast] | None = None,
    ) -> None:
        self.risk = (1 - confidence) / 2
        self.count = 0
        self._runner = runner
        self._confidence = confidence
        self._read = read or partial(Forecast, runner.problem.constraints)

    def run(self, x: Array, size: int) -> tuple[Forecast, Certificate | None]:
        """Return the replications of ``x``, and a certificate if it passed.

        Stopping early can only fail it, and so costs no risk.
        """
        numbers = self._runner.fresh(size, "selection")
        stops = [size]
        if size >= LOOKS * FEWEST_CHECKS:
            stops = [size // LOOKS, 2 * size // LOOKS, size]
        parts: list[Sample] = []
        for stop in stops:
            parts.append(self._runner.evaluate(x, numbers[sum(map(len, parts)) : stop]))
            seen = self._read(Sample.join(parts))
            if seen.fails(REFUTED) or (len(parts) > 1 and (seen.mean < 0).any()):
                break
        self.count += 1
        if len(seen) == size and seen.holds(self.risk):
            return seen, Certificate(seen, self._confidence)
        self.risk /= 2
        return seen, None

    def size_for(self, known: Forecast | None, most: int) -> int:
        """Return as many replications as a decision seems to need, or else ``most``."""
        needed = known and known.size_needed(self.risk)
        if not known or not needed:
            return most
        if known.rare.any():  # The first replications flatter a rare violation most.
            needed = max(needed, _FLATTERY * known.flawless_size(self.risk))
        return min(max(_FLATTERY * needed, USUAL_CHECKS), most)
