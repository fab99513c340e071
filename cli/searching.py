"""What every ``optimize`` command does around ``minimize``: workers, progress, checkpoints."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from desim.analysis.report import Study
from desim.cli.output import Output, remark
from desim.cli.progress import Progress
from desim.errors import DesimError, InfeasibleError, InputError
from desim.optimizers import Optimizer, Result, minimize
from desim.problem import Problem
from desim.running.checkpoint import Checkpoint
from desim.running.workers import Workers
from desim.running.workers import connected as connected

INTERRUPTED = 130
_NO_RUN_FAILED = (InputError, InfeasibleError)


class _CommandCheckpoint(Checkpoint):
    _derived = True


@contextmanager
def searching(
    problem: Problem,
    method: str | Optimizer | None,
    output: Output,
    *,
    workers: Workers,
    resume: bool,
    inputs: Iterable[object] = (),
    **options: Any,
) -> Iterator[Result]:
    """Minimise, and hand over the result to be published inside the ``with`` block.

    Only after that is the checkpoint deleted, or the exit code for Ctrl-C given. ``inputs`` are
    the paths and settings that made the problem, and ``options`` go to ``minimize``.
    """
    checkpoint = checkpoint_in(output, resume, inputs)
    with Progress() as show, resumable(checkpoint):
        options |= {"workers": workers, "callback": show, "checkpoint": checkpoint}
        result = minimize(problem, method, **options)
    yield result
    finish(checkpoint, result.interrupted)


def plan(
    optimize: Callable[..., Study], output: Output, *, resume: bool, inputs: Iterable[object] = ()
) -> None:
    """Call a planner's ``optimize(callback=, checkpoint=)``, and show and save its study."""
    checkpoint = checkpoint_in(output, resume, inputs)
    with Progress() as show, resumable(checkpoint):
        study = optimize(callback=show, checkpoint=checkpoint)
    output.show(study)
    finish(checkpoint, study.interrupted)


def checkpoint_in(output: Output, resume: bool, inputs: Iterable[object] = ()) -> Checkpoint | None:
    """Return the checkpoint in the folder of results, if there is such a folder."""
    if output.folder is None:
        if resume:
            raise InputError("--resume needs --out, the folder that holds the checkpoint")
        return None
    folder = output.folder / "checkpoint"
    if resume and not folder.exists():
        remark(f"There is no checkpoint in {output.folder}, so the work starts afresh.")
    return _CommandCheckpoint(folder, resume=resume, label=_digest(inputs, output.folder))


@contextmanager
def resumable(checkpoint: Checkpoint | None) -> Iterator[None]:
    """If a run fails in this block, say that the finished ones are kept."""
    try:
        yield
    except DesimError as error:
        if checkpoint and checkpoint.folder.exists() and not isinstance(error, _NO_RUN_FAILED):
            remark(f"The finished runs are kept in {checkpoint.folder}: --resume takes them up.")
        raise


def finish(checkpoint: Checkpoint | None, interrupted: bool) -> None:
    """Delete the checkpoint of work that is published whole, or give the exit code for Ctrl-C."""
    if interrupted:
        raise typer.Exit(INTERRUPTED)
    if checkpoint:
        checkpoint.remove()


def _digest(inputs: Iterable[object], out: Path) -> str:
    digest = hashlib.sha256()
    for item in inputs:
        if not isinstance(item, Path):
            digest.update(repr(item).encode())
            continue
        for path in filter(Path.is_file, [item, *_contents(item, out)]):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _contents(folder: Path, out: Path) -> list[Path]:
    """The paths in a folder of inputs, but for what the command or Python itself writes there."""
    paths = [path for path in sorted(folder.rglob("*")) if "__pycache__" not in path.parts]
    if out.resolve().is_relative_to(folder.resolve()):
        return [path for path in paths if not path.resolve().is_relative_to(out.resolve())]
    return paths
