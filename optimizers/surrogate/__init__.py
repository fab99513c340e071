"""The search for any feasible set, from values alone."""

from desim.optimizers.surrogate.search import SurrogateSearch

__all__ = ["SurrogateSearch"]
