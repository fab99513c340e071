"""The question asked of a model: its space and constraints, its samples and their verdicts."""

from desim.problem.problem import Problem as Problem
from desim.problem.readers import Reader as Reader
