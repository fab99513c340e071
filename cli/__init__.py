"""The command line, and the progress display that notebooks can use too."""

from desim.cli.progress import Progress

__all__ = ["Progress"]
