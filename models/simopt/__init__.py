"""The bridge to the SimOpt test bed. Using it takes the extra ``simopt``; importing it does not."""

from desim.models.simopt.problem import SimOptProblem
from desim.models.simopt.solver import SimOptSolver, to_simopt

__all__ = ["SimOptProblem", "SimOptSolver", "to_simopt"]
