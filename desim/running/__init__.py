"""Running replications: the runner, its workers, its cache of samples and its checkpoint."""

from desim.running.runner import Runner as Runner
