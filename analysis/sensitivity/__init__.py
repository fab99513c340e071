"""Which parameters matter: each one's share in the variation of a model's means."""

from desim.analysis.sensitivity.shares import Sensitivity, sensitivity

__all__ = ["Sensitivity", "sensitivity"]
