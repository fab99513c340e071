"""Feasible sets: boxes, fixed sums, linear limits, named parameters and stocks."""

from desim.optimizers.spaces.boxes import Allocation as Allocation
from desim.optimizers.spaces.boxes import Box as Box
from desim.optimizers.spaces.boxes import FixedSum as FixedSum
from desim.optimizers.spaces.boxes import Polytope as Polytope
