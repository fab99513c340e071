"""Checkpoints: a journal of a search's evaluations, from which the search is replayed.

A search is a function of its seed and of what it is told, so no optimiser has state to save.
"""

from desim.running.checkpoint.keeper import Checkpoint as Checkpoint
