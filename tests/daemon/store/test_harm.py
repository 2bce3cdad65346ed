"""A state directory that is removed, damaged or full, under a running daemon or a stopped one."""

import os
import shutil
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import streamcpd
from tests.support.daemons import QUICK_TOML, steps

KEEPING = f"{QUICK_TOML}keep_windows = true"


def raise_alarm(daemon):
    """Each call moves the level up once more."""
    level = daemon.json("/status")["last_id"] + 1
    daemon.feed(steps(0, seed=level) + 5 * level)
    return daemon.alarms()[-1]


def flip(path, text):
    content = bytearray(path.read_bytes())
    content[content.index(text) + len(text)] ^= 1
    with path.open("r+b") as file:
        file.write(content)


@pytest.mark.long
def test_what_is_removed_or_damaged_while_it_runs_is_put_back(daemon):
    daemon.start(KEEPING).feed(steps(0))
    journal, alarms = daemon.state_dir / "alarms.sqlite", [raise_alarm(daemon)]
    backup = journal.read_bytes()
    for number, harm in enumerate(
        [
            lambda: daemon.state_dir.rename(daemon.state_dir.with_name("gone")),
            lambda: journal.write_bytes(b""),
            lambda: flip(journal, b'"detected_at": '),
            lambda: journal.write_bytes(backup),
            journal.unlink,
        ],
        1,
    ):
        harm()
        alarms.append(raise_alarm(daemon))
        assert daemon.metric("journal_repairs_total") == number
    assert daemon.metric("alarms_lost_total") == 0
    assert all("journalled" not in alarm for alarm in alarms)
    assert (daemon.state_dir / "windows" / "6.npz").exists()
    assert "was removed; it is made anew" in daemon.log

    snapshot = daemon.state_dir / "snapshots" / "default.npz"
    daemon.wait_for(snapshot.exists, "the snapshot")
    shutil.rmtree(snapshot.parent)
    daemon.wait_for(snapshot.exists, "the snapshot of a stream that is silent")
    daemon.kill()
    assert daemon.start().alarms() == alarms
    assert daemon.stream()["window_records"] > 0


@pytest.mark.long
def test_damage_while_it_is_stopped_costs_only_what_is_damaged(daemon):
    daemon.start(KEEPING).feed(steps(0))
    journal, alarms = daemon.state_dir / "alarms.sqlite", [raise_alarm(daemon) for _ in range(3)]
    daemon.stop()
    flip(journal, b'"id": 2, "stream": "default", "time": ')
    assert daemon.start().alarms() == [alarms[0], alarms[2]]
    assert "alarms 2 to 2, which could not be recovered" in daemon.log
    with daemon.subscriber() as subscriber:
        assert (list(islice(subscriber, 2)), subscriber.missed) == (daemon.alarms(), 1)

    daemon.stop()
    journal.write_bytes(b"")
    alarm = raise_alarm(daemon.start())
    assert (alarm["id"], daemon.metric("alarms_lost_total")) == (4, 3)
    assert "lost from the journal" in daemon.json("/status")["problems"][0]
    with daemon.subscriber(after=3) as subscriber:
        assert next(subscriber) == alarm
    assert daemon.json("/alarms?after=4&journal=another") == [alarm]
    with np.load(daemon.state_dir / "windows" / "4.npz") as window:
        assert window["first_sample"] + len(window["x"]) == alarm["detected_at"]


@pytest.mark.long
def test_an_alarm_that_was_never_journalled_is_neither_repeated_nor_replaced(daemon):
    daemon.start(QUICK_TOML).feed(steps(0))
    with daemon.subscriber() as subscriber:
        raise_alarm(daemon)
        daemon.wait_for_metric("snapshots_total", 1)
        daemon.limit_file_size(0)
        assert raise_alarm(daemon)["journalled"] is False
        heard = list(islice(subscriber, 2))
        daemon.kill()
        daemon.start().feed(steps(0, seed=9) + 10)  # the old snapshot would alarm at this again
        raise_alarm(daemon)
        heard.append(next(subscriber))
        assert subscriber.receive(0.3) is None
    assert [(alarm.id, alarm.index // 100) for alarm in heard] == [(1, 3), (2, 6), (3, 9)]
    assert "alarms 2 to 2, which were never written" in daemon.log


@pytest.mark.long
def test_a_damaged_kernel_cache_and_a_full_disk_cost_no_alarm(daemon, tmp_path):
    """It runs a copy of the package, so that the cache which the other tests share is unharmed."""
    copy = shutil.copytree(Path(streamcpd.__file__).parent, tmp_path / "copy" / "streamcpd")
    indices, codes = sorted(copy.rglob("*.nbi")), sorted(copy.rglob("*.nbc"))
    assert indices and codes, "no kernel is cached beside the package"
    for index in indices[:2]:
        index.write_bytes(b"")
    for code in sorted(codes, key=lambda code: code.stat().st_size)[:6]:  # quick to compile anew
        flip(code, b"ELF" + code.read_bytes().partition(b"ELF")[2][:200])
    daemon.config_file.write_text('[defaults]\nwindow = 200\nengine = "exact"')
    daemon.launch(env=os.environ | {"PYTHONPATH": str(copy.parent)})
    daemon.wait_for(lambda: daemon.get("/healthz"), "the daemon")
    daemon.limit_file_size(0)
    daemon.wait_for(lambda: daemon.stream()["worker_pid"], "a worker", 170)
    daemon.feed(steps(1, width=3000))
    assert [alarm["index"] for alarm in daemon.alarms()] == [300]
    assert daemon.metric("worker_restarts_total") == 0
