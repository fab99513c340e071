"""What an analysis says: a probability, a verdict, and the points that witness it."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

from desim.analysis.convexity.cone import ConvexCone
from desim.analysis.convexity.fit import ConvexFit, nearest_fit
from desim.estimate import Estimate
from desim.types import Array

_SURE = 0.95


@dataclass(frozen=True, repr=False)
class ProbabilityEstimate:
    """The posterior probability after ``replications``, from ``samples`` of the posterior.

    Attributes:
        low, high: the 95% interval for the Monte Carlo error.
        variance: that of one sample.
        efficiency: one over the product of a sample's variance and its processor seconds.
        effective_samples: what the samples are worth after reweighting.
        reused: how many of them come from an earlier estimate.
    """

    probability: float
    low: float
    high: float
    replications: int
    method: str
    samples: int
    variance: float
    efficiency: float = field(compare=False)
    effective_samples: float
    reused: int

    @property
    def half_width(self) -> float:
        """The distance to the farther end of the interval."""
        return max(self.probability - self.low, self.high - self.probability)

    def __repr__(self) -> str:
        return f"{self.probability:.3f} (95% interval {self.low:.3f} to {self.high:.3f})"


@dataclass(frozen=True, eq=False, repr=False)
class Witness:
    """A point whose mean lies above a chord of others, or below it if concavity is asked.

    Attributes:
        index, point: its row among the result's ``points``, and its coordinates.
        others, weights: the rows whose weighted mean is that point.
        excess: how far beyond the chord it lies. The interval holds for all chords at once, since
            this one was picked for being the worst.
        clear: whether that whole interval is beyond the tolerance.
    """

    index: int
    point: Array
    others: Array
    weights: Array
    excess: Estimate
    clear: bool

    def to_dict(self) -> dict[str, Any]:
        """Return the fields by name."""
        return dict(vars(self))

    def __repr__(self) -> str:
        return f"<Witness: point {self.index}, {self.excess} beyond a chord>"


@dataclass(frozen=True, eq=False, repr=False)
class ConvexityResult(ProbabilityEstimate):
    """The latest estimate, and all that goes with it.

    Attributes:
        means, half_widths: the posterior mean at each of ``points``, with its 95% interval.
        witnesses: the points at which those means break convexity, the clearest first.
        history: every estimate so far, this one included.
        warnings: what to know before trusting the answer.
    """

    cone: ConvexCone
    concave: bool
    tolerance: float
    means: Array
    half_widths: Array
    witnesses: tuple[Witness, ...]
    history: tuple[ProbabilityEstimate, ...]
    warnings: tuple[str, ...]

    @property
    def points(self) -> Array:
        """The distinct design points, in the order given."""
        return self.cone.points

    @property
    def shape(self) -> str:
        """What was asked: "convex" or "concave"."""
        return "concave" if self.concave else "convex"

    @property
    def verdict(self) -> str:
        """One of "convex", "not convex" and "undecided", or the same with "concave".

        A low probability alone is not enough for "not convex": noise gives that to any function
        until its curvature shows. A clear witness is needed too.
        """
        if self.low >= _SURE and not self.cone.blind:
            return self.shape
        if self.high <= 1 - _SURE and any(witness.clear for witness in self.witnesses):
            return f"not {self.shape}"
        return "undecided"

    @property
    def answer(self) -> str:
        """The verdict in a sentence."""
        if self.verdict != "undecided":
            within = f", to within {self.tolerance:g}" if self.tolerance else ""
            return f"{self.verdict.capitalize()} at these {len(self.points)} points{within}."
        if self.cone.blind:
            return "Undecided: this design can detect nothing."
        if self.high <= 1 - _SURE:
            return (
                "Undecided: the probability is low, but no violation stands out from the noise. "
                "Add replications or, if the function may be flat in places, a tolerance."
            )
        if self.probability >= _SURE or self.probability <= 1 - _SURE or self.half_width >= 0.5:
            return "Undecided: the interval is too wide. Take more samples."
        return "Undecided: more replications are needed."

    def fit(self) -> ConvexFit:
        """Return the convex, or concave, function nearest to the means in least squares."""
        return nearest_fit(self.cone, self.means, self.concave)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form. Only ``efficiency``, which is timed, varies for one seed."""
        steps = ("replications", "probability", "low", "high")
        named = ("shape", "tolerance", "warnings", "witnesses", "points", "means", "half_widths")
        return {
            "verdict": self.verdict,
            "half_width": self.half_width,
            **asdict(self.history[-1]),
            **{name: getattr(self, name) for name in named},
            "history": [{name: getattr(each, name) for name in steps} for each in self.history],
        }

    def __repr__(self) -> str:
        figure = (
            f"Probability that it is {self.shape}: {super().__repr__()}, "
            f"after {self.replications:,} replications."
        )
        return "\n".join([self.answer, figure, *(f"Warning: {each}" for each in self.warnings)])
