"""Choosing among a few decisions, with guarantees."""

from desim.optimizers.selection.best import select_best
from desim.optimizers.selection.clean_up import CleanUp
from desim.optimizers.selection.feasibility import check_feasibility
from desim.optimizers.selection.subset import select_subset
from desim.optimizers.selection.verdicts import Feasibility, Selection

__all__ = [
    "CleanUp",
    "Feasibility",
    "Selection",
    "check_feasibility",
    "select_best",
    "select_subset",
]
