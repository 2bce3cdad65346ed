import json
import multiprocessing
import os
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest

from streamcpd.batch.changes import DetectJob
from streamcpd.batch.workers import Workers, _LocalPool
from streamcpd.cli.files.detect import plot_paths
from streamcpd.errors import RunError
from tests.support.daemons import wait_until
from tests.support.in_process import run_command
from tests.support.recordings import shifted

pytestmark = pytest.mark.slow


@pytest.fixture
def files(tmp_path):
    for at in (100, 150, 200):
        np.save(tmp_path / f"{at}.npy", shifted(at=at))
    (tmp_path / "bad.npy").write_text("nothing")
    return [tmp_path / f"{name}.npy" for name in (100, "bad", 150, 200)]


@pytest.fixture
def held(tmp_path):
    """Spike times with a change at sample 10,000. Their params.py, a pipe, blocks its reader."""
    folder = tmp_path / "rig"
    folder.mkdir()
    np.save(folder / "spike_times.npy", np.r_[0:10_000:20, 10_000:30_001:2])
    np.save(folder / "spike_clusters.npy", np.zeros(10_501, int))
    os.mkfifo(folder / "params.py")
    return folder


def kill_the_reader(held, find_reader):
    """Kill a worker in the middle of the held file, and leave the file sound for the next."""

    def kill():
        with (held / "params.py").open("w"):  # opens once the worker has begun to read
            (held / "sound").write_text("sample_rate = 1000")
            (held / "sound").replace(held / "params.py")
            wait_until(find_reader, "the reader").kill()

    killer = threading.Thread(target=kill, daemon=True)
    killer.start()
    return killer


@pytest.mark.long
def test_one_bad_file_does_not_stop_the_rest(files, tmp_path, capsys):
    outcome = run_command(capsys, "detect", *files, "--json", "--jobs=2", "--plot", tmp_path / "p")
    assert [json.loads(line)["index"] for line in outcome.out.splitlines()] == [100, 150, 200]
    assert outcome.status == 2
    assert "bad.npy: cannot be read" in outcome.err and "1 of 4 files failed" in outcome.err
    assert sorted(path.name for path in (tmp_path / "p").iterdir()) == [
        "100.png",
        "150.png",
        "200.png",
    ]


def test_a_killed_local_worker_costs_only_its_file(files, held):
    before = multiprocessing.active_children()
    killer = kill_the_reader(
        held, lambda: next((p for p in multiprocessing.active_children() if p not in before), None)
    )
    jobs = [DetectJob(name="first", path=held), DetectJob(name="second", path=files[2])]
    pool = _LocalPool(1, 1)
    failure, report = (pool.start(job)() for job in jobs)
    pool.close(at_once=False)
    killer.join()
    assert "first: its worker died" in failure.message
    assert report.changes[0]["index"] == 150


def test_pictures_of_files_with_one_name_do_not_collide(tmp_path):
    paths = plot_paths(tmp_path / "scan.pdf", ["x/run.npy", "y/run.npy"])
    assert [path.name for path in paths] == ["scan-1-run.pdf", "scan-2-run.pdf"]


WORKER = """
import asyncio, sys, distributed
async def work():
    options = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
    async with distributed.Worker(sys.argv[1], nthreads=1, name=sys.argv[2], **options) as worker:
        await worker.finished()
asyncio.run(work())
"""


@pytest.mark.long
def test_dask_finishes_the_files_of_a_killed_worker(held, tmp_path, capsys):
    import distributed

    np.save(tmp_path / "a.npy", shifted())
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, scheduler_kwargs={"dashboard": False}, **options
    ) as cluster:
        address = cluster.scheduler_address
        workers = {
            name: subprocess.Popen([sys.executable, "-c", WORKER, address, name], cwd=tmp_path)
            for name in ("one", "two")
        }

        def busy_worker():
            for state in list(cluster.scheduler.workers.values()):
                for task in list(state.processing):
                    if task.key.startswith("file-0-"):
                        return workers[state.name]

        try:
            wait_until(lambda: len(cluster.scheduler.workers) == 2, "two workers")
            killer = kill_the_reader(held, busy_worker)
            files = [held, tmp_path / "absent.npy", tmp_path / "a.npy"]
            outcome = run_command(capsys, "detect", *files, "--json", "--scheduler", address)
            killer.join()
            assert sum(worker.poll() is not None for worker in workers.values()) == 1
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()
    found = [json.loads(line) for line in outcome.out.splitlines()]
    assert [change["sample"] for change in found] == [10_000, 120]
    assert outcome.status == 2 and "absent.npy: No such file" in outcome.err


@pytest.mark.long
def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr("streamcpd.batch.workers._CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(RunError, match="no Dask scheduler answers"):
            list(Workers(scheduler=address).run([DetectJob(name="a", path=None)], 1, "Testing"))
