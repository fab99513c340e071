"""However an experiment ends, its finished runs are kept, and resuming gives the same table."""

import os
import signal
import subprocess
import sys

import pytest

import desim
from desim import Checkpoint, InputError
from desim.analysis.steady_state import fixed_precision

MODEL = """
import os, pathlib, random, signal

def stall(price=1):
    log = pathlib.Path(os.environ["RUNS"])
    with log.open("a") as file:
        file.write(".")
    if log.stat().st_size >= int(os.environ.get("STOP_AT", 10**9)):
        if os.environ["STOP_BY"] == "error":
            raise ValueError("sold out")
        os.kill(os.getpid(), getattr(signal, os.environ["STOP_BY"]))
    return {"sales": price * random.random()}
"""
SCRIPT = """
import sys, desim, stall

checkpoint = desim.Checkpoint("kept", resume=True, interval=0)
options = {"replications": 50, "workers": int(sys.argv[1]), "checkpoint": checkpoint}
print(desim.experiment(stall.stall, {"price": [1, 2]}, **options).to_pandas().to_csv())
"""
RUNS = []


def stall(markup=0.0, fails_at=None):
    def day(price, streams):
        RUNS.append(price)
        if len(RUNS) == fails_at:
            raise ValueError("sold out")
        return (price + markup) * streams["sales"].poisson(9)

    return desim.Problem.from_function(day)


def table(folder, problem, prices=(1, 2), **options):
    RUNS.clear()
    checkpoint = folder and Checkpoint(folder, resume=True)
    found = desim.experiment(problem, {"price": list(prices)}, checkpoint=checkpoint, **options)
    return found.to_pandas().to_csv()


@pytest.mark.parametrize(("how", "workers"), [("SIGKILL", 1), ("SIGINT", 1), ("SIGKILL", 2)])
def test_a_killed_process_or_worker_and_ctrl_c_lose_few_runs(tmp_path, how, workers):
    (tmp_path / "stall.py").write_text(MODEL)
    log = tmp_path / "runs"

    def run(workers, **stop):
        log.write_text("")
        return subprocess.run(
            [sys.executable, "-c", SCRIPT, str(workers)],
            cwd=tmp_path,
            env=os.environ | stop | {"RUNS": str(log)},
            capture_output=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )

    stopped = run(workers, STOP_AT="95", STOP_BY=how)
    resumed = run(1)
    assert len(log.read_text()) < 60
    assert resumed.returncode == 0
    assert resumed.stdout != stopped.stdout
    Checkpoint(tmp_path / "kept").remove()
    assert run(1).stdout == resumed.stdout
    assert len(log.read_text()) >= 100


def test_an_error_carries_the_table_so_far_and_leaves_the_runs(tmp_path):
    with pytest.raises(desim.ReplicationError, match="sold out") as caught:
        table(tmp_path, stall(fails_at=390), replications=200)
    assert 100 <= caught.value.partial.replications < 200
    resumed = table(tmp_path, stall(), replications=200)
    assert len(RUNS) < 30
    assert resumed == table(None, stall(), replications=200)


def test_more_replications_and_scenarios_cost_only_the_new_runs(tmp_path):
    table(tmp_path, stall(), replications=100)
    extended = table(tmp_path, stall(), (3, 2, 1), replications=120)
    assert 160 <= len(RUNS) < 175
    assert extended == table(None, stall(), (3, 2, 1), replications=120)


def test_other_code_or_another_seed_is_refused_and_nothing_is_lost(tmp_path):
    whole = table(tmp_path, stall())
    with pytest.raises(InputError, match="gives other values"):
        table(tmp_path, stall(markup=0.1))
    with pytest.raises(InputError, match="differs in seed"):
        table(tmp_path, stall(), seed=1)
    assert table(tmp_path, stall()) == whole
    assert len(RUNS) < 15


def test_a_damaged_file_is_named(tmp_path):
    table(tmp_path, stall())
    (part,) = tmp_path.glob("readings-*")
    part.write_bytes(part.read_bytes()[:40])
    with pytest.raises(InputError, match=f"{part.name} is damaged"):
        table(tmp_path, stall())


def test_a_cluster_resumes_what_one_process_began(tmp_path):
    from distributed import Client, LocalCluster

    problem = desim.Problem.from_function(lambda price, streams: price * streams["a"].random())
    table(tmp_path, problem, replications=10)
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **loopback) as cluster, Client(cluster) as client:
        assert table(tmp_path, problem, workers=client) == table(None, problem)


def test_the_command_resumes_from_its_folder(desim_cli, tmp_path, monkeypatch):
    model, log = tmp_path / "stall_to_resume.py", tmp_path / "runs"
    model.write_text(MODEL)
    command = ["experiment", f"{model}:stall", "--vary", "price=1,2", "--workers", 1, "--json"]
    monkeypatch.setenv("RUNS", str(log))
    whole = desim_cli(*command).json
    log.write_text("")
    monkeypatch.setenv("STOP_AT", "90")
    monkeypatch.setenv("STOP_BY", "error")
    failed = desim_cli(*command, "--out", tmp_path / "out")
    assert failed.code != 0
    assert "--resume" in failed.err
    monkeypatch.delenv("STOP_AT")
    log.write_text("")
    assert desim_cli(*command, "--out", tmp_path / "out", "--resume").json == whole
    assert len(log.read_text()) < 30


def test_steady_state_runs_are_resumed_too(tmp_path):
    def noise(length, streams):
        RUNS.append(length)
        return streams["noise"].normal(size=length)

    def estimate():
        RUNS.clear()
        checkpoint = Checkpoint(tmp_path, resume=True)
        return fixed_precision(noise, absolute=0.005, checkpoint=checkpoint).estimate, len(RUNS)

    (first, all_runs), (second, few_runs) = estimate(), estimate()
    assert first == second
    assert few_runs < all_runs / 4
