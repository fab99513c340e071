"""Studies of files that other simulators or people wrote."""

from desim.studies.convexity import study_convexity
from desim.studies.selection import study_selection
from desim.studies.steady_state import study_steady_state

__all__ = ["study_convexity", "study_selection", "study_steady_state"]
