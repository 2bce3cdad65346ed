"""States in a real daemon: the journal, subscribers, labels, and who is told."""

import json
import os
import signal
from itertools import islice

import numpy as np
import pytest

import streamcpd
from streamcpd.client import Subscriber
from tests.support.daemons import QUICK, QUICK_TOML, visits
from tests.support.in_process import run_command
from tests.support.receivers import table


def label(daemon, stream, state, **what):
    status, body = daemon.post("/states/label", {"stream": stream, "state": state, **what})
    return json.loads(body) if status == 200 else status


def test_a_state_is_published_and_journalled_after_its_alarm(running, stream):
    x = visits("aba")
    with running.subscriber(stream) as plain, running.subscriber(stream, states=True) as full:
        running.feed(x[:340], stream)
        first, alarm = islice(full, 2)
        assert (first.event, first.state, first.alarm_id) == ("state", 0, None)
        assert (alarm.index, alarm.state, alarm.state_is_expected) == (300, None, False)
        position = full.position
        running.feed(x[340:], stream)
        state = next(full)
        assert (state.alarm_id, state.index, state.state) == (alarm.id, 300, 1)
        assert state.message == "In new state 1, since record 300."
        assert [each.index for each in islice(plain, 2)] == [300, 600]
    with Subscriber(running.publish, stream, after=position, states=True, timeout=60) as later:
        heard = {(each.get("event"), each.index) for each in islice(later, 3)}
    assert heard == {("state", 300), (None, 600), ("state", 600)}
    journalled = [(each["state"], each["state_is_new"]) for each in running.alarms(stream)]
    assert journalled == [(1, True), (0, False)]


def test_the_commands_name_a_state_in_all_its_alarms(running, stream, capsys):
    def run(*arguments):
        return run_command(capsys, *arguments, "--http", running.http)

    running.feed(visits("abab"), stream, rate_hz=10)
    named = run("states", stream, 1, "--name", " =asleep ", "--expected")
    assert named.out == f"{stream}: state 1 (=asleep): 60 s in 2 visits, expected, now\n"
    assert run("states", stream).out == f"{stream}: state 0: 60 s in 2 visits\n{named.out}"
    lines = run("alarms", "--stream", stream, "--state", "=asleep").out.splitlines()
    assert [line.split()[3] for line in lines] == ["expected"] * 2
    assert lines[0].endswith(" (new state 1, =asleep)")
    assert running.stream(stream)["unacknowledged"] == 1
    assert running.metric("state_present", stream=stream, name="=asleep", expected="true") == 1
    assert running.metric("state_seconds", stream=stream, name="state 0") == 60

    run("states", stream, 1, "--name", "", "--not-expected")
    assert [each["state_name"] for each in running.alarms(stream)] == [None] * 3
    assert run("ack", "--all", "--stream", stream, "--state", 1).out.startswith("2 new alarms")
    for arguments, cause in (
        ([stream, 7, "--expected"], "there is no state 7"),
        ([stream, "--expected"], "give the stream and the state"),
        ([stream, 1, "--name", "0"], "cannot be a number"),
        ([stream, 1, "--name", "a\nb"], "printable"),
        (["nobody"], "there is no stream"),
    ):
        outcome = run("states", *arguments)
        assert outcome.status == 2 and cause in outcome.err


@pytest.mark.long
def test_only_what_is_new_and_large_is_told(daemon, server, tmp_path):
    monitor = streamcpd.Monitor(**QUICK)
    monitor.push(visits("ab", seed=99))
    (tmp_path / "expected.npz").write_bytes(monitor.states.to_bytes())
    alarms = {"events": ["alarm"], "max_per_minute": 1000}
    daemon.start(
        f"{QUICK_TOML}channel_health = false\nstate_wait_seconds = 600\n"
        '[streams.default]\nexpected_states = "expected.npz"\n'
        '[streams.hasty]\nexpected_states = "expected.npz"\nstate_wait_seconds = 0.5\n'
        + table(server, "all", **alarms)
        + table(server, "new", new_states_only=True, **alarms)
        + table(server, "large", min_fold=50, **alarms)
    )

    def told(name, stream="default"):
        return [each["index"] for each in server.of(name) if each["stream"] == stream]

    def wait_until_told(name, indices, stream="default"):
        daemon.wait_for(lambda: indices[-1] in told(name, stream), f"{indices} at {name}")
        assert told(name, stream) == indices

    def alerts(stream="default"):
        return daemon.metric("alarms_unmuted_total", stream=stream)

    # The last alarm waits for its state, across a restart, while another stream's time runs out.
    x = visits("abacaca")
    daemon.feed(x[:940])
    daemon.stop()
    daemon.start()
    daemon.feed(visits("ac")[:340], "hasty")
    wait_until_told("all", [300], "hasty")
    daemon.wait_for_metric("alarms_unmuted_total", 1, stream="hasty")
    assert (told("all"), alerts(), len(daemon.alarms("default"))) == ([], 0, 3)
    assert daemon.metric("last_unmuted_alarm_timestamp_seconds", stream="default") == 0

    daemon.feed(x[940:])
    wait_until_told("all", [900, 1500])
    assert [(each["state"], each["state_is_new"]) for each in server.of("all")[1:]] == [
        (2, True),
        (2, False),
    ]
    assert alerts() == daemon.stream()["unacknowledged"] == 2

    # A label outlasts the worker and the daemon. A regime too short to have a state is told.
    assert label(daemon, "default", 2, name="running", expected=True)["is_present"] is False
    daemon.stop()
    daemon.start()
    os.kill(daemon.stream()["worker_pid"], signal.SIGKILL)
    daemon.wait_for_metric("worker_restarts_total", 1)
    dead = visits("a", seed=3)
    dead[:, 5] = 0
    daemon.feed(np.concatenate([visits("c", seed=1), visits("d", every=20, seed=2), dead]))
    wait_until_told("all", [900, 1500, 2400, 2420])
    wait_until_told("new", [900, 2400, 2420])
    wait_until_told("large", [2420])
    assert daemon.alarms("default")[-3]["state_name"] == "running" and alerts() == 2


@pytest.mark.parametrize(("content", "cause"), [(None, "No such file"), (b"text", "no stored")])
def test_a_wrong_file_of_expected_states_is_refused(tmp_path, capsys, content, cause):
    (tmp_path / "a.toml").write_text('[streams.eeg]\nexpected_states = "rest.npz"')
    if content is not None:
        (tmp_path / "rest.npz").write_bytes(content)
    outcome = run_command(capsys, "check-config", tmp_path / "a.toml")
    assert (
        outcome.status == 2 and str(tmp_path / "rest.npz") in outcome.err and cause in outcome.err
    )
