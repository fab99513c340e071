"""Ctrl-C, kill -9, resuming, a full disk, clusters and the progress display."""

import errno
import io
import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from distributed import Client, LocalCluster

import desim
from desim.cli import Progress
from desim.io.stored import write_files
from desim.optimizers import Allocation, LocalSearch, Step, minimize

SLOW_PROBLEM = """
import os, time, desim
from desim.optimizers import Allocation

def bowl(x, streams):
    if streams.replication < 10**9:
        time.sleep(float(os.environ.get("PAUSE", 0)))
    return ((x - [31, 2, 7]) ** 2).sum() + (1 + x[0]) * streams["noise"].normal()

problem = desim.Problem.from_function(bowl, Allocation(40, 3))
"""


@pytest.fixture
def arguments(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW_PROBLEM)
    problem = f"{tmp_path / 'slow.py'}:problem"
    return ["optimize", problem, "--budget", "3000", "--json", "--out", str(tmp_path / "out")]


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_search_leaves_no_workers_and_resumes(desim_cli, arguments, tmp_path, stop):
    checkpoint = tmp_path / "out" / "checkpoint"
    run = subprocess.Popen(
        [sys.executable, "-m", "desim.cli", *arguments, "--workers", "2"],
        env=os.environ | {"PAUSE": "0.015"},
        stdout=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    with run:
        until(lambda: list(checkpoint.glob("part-*")) or run.poll() is not None)
        workers = psutil.Process(run.pid).children()
        # Ctrl-C reaches the workers too; kill -9 only the parent.
        (os.killpg if stop == signal.SIGINT else os.kill)(run.pid, stop)
        printed = run.communicate()[0]
    assert len(workers) >= 2
    until(lambda: all(map(gone, workers)))
    if stop == signal.SIGINT:
        assert (run.returncode, json.loads(printed)["interrupted"]) == (130, True)

    refused = desim_cli(*arguments, "--resume", "--seed", 1)
    assert (refused.code, "from another search" in refused.err) == (2, True)
    resumed = desim_cli(*arguments, "--resume").json
    assert not checkpoint.exists()
    assert resumed == desim_cli(*arguments[:-2]).json


def test_resuming_simulates_only_what_is_missing(tmp_path):
    calls = []

    def bowl(x, streams):
        calls.append(streams.replication)
        return x[0] * streams["noise"].random()

    def run(problem, callback=None):
        calls.clear()
        checkpoint = desim.Checkpoint(tmp_path, resume=True, interval=0)
        options = {"budget": 400, "final_replications": 2, "callback": callback}
        return minimize(problem, LocalSearch(replications=10), checkpoint=checkpoint, **options)

    problem = desim.Problem.from_function(bowl, Allocation(40, 3))
    part = run(problem, lambda step: step.replications >= 50)
    whole = run(problem)
    spot_checks = len([n for n in calls if n < 10**9]) - (whole.replications - part.replications)
    assert 0 < spot_checks <= part.replications / 4
    with pytest.raises(desim.InputError, match="differs in model"):
        run(desim.Problem.from_function(lambda x, s: 2 * bowl(x, s), Allocation(40, 3)))


def test_a_full_disk_leaves_earlier_files_whole(tmp_path, monkeypatch):
    paths = [tmp_path / "plan.csv", tmp_path / "result.json"]
    write_files(dict.fromkeys(paths, "earlier"))
    outcomes = iter([None, OSError(errno.ENOSPC, "No space left on device")])

    def sync(descriptor):
        if error := next(outcomes):
            raise error

    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(desim.InputError, match=r"result\.json: No space"):
        write_files(dict.fromkeys(paths, "later"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier", "earlier"]


def test_a_cluster_matches_a_serial_run_though_a_worker_dies(desim_cli, arguments, tmp_path):
    main, fuse = os.getpid(), tmp_path / "fuse"
    fuse.touch()

    def fatal_once(x, streams):
        if streams.replication == 35 and os.getpid() != main and fuse.exists():
            fuse.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return (x[0] - 3) ** 2 + (1 + x[1]) * streams["noise"].normal()

    problem = desim.Problem.from_function(fatal_once, Allocation(12, 2))
    search = LocalSearch(replications=10)
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(dashboard_address=None, **settings) as cluster, Client(cluster) as client:
        shared = minimize(problem, search, budget=300, workers=client)
        small = [*arguments[:2], "--budget", 100, "--json"]
        remote = desim_cli(*small, "--scheduler", cluster.scheduler_address).json
    assert not fuse.exists()
    assert shared.to_dict() == minimize(problem, search, budget=300).to_dict()
    assert remote == desim_cli(*small).json


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_in_a_terminal_and_not_in_a_pipe(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with Progress() as show:
        show(Step([1], desim.Estimate(12.5, 1.5, 9), replications=30, budget=90))
    assert "best so far 12.5 ± 1.5" in screen.getvalue() if terminal else not screen.getvalue()
