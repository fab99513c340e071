"""Checkpoints: a journal of runs, from which a search or an experiment is played again.

A search is a function of its seed and of what it is told, so no optimiser has state to save.
"""

from desim.running.checkpoint.keeper import Checkpoint as Checkpoint
from desim.running.checkpoint.keeper import require_checkpoint as require_checkpoint
