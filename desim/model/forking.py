"""Doing some work in a copy of this process, so that nothing it changes is kept."""

from __future__ import annotations

import ctypes
import gc
import os
import pickle
import select
import signal
import stat
import subprocess
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from desim.errors import DesimError
from desim.randomness.pickling import dumps

_T = TypeVar("_T")
_STALL_SECONDS = 5.0
_IN_NEW_PROCESS = """
import pathlib, pickle, sys
task = open(sys.argv[1], "rb")
sys.path[:] = pickle.load(task)
pathlib.Path(sys.argv[2]).write_bytes(pickle.dumps(pickle.load(task)()))
"""
_CHUNK = 2**20
_SIGNAL_AT_PARENTS_DEATH = 1  # PR_SET_PDEATHSIG


class NoForkError(DesimError):
    """This process cannot be copied safely."""


class NoNewProcessError(DesimError):
    """The work cannot be sent to a new process, or fails there."""


class CopyDiedError(DesimError):
    """The copy ended without an answer."""


def can_fork() -> bool:
    """Return whether this system forks safely. The system libraries of macOS do not."""
    return sys.platform == "linux"


def in_copy(work: Callable[[], _T], *, unseen: bool = False) -> _T:
    """Return what ``work`` returns in a forked process, or raise what it raises.

    Args:
        unseen: what it writes to the terminal, and to files and sockets already open, is dropped.
    """
    if not can_fork():
        raise NoForkError("this system cannot fork a process safely")
    _flush()
    reading, writing = os.pipe()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python warns of threads; _answer sees if they matter.
            child = os.fork()
    except OSError as error:
        os.close(reading)
        os.close(writing)
        raise NoForkError(f"no process could be forked ({error})") from None
    if not child:
        _work_and_leave(work, writing, unseen)
    os.close(writing)
    try:
        answer = _answer(reading, child)
    finally:
        os.close(reading)
        with suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    if not answer:
        raise CopyDiedError("the model ended its process: it may crash Python or run out of memory")
    succeeded, found = pickle.loads(answer)
    if not succeeded:
        raise found
    return found  # type: ignore[no-any-return]


def in_new_processes(work: Callable[[], _T]) -> list[_T]:
    """Return what ``work`` returns in each of two new interpreters.

    They lay out their memory differently, so a result that depends on addresses differs.
    """
    with tempfile.TemporaryDirectory() as folder:
        task, answer = Path(folder, "task"), Path(folder, "answer")
        answers = []
        try:
            task.write_bytes(pickle.dumps(sys.path) + dumps(work))
            for allocator in ("default", "malloc"):
                subprocess.run(
                    [sys.executable, "-c", _IN_NEW_PROCESS, task, answer],
                    env=os.environ | {"PYTHONMALLOC": allocator},
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    check=True,
                )
                answers.append(pickle.loads(answer.read_bytes()))
        except Exception as error:  # Pickling a model may raise anything.
            raise NoNewProcessError(str(error)) from None
    return answers


def _answer(pipe: int, child: int) -> bytes:
    """A copy has none of its parent's threads, so it stalls for good if it waits for one."""
    waiting = select.poll()
    waiting.register(pipe, select.POLLIN)
    parts: list[bytes] = []
    worked = None
    while True:
        if waiting.poll(1000 * _STALL_SECONDS):
            parts.append(os.read(pipe, _CHUNK))
            if not parts[-1]:
                return b"".join(parts)
            continue
        before, worked = worked, _processor_time(child)
        if before == worked and len(list(Path("/proc/self/task").iterdir())) > 1:
            raise NoForkError("a forked process stalls, as when the model waits for a thread")


def _processor_time(process: int) -> list[str]:
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return fields[11:15]  # Its own and its children's, for the user and in the system.


def _work_and_leave(work: Callable[[], object], pipe: int, unseen: bool) -> NoReturn:
    try:
        ctypes.CDLL(None).prctl(_SIGNAL_AT_PARENTS_DEATH, signal.SIGKILL)
        gc.freeze()  # A collection would copy every page that holds an object.
        _part_from_files(pipe, unseen)
        try:
            answer = _packed((True, work()))
        except BaseException as error:
            answer = _packed((False, _portable(error)))
        _flush()
        with os.fdopen(pipe, "wb") as file:
            file.write(answer)
    finally:
        os._exit(0)


def _part_from_files(pipe: int, unseen: bool) -> None:
    """An open file's position is shared with the parent, until the file is opened anew."""
    import fcntl

    nowhere = os.open(os.devnull, os.O_RDWR)
    for number in [int(each.name) for each in Path("/proc/self/fd").iterdir()]:
        if number in (pipe, nowhere):
            continue
        with suppress(OSError):
            kind = os.fstat(number).st_mode
            access = fcntl.fcntl(number, fcntl.F_GETFL) & os.O_ACCMODE
            if stat.S_ISREG(kind) and access == os.O_RDONLY:
                own = os.open(f"/proc/self/fd/{number}", os.O_RDONLY)
                os.lseek(own, os.lseek(number, 0, os.SEEK_CUR), os.SEEK_SET)
                os.dup2(own, number)
                os.close(own)
            elif unseen and (number <= 2 or access == os.O_WRONLY or stat.S_ISSOCK(kind)):
                os.dup2(nowhere, number)
    if unseen:
        sys.stdout = sys.stderr = os.fdopen(nowhere, "w")


def _packed(answer: object) -> bytes:
    try:
        return pickle.dumps(answer)  # By name where it can, so that a class stays itself.
    except (AttributeError, TypeError, pickle.PicklingError):
        return dumps(answer)


def _portable(error: BaseException) -> Any:
    """The error with the text of its traceback, which does not travel."""
    text = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(_packed(error))
    except Exception:
        error = DesimError(f"{type(error).__name__}: {error}")
    error.add_note(f"In the replication's own process:\n{text}")
    return error


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
