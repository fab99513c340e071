"""Proposers turn a pseudo-gradient into the local search's next trial."""

from desim.optimizers.proposers.base import Proposer
from desim.optimizers.proposers.matches import Matches
from desim.optimizers.proposers.transfers import Transfers
from desim.optimizers.proposers.windows import Windows

__all__ = ["Matches", "Proposer", "Transfers", "Windows"]
