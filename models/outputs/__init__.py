"""Studies of any simulator's output: what ``steady-state``, ``select`` and ``convexity`` do."""

from desim.models.outputs.convexity import study_convexity
from desim.models.outputs.selection import study_selection
from desim.models.outputs.steady_state import study_steady_state

__all__ = ["study_convexity", "study_selection", "study_steady_state"]
