"""Numbers that carry their gradient with respect to the decision: forward differentiation.

This package is internal; ``desim.gradients`` has its public names.
"""

from desim.dual.array import DualArray as DualArray
from desim.dual.array import as_numbers as as_numbers
from desim.dual.array import gradient_of as gradient_of
from desim.dual.array import has_dual as has_dual
from desim.dual.array import value_of as value_of
from desim.dual.array import variables as variables
from desim.dual.lost import LostGradientError as LostGradientError
from desim.dual.number import Dual as Dual
