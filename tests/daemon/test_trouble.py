"""Whatever stops the monitoring is told, and only a recovery is an all-clear."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import closing

import pytest
import zmq

from streamcpd.client import Producer
from streamcpd.daemon.local import free_ports
from streamcpd.daemon.streams.recovery import HangWatch
from streamcpd.daemon.worker.link import WorkerLink
from tests.support.daemons import QUICK_TOML, steps, wait_until
from tests.support.receivers import table
from tests.support.spikeglx_server import stand_in


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("is_saving", [False, True])
def test_an_idle_worker_is_cut_off_soon_and_killed_when_its_time_is_up(is_saving):
    watch, (ours, theirs) = HangWatch(), socket.socketpair()
    with subprocess.Popen(["sleep", "60"]) as idle, closing(theirs), WorkerLink(ours) as link:
        watch.link = link
        watch.wait()
        asked_at = watch._asked_at

        def look(start, stop):
            for tick in range(2 * start, 2 * stop):
                watch.look(asked_at + tick / 2, idle.pid, 600, is_saving=is_saving)

        look(0, 15)
        assert "has not answered" in watch.problem and not link.has_unread
        look(15, 30)
        assert (link.has_unread, idle.poll()) == (not is_saving, None)
        if not is_saving:
            watch.rest()
        look(601, 602)
        assert idle.wait(30) == -signal.SIGKILL


@pytest.mark.long
def test_dead_inputs_a_hung_worker_and_a_full_disk_reach_everyone(
    daemon, server, tmp_path, open_socket, request
):
    def heard(event, where):
        messages = (m for m in server.of("hook") if m.get("event") == event)
        return next((m for m in messages if where in (m["stream"], m["input"])), None)

    def starts(event, where=""):
        message = daemon.wait_for(lambda: heard(event, where), f"{event} of {where}")
        assert message["ended"] is None
        return message["message"]

    def ends(event, where=""):
        message = daemon.wait_for(lambda: heard(f"{event}_ended", where), f"the end of {event}")
        return message["ended"]

    (share := tmp_path / "share").mkdir()
    server_port, sender_port = free_ports(2)
    slow = socket.create_server(("127.0.0.1", 0))  # takes connections, and never answers
    request.addfinalizer(slow.close)
    address = f"127.0.0.1:{server_port}"
    inputs = {
        f"folder:{share}": f'format = "folder"\npath = "{share}"\nstream = "f"',
        f"spikeglx:{address}": f'format = "spikeglx"\naddress = "{address}"',
        (dialled := f"tcp://127.0.0.1:{sender_port}"): f'endpoint = "{dialled}"\nconnect = true',
    }
    tables = [f"[[inputs]]\n{each}\noutage_seconds = 0.5\n" for each in inputs.values()]
    tables += [f'[[inputs]]\nendpoint = "{daemon.input}"\n[streams.default]\n']
    slow_address = f"127.0.0.1:{slow.getsockname()[1]}"
    tables += [f'[[inputs]]\nformat = "spikeglx"\naddress = "{slow_address}"\nstream = "s"\n']
    hook = table(server, "hook", all_clear_seconds=0, max_per_minute=6000, streams=["default"])
    daemon.start(f"{QUICK_TOML}stale_seconds = 600\n{''.join(tables)}{hook}")
    daemon.feed(steps(0))
    os.kill(hung := daemon.stream()["worker_pid"], signal.SIGSTOP)
    with Producer(daemon.input) as producer:
        producer.send(steps(0), seq=300)

    share.rename(away := tmp_path / "away")
    for name in inputs:
        assert starts("input_failing", name) in daemon.json("/status")["problems"]
        assert daemon.metric("trouble", event="input_failing", input=name) == 1
    away.rename(share)
    open_socket(zmq.PUSH).bind(dialled)
    with stand_in(server_port):
        assert [ends("input_failing", name) for name in inputs] == ["recovered"] * 3
        assert [daemon.metric("trouble", event="input_failing", input=n) for n in inputs] == [0] * 3

        daemon.limit_file_size(0)
        assert str(daemon.state_dir) in starts("disk_failing")
        daemon.limit_file_size(None)
        assert ends("disk_failing") == "recovered"

    assert "has not answered" in starts("failing", "default")
    assert "catch up" not in daemon.log and "raise hop" not in daemon.log
    assert "its worker failed" in starts("dropping", "default")
    assert ("dropping", "default") in [
        (each["event"], each["stream"]) for each in daemon.json("/status")["troubles"]
    ]
    assert ends("failing", "default") == "recovered"
    assert daemon.stream()["worker_pid"] != hung
    assert "starting or stopping a run" in daemon.json("/status")["inputs"][-1]["problem"]
    os.kill(hung, signal.SIGCONT)
    wait_until(lambda: not os.path.exists(f"/proc/{hung}"), "the old worker to end")
