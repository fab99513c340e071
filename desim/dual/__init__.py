"""Numbers that carry their gradient with respect to the decision: forward differentiation."""

from desim.dual.array import DualArray, as_numbers, gradient_of, has_dual, value_of, variables
from desim.dual.lost import LostGradientError
from desim.dual.number import Dual

__all__ = [
    "Dual",
    "DualArray",
    "LostGradientError",
    "as_numbers",
    "gradient_of",
    "has_dual",
    "value_of",
    "variables",
]
