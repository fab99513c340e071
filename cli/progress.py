"""A progress bar for searches."""

from __future__ import annotations

import math
import time
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from desim.optimizers import Step

_SECONDS_BETWEEN_LINES = 0.2


class Progress:
    """Shows the best value so far and the time left, in a terminal or notebook but not a pipe.

    >>> from desim.models.textbook import newsvendor
    >>> from desim.optimizers import minimize
    >>> with Progress() as show:
    ...     result = minimize(newsvendor(), budget=100, callback=show)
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
            disable=console.is_jupyter or not console.file.isatty(),
        )
        self._task = self._bar.add_task("starting", total=None)
        self._line = _NotebookLine() if console.is_jupyter else None

    def __call__(self, step: Step) -> None:
        best = f"best so far {step.estimate}" if step.estimate else "searching"
        self._bar.update(
            self._task, description=best, completed=step.replications, total=step.budget
        )
        if self._line:
            seconds = self._bar.tasks[0].time_remaining
            left = "" if seconds is None else f"; {timedelta(seconds=round(seconds))} left"
            self._line.show(f"{best}; {step.replications:,} of {step.budget:,} replications{left}")

    def __repr__(self) -> str:
        return "Progress()"

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._line:
            self._line.clear()
        if not self._bar.disable:
            self._bar.stop()


class _NotebookLine:
    """One line of a cell's output, rewritten in place. rich's own bar would need ipywidgets."""

    def __init__(self) -> None:
        self._handle: Any = None
        self._shown_at = -math.inf

    def show(self, text: str) -> None:
        from IPython.display import display

        if self._handle is None:
            self._handle = display({"text/plain": text}, raw=True, display_id=True)
        elif time.monotonic() - self._shown_at >= _SECONDS_BETWEEN_LINES:
            self._handle.update({"text/plain": text}, raw=True)
        else:
            return
        self._shown_at = time.monotonic()

    def clear(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": ""}, raw=True)
