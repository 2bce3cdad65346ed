"""The daemon's side of systemd: notifications, reloads and logs."""

import json
import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from tempfile import TemporaryDirectory

import pytest

from streamcpd.client import Producer
from streamcpd.daemon.logs import configure_logging, log
from streamcpd.daemon.server import Daemon
from streamcpd.daemon.settings.loading import Flags, load_config
from tests.support.daemons import QUICK_TOML, steps


@pytest.fixture
def manager():
    with (
        TemporaryDirectory() as folder,  # pytest's own is too long for a socket's path
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener,
    ):
        listener.bind(f"{folder}/notify")
        listener.settimeout(170)
        yield listener


def next_news(manager):
    """The next notification that is not the watchdog's."""
    while (message := manager.recv(4096).decode()) == "WATCHDOG=1":
        pass
    return message


@pytest.mark.long
def test_a_services_life(daemon, manager):
    def reload(config):
        daemon.config_file.write_text(config)
        daemon.process.send_signal(signal.SIGHUP)
        assert next_news(manager).startswith("RELOADING=1\nMONOTONIC_USEC=")
        news = next_news(manager)
        assert news.startswith("READY=1")
        return news

    daemon.config_file.write_text(QUICK_TOML)
    env = os.environ | {"NOTIFY_SOCKET": manager.getsockname(), "WATCHDOG_USEC": "2000000"}
    daemon.launch("--log-format=json", env=env)
    assert next_news(manager).startswith("READY=1\nSTATUS=")
    assert daemon.get("/readyz")[0] == 200
    assert manager.recv(4096) == b"WATCHDOG=1"
    daemon.feed(steps(0))
    threshold = daemon.metric("threshold")
    daemon.feed(steps(0), "passing")

    assert "STATUS=config not applied" in reload(f"{QUICK_TOML}arl = -1")
    assert daemon.metric("config_current") == 0
    assert daemon.stream()["settings"]["arl"] == 1e6

    mended = f"{QUICK_TOML}arl = 1e9\n[streams.default]\n[limits]\nunlisted_streams = false"
    assert "not applied" not in reload(mended)
    assert daemon.metric("config_current") == 1
    assert daemon.stream("passing") is None
    daemon.wait_for_log("resumed with 200 records")
    daemon.feed(steps(0, seed=1))
    assert daemon.metric("threshold") > threshold
    with Producer(daemon.input, "unlisted") as producer:
        producer.send([1.0])
    daemon.wait_for_metric("messages_rejected_total", 1, reason="unlisted_stream")

    daemon.process.terminate()
    assert next_news(manager) == "STOPPING=1"
    assert daemon.process.wait(30) == 0
    entries = [json.loads(line) for line in daemon.log.splitlines()]
    (error,) = (entry["message"] for entry in entries if entry["level"] == "error")
    assert "the old one stays in force" in error
    assert "arl must be" in error


def test_a_stalled_stream_starves_the_watchdog(daemon, manager, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", manager.getsockname())
    monkeypatch.setenv("WATCHDOG_USEC", "1000")
    # From the start, the stream's thread counts as having made no progress for too long.
    monkeypatch.setattr("streamcpd.daemon.server._FEEDER_GRACE_SECONDS", -1e6)
    flags = Flags(daemon.input, daemon.publish, daemon.http, daemon.state_dir)
    with ThreadPoolExecutor(1) as pool:
        served = pool.submit(Daemon, partial(load_config, None, flags)).result()
        pool.submit(served.run)
        try:
            assert manager.recv(4096).startswith(b"READY=1")
            assert daemon.get("/healthz") == (503, "stream default has stalled\n")
            monkeypatch.setattr("streamcpd.daemon.server._FEEDER_GRACE_SECONDS", 60)
            assert manager.recv(4096) == b"WATCHDOG=1"
        finally:
            served.stop()


def test_journald_gets_a_priority_and_one_line(capfd, monkeypatch):
    for name in ("handlers", "level", "propagate"):
        monkeypatch.setattr(log, name, getattr(log, name))
    stderr = os.fstat(2)
    monkeypatch.setenv("JOURNAL_STREAM", f"{stderr.st_dev}:{stderr.st_ino}")
    configure_logging("info", "text")
    log.warning("one\n<0>two", extra={"stream": "a"})
    assert capfd.readouterr().err == "<4>[a] one\\n<0>two\n"
