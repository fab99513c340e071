"""From the measurements at all the points to one verdict."""

from __future__ import annotations

import numpy as np

from desim.analysis.audit.measures import Interval, Mean, angle, ratio
from desim.analysis.audit.probe import Probe
from desim.analysis.audit.verdict import Verdict, describe_point
from desim.estimate import Estimate, unseen_chance
from desim.problem import Problem

_CONFIDENCE = 0.99  # Stricter than the intervals shown, since an audit looks up to six times.
_NEGLIGIBLE = 0.01  # A relative bias that the reference cannot vouch for.
_STEEP = 0.25  # Any bias wins near a minimum, so only steeper points test the direction.
_FEWEST_EACH, _FEWEST_IN_ALL = 10, 100  # With fewer, the rare jumps that cause a bias go unseen.
_UNSEEN_JUMPS = 1.8  # As a standard error, it covers the 4.6 jumps that 1 sample in 100 misses.


class Evidence:
    """The probes' means in scaled coordinates, and what follows from them."""

    def __init__(self, probes: list[Probe]) -> None:
        self.probes = probes
        means = [probe.means() for probe in probes]
        self.estimates = [m[0] @ p.scaled for m, p in zip(means, probes, strict=True)]
        self.references = [m[1] @ p.scaled for m, p in zip(means, probes, strict=True)]
        self.biases = [e - r for e, r in zip(self.estimates, self.references, strict=True)]
        lengths = np.array([reference.length().value for reference in self.references])
        self.typical = float(np.median(lengths)) or float(lengths.max())
        # One very steep point must not drown the others.
        self.weights = 1 / np.maximum(lengths, self.typical or 1.0)

    def relative_bias(self, confidence: float = 0.95) -> Interval:
        """The length of all the biases over that of all the references."""
        below = Mean.stack(self.references, self.weights).length(confidence)
        return ratio(self._total_bias(confidence), below)

    def _total_bias(self, confidence: float) -> Interval:
        bias, estimate = (Mean.stack(m, self.weights) for m in (self.biases, self.estimates))
        # A bias mostly stretches the gradient, and noise in one direction is far less than in all.
        halved = (1 + confidence) / 2
        low = max(bias.length(halved).low, bias.least_length(estimate, halved))
        whole = bias.length(confidence)
        return Interval(whole.value, min(low, whole.value), whole.high)

    def biased(self) -> bool:
        """Whether a bias shows, at all the points together or at one, that no step explains."""
        excused = np.array(
            [
                (probe.truncation or 0.0)
                + _NEGLIGIBLE * max(reference.length().value, self.typical)
                for probe, reference in zip(self.probes, self.references, strict=True)
            ]
        )
        risk = (1 - _CONFIDENCE) / 2
        together = self._total_bias(1 - risk).low
        alone = np.array([bias.length(1 - risk / len(self.biases)).low for bias in self.biases])
        return bool(together > np.linalg.norm(self.weights * excused) or (alone > excused).any())

    def enough(self) -> bool:
        """Whether there are replications enough for any verdict."""
        return len(self.probes[0].estimates) >= _FEWEST_EACH

    def judge(self, tolerance: float) -> tuple[Verdict, str]:
        """The verdict and its reason."""
        overall = self.relative_bias()
        if not self.enough():
            return Verdict.UNDECIDED, f"A verdict needs {_FEWEST_EACH} at each point, at least."
        if self.biased():
            return self._judge_direction(f"Its bias is {overall:.0%} of the gradient", tolerance)
        if not any(reference.length().low for reference in self.references):
            return Verdict.UNDECIDED, "Central differences show no slope to compare it with."
        if sum(len(probe.estimates) for probe in self.probes) < _FEWEST_IN_ALL:
            return Verdict.UNDECIDED, f"No bias shows, but that takes {_FEWEST_IN_ALL} to confirm."
        if self.relative_bias(_CONFIDENCE).high <= tolerance:
            return (
                Verdict.UNBIASED,
                f"No bias shows; any is under {overall.high:.1%} of the gradient.{self._unseen()}",
            )
        if any(probe.truncation for probe in self.probes):
            return Verdict.UNDECIDED, "The differences change with their step: try a smaller one."
        return Verdict.UNDECIDED, (
            f"No bias shows, but one above {tolerance:.0%} of the gradient is not ruled out: "
            f"the estimate is {overall:.0%}."
        )

    def _judge_direction(self, bias: str, tolerance: float) -> tuple[Verdict, str]:
        problem = self.probes[0].runner.problem
        names = variable_names(problem, self.probes[0].x.size)
        if blind := self._blind(tolerance):
            return Verdict.MISLEADING, (
                f"It sees no effect of {', '.join(names[i] for i in blind)}, known costs aside, "
                "where central differences do. IPA cannot see a count, a share, or a decision that "
                "acts only through comparisons: use finite differences or the likelihood ratio."
            )
        way, goal = ("downhill", "minimum") if problem.sign > 0 else ("uphill", "maximum")
        level = 1 - (1 - _CONFIDENCE) / len(self.probes)
        references = self._allowing_for_jumps()
        clear: list[Interval] = []
        against = 0
        for probe, estimate, reference in zip(self.probes, self.estimates, references, strict=True):
            between = angle(estimate, reference, level)
            if reference.length(level).low <= _STEEP * self.typical:
                against += between.value > 90 and reference.length().value > _STEEP * self.typical
            elif between.low >= 90:
                where = describe_point(probe.x, names)
                return Verdict.MISLEADING, f"{bias}, and at {where} it does not lead {way}."
            else:
                clear.append(between)
        if self._agreement(references).high < 0:
            return Verdict.MISLEADING, f"{bias}, and over all the points it does not lead {way}."
        # Points whose slope is still unclear have a say too, if they lean the wrong way.
        if len(clear) > 2 * against and all(each.high < 90 for each in clear):
            where = "all" if len(clear) == len(self.probes) else "the"
            count = f"{where} {len(clear)} points" if len(clear) > 1 else "the one point"
            return Verdict.USEFUL, (
                f"{bias}, but it leads {way} at {count} with a clear slope. Expect a search to "
                f"end near a {goal}, not at it."
            )
        return Verdict.UNDECIDED, f"{bias}, and whether it leads {way} is still open."

    def _allowing_for_jumps(self) -> list[Mean]:
        """The references, less sure at a point that met no jump as large as others did."""
        jumps = [probe.jumps() for probe in self.probes]
        largest = max(float(each.max()) for each in jumps)
        rng = np.random.default_rng(self.probes[0].runner.seed)
        references = list(self.references)
        for i, own in enumerate(jumps):
            if own.max() < largest / 4:
                references[i] = references[i].blurred(_UNSEEN_JUMPS * largest / len(own), rng)
        return references

    def _agreement(self, references: list[Mean]) -> Interval:
        """The true slope along the estimator's direction, summed over the points."""
        total = 0.0
        errors = np.zeros(len(references[0].errors))
        for estimate, reference in zip(self.estimates, references, strict=True):
            if length := estimate.length(_CONFIDENCE).low and np.linalg.norm(estimate.value):
                total += float(reference.value @ estimate.value / length)
                errors += reference.errors @ estimate.value / length
        radius = float(np.quantile(np.abs(errors), _CONFIDENCE))
        return Interval(total, total - radius, total + radius)

    def _unseen(self) -> str:
        """What jumps the replications could have missed, as a sentence to append."""
        if not any(probe.drew for probe in self.probes):
            return " The model is deterministic."
        chance = unseen_chance(sum(len(probe.estimates) for probe in self.probes))
        return f" A jump in under {100 * chance:.2g}% of replications may have been missed."

    def _blind(self, tolerance: float) -> list[int]:
        """The variables that matter, but that the estimator never saw to."""
        costs = self.probes[0].runner.problem.costs
        flat = np.all(
            [(p.estimates == (0 if costs is None else costs)).all(0) for p in self.probes], 0
        )
        blind, risk = set(), (1 - _CONFIDENCE) / len(self.probes) / max(1, int(flat.sum()))
        for probe in self.probes:
            for i in np.flatnonzero(flat).tolist():
                missed = Estimate.student(
                    (probe.references - probe.estimates) @ probe.plane[i], 1 - risk
                )
                size = (abs(missed.mean) - missed.half_width) * np.linalg.norm(probe.scaled[i])
                if size > tolerance * self.typical:
                    blind.add(i)
        return sorted(blind)


def variable_names(problem: Problem, size: int) -> list[str]:
    """Return what to call each variable."""
    return list(problem.space.names) if problem.has_space else [f"x[{i}]" for i in range(size)]
