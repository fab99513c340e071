"""Choosing among a few decisions, with guarantees."""

from desim.optimizers.selection.best import select_best
from desim.optimizers.selection.clean_up import CleanUp
from desim.optimizers.selection.feasibility import Feasibility, check_feasibility
from desim.optimizers.selection.scenarios import Selection
from desim.optimizers.selection.subset import select_subset

__all__ = [
    "CleanUp",
    "Feasibility",
    "Selection",
    "check_feasibility",
    "select_best",
    "select_subset",
]
