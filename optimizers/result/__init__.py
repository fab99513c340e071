"""How a search ends: its answer checked against the start, scored, shown and stored."""

from desim.optimizers.result.result import Result as Result
