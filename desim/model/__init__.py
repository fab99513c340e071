"""Models: what to simulate for a decision, how they take parameters, and how a run is seeded."""

from desim.model.model import Build as Build
from desim.model.model import Model as Model
from desim.model.model import as_model as as_model
from desim.model.one_run import simulate as simulate
