"""Workers that come late, differ or die. Every cluster here is on the loopback address."""

import multiprocessing
import os
import subprocess
import sys
import threading

import dask
import pytest
from distributed import Client, LocalCluster

import desim
from desim.running import workers
from desim.running.workers import connected

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
SCHEDULER_WITHOUT_DESIM = """
import asyncio, sys
sys.modules["desim"] = None
from distributed import Scheduler

async def main():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0",
                         allowed_failures=0) as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()

asyncio.run(main())
"""
WORKER = """
import asyncio, sys
from distributed import Worker

async def main():
    async with Worker(sys.argv[1], host="127.0.0.1", dashboard_address="127.0.0.1:0",
                      nthreads=1) as worker:
        await worker.finished()

asyncio.run(main())
"""


def noisy():
    return desim.Problem.from_function(lambda x, streams: streams["noise"].normal())


def fatal():
    return desim.Problem.from_function(lambda x, streams: os._exit(1))


def test_a_cluster_without_workers_says_so_and_late_ones_are_used(monkeypatch):
    monkeypatch.setattr("desim.running.cluster._LOOK_SECONDS", 0.05)
    settings = LOOPBACK | {"n_workers": 0, "processes": False, "protocol": "tcp://"}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        with (
            dask.config.set({"desim.wait-for-workers": "200ms"}),
            pytest.warns(UserWarning, match="no workers; waiting"),
            pytest.raises(desim.DesimError, match="none came"),
        ):
            desim.evaluate(noisy(), workers=client)
        with desim.Runner(noisy(), workers=client) as runner:
            cluster.scale(3)
            client.wait_for_workers(3)
            shared = runner.evaluate([], 60)
            assert all(worker.state.executed_count for worker in cluster.workers.values())
    assert shared.mean == desim.Runner(noisy()).evaluate([], 60).mean


def test_each_fault_of_a_cluster_gets_one_sentence(tmp_path):
    def start(*arguments):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "cwd": tmp_path}
        started.append(subprocess.Popen([sys.executable, "-c", *arguments], text=True, **options))
        return started[-1]

    started = []
    try:
        scheduler = start(SCHEDULER_WITHOUT_DESIM)
        address = scheduler.stdout.readline().strip()
        start(WORKER, address)
        with connected(1, address) as client:
            client.wait_for_workers(1)
            assert desim.evaluate(noisy(), workers=client).mean == desim.evaluate(noisy()).mean
            for change, message in [
                ("numpy.__version__ = '1.0.0'", "its numpy is 1.0,"),
                ("desim.__version__ = '0.0.1'", "its desim is 0.0.1"),
                ("sys.modules['desim'] = None", "its desim is not installed"),
            ]:
                keep = "sys.kept = numpy.__version__, getattr(desim, '__version__', ''), desim"
                client.run(exec, f"import sys, numpy, desim; {keep}; {change}", {})
                with pytest.raises(desim.InputError, match=message):
                    desim.evaluate(noisy(), workers=client)
                undo = "numpy.__version__, sys.kept[2].__version__, sys.modules['desim'] = sys.kept"
                client.run(exec, f"import sys, numpy; {undo}", {})
            with pytest.raises(desim.DesimError, match="worker that took one task died"):
                desim.evaluate(fatal(), workers=client)
            threading.Timer(0.3, scheduler.kill).start()
            with (
                dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
                pytest.raises(desim.DesimError, match="scheduler was lost"),
            ):
                desim.evaluate(noisy(), workers=client)
    finally:
        for process in started:
            process.kill()
            process.communicate()


def test_the_death_of_a_local_worker_is_explained():
    with pytest.raises(desim.DesimError, match="a worker process died"):
        desim.evaluate(fatal(), workers=2)


def test_a_worker_leaves_though_its_parents_number_never_changes(monkeypatch):
    """As on Windows."""
    left = threading.Event()
    monkeypatch.setattr(os, "_exit", lambda code: left.set())
    reading, writing = multiprocessing.Pipe(duplex=False)
    threading.Thread(target=workers._leave_with_parent, args=(reading,)).start()
    assert not left.wait(0.05)
    writing.close()
    assert left.wait(10)
