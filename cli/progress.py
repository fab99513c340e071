"""A progress bar for searches."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from desim.optimizers import Step


class Progress:
    """Shows the best value so far and the time left, in a terminal or notebook but not a pipe.

    >>> with Progress() as show:
    ...     result = minimize(problem, callback=show)
    """

    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        console = Console(stderr=True)
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
            speed_estimate_period=3600,
            disable=not (console.is_jupyter or console.file.isatty()),
        )
        self._task = self._bar.add_task("starting", total=None)

    def __call__(self, step: Step) -> None:
        best = f"best so far {step.estimate}" if step.estimate else "searching"
        self._bar.update(
            self._task, description=best, completed=step.replications, total=step.budget
        )

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()
