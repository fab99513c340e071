"""Random searches over integer decisions."""

from desim.optimizers.discrete.hyperbox import Hyperbox
from desim.optimizers.discrete.penalty import AdaptivePenalty
from desim.optimizers.discrete.random_search import RandomSearch

__all__ = ["AdaptivePenalty", "Hyperbox", "RandomSearch"]
