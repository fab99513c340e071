"""How probable is it that a function seen through noise is convex? See docs/tasks/convexity.md."""

from desim.analysis.convexity.analyzer import ConvexityAnalyzer
from desim.analysis.convexity.cone import ConvexCone
from desim.analysis.convexity.designs import grid_points, random_lines
from desim.analysis.convexity.files import Observations, read_observations
from desim.analysis.convexity.fit import ConvexFit
from desim.analysis.convexity.plots import plot_probability, plot_witness
from desim.analysis.convexity.result import ConvexityResult, ProbabilityEstimate, Witness
from desim.analysis.convexity.sequential import analyze_convexity

__all__ = [
    "ConvexCone",
    "ConvexFit",
    "ConvexityAnalyzer",
    "ConvexityResult",
    "Observations",
    "ProbabilityEstimate",
    "Witness",
    "analyze_convexity",
    "grid_points",
    "plot_probability",
    "plot_witness",
    "random_lines",
    "read_observations",
]
