"""Running replications. ``desim`` has the public names."""

from desim.runner.budgeted import Runner as Runner
from desim.runner.final import compare as compare
from desim.runner.final import evaluate as evaluate
from desim.runner.tasks import FIRST_REPLICATION as FIRST_REPLICATION
from desim.runner.tasks import Phase as Phase
