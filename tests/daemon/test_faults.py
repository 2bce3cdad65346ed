"""Faults through a real daemon."""

import json

import pytest

from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.planted import planted
from streamcpd import check
from streamcpd.client import Producer
from tests.support.daemons import run_cli
from tests.support.plots import labels_in
from tests.support.receivers import table

NAMES = list("abcdefgh")
SCALP = simulated.scalp(seconds=70, width=8)
X, _ = planted(SCALP, "hum", 1.5, (20, 999), 1)
X[6000:9000, 4] = 0
CONFIG = '[defaults]\nwindow = 200\nhop = 10\nengine = "exact"\nfeatures = { preset = "eeg" }\n'


def play(daemon, start, stop, stream="default", x=X):
    before = daemon.metric("records_total", stream=stream) or 0
    with Producer(daemon.input, stream, rate_hz=200, channel_names=NAMES) as producer:
        producer.send(x[start:stop], seq=start)
    daemon.wait_for_records(before + (stop - start) // 40, stream)


@pytest.mark.long
def test_a_fault_is_told_once_at_each_end_through_a_restart(daemon, server):
    daemon.start(
        CONFIG
        + table(server, "hook", all_clear_seconds=0)
        + table(server, "people", "json", events=["fault"], all_clear_seconds=0)
    )
    with daemon.subscriber(faults=True) as subscriber:
        play(daemon, 0, 8000)
        hum, flat = (next(m for m in subscriber if "event" in m) for _ in range(2))
        position = subscriber.position
    assert (hum.cause, flat.cause, flat.channel_names, flat.stop) == ("hum", "flat", ["e"], None)
    assert (
        daemon.metric("faults_unacknowledged", cause="flat")
        == daemon.metric("faults_total", cause="hum")
        == 1
    )
    (alarm,) = daemon.alarms()
    assert (alarm["id"], alarm["seconds"], alarm["cause"], alarm["fault_id"]) == (
        1,
        30,
        "flat",
        flat.id,
    )
    assert run_cli("ack", flat.id, "--fault", "--real", "--http", daemon.http).returncode == 0
    assert daemon.metric("faults_unacknowledged") == 1
    assert daemon.post(f"/faults/{flat.id}/review", {}, Origin="http://other.example")[0] == 403

    daemon.stop()
    play(daemon.start(), 8000, len(X))
    with daemon.subscriber(after=position, faults=True) as subscriber:
        end = next(m for m in subscriber if "event" in m)
    assert (end.event, end.id, end.stop, end.ended) == ("fault_ended", flat.id, 45, "recovered")
    faults, keys = (
        daemon.json("/faults"),
        ("cause", "channels", "start", "stop", "detected", "size"),
    )
    offline = [fault.to_dict() for fault in check(X, rate_hz=200, preset="eeg") if fault.is_fault]
    assert [[f[key] for key in keys] for f in faults] == [[f[key] for key in keys] for f in offline]
    assert faults[1]["review"]["verdict"] == "real" and daemon.metric("faults_open") == 1
    assert daemon.json(f"/faults/{flat.id}.json")["traces"] == ["start", "end"]
    assert "spans" in faults[1] and "spans" not in daemon.stream("default")["faults"][1]
    assert daemon.json(f"/faults?after={hum.id}") == faults[1:]
    assert "fault/flat" in daemon.get("/faults?format=bids")[1]

    daemon.wait_for(lambda: not daemon.metric("notifications_waiting"), "the notifications")
    told = [(m["event"], m["id"]) for m in server.of("hook") if "serial" in m]
    assert told == [("fault", hum.id), ("fault", flat.id), ("fault_ended", flat.id)]
    read = "\n".join(body["message"] for body in server.of("people")).splitlines()
    lines = [line for line in read if not line.startswith("http://")]
    assert len(lines) == 3 and lines[-1].endswith("(flat) on e is over, after 15.0 s.")
    watched = run_cli("watch", daemon.publish, "--count=1", "--json")
    assert json.loads(watched.stdout) == daemon.alarms()[0]
    everything = run_cli("watch", daemon.publish, "--faults", f"--count={3 + len(daemon.alarms())}")
    assert "hum from 20.0 s" in everything.stdout and "flat until 45.0 s" in everything.stdout

    assert daemon.post("/mute", {"stream": "default", "seconds": 600})[0] == 200
    play(daemon, 0, 6000)
    old, _, new = daemon.json("/faults")
    assert (old["ended"], old["stop"], new["run"], new["muted"]) == ("the run ended", 70, 2, True)
    daemon.wait_for_metric("notifications_waiting", 1, receiver="hook")
    assert sum("serial" in message for message in server.of("hook")) == 3
    daemon.post("/mute", {"stream": "default", "seconds": 0})
    daemon.wait_for(lambda: [m for m in server.of("hook") if "serial" in m][4:], "what waited")
    late = [(m["event"], m["id"]) for m in server.of("hook") if "serial" in m][3:]
    assert late == [("fault_ended", hum.id), ("fault", new["id"])]
    assert [each["id"] for each in daemon.json("/faults?run=2&status=new")] == [new["id"]]
    assert daemon.metric("faults_unacknowledged") == 1
    assert "2 faults. Usable: 6 of 8 channels" in daemon.get("/report?stream=default&run=1")[1]
    daemon.wait_for(lambda: "30.0 s at 200 Hz" in daemon.get("/report")[1], "the latest run")
    assert [daemon.get(f"/report?{query}")[0] for query in ("run=9", "run=x")] == [404, 400]


@pytest.mark.long
def test_lost_samples_are_a_fault_unless_the_daemon_was_away_and_a_reset_ends_it(daemon):
    play(daemon.start(CONFIG), 0, 2000, x=SCALP.x)
    daemon.stop()
    play(daemon.start(), 3000, 4000, x=SCALP.x)
    assert daemon.json("/faults") == []
    unsure = 'class="unsure">No fault. Usable: 8 of 8 channels, for 75% of the time. 25% was not'
    daemon.wait_for(lambda: unsure in daemon.get("/report")[1], "the time that it was away")
    play(daemon, 4040, 5000, x=SCALP.x)
    (fault,) = daemon.json("/faults")
    assert (fault["cause"], fault["size"], fault["start"]) == (
        "dropouts",
        0.2,
        pytest.approx(20, abs=0.5),
    )
    assert run_cli("reset", "default", "--state-dir", daemon.state_dir).returncode == 0
    assert daemon.json("/faults")[0]["ended"] == "monitoring began anew"


@pytest.mark.long
def test_a_senders_types_keep_unlike_channels_apart(running, stream):
    x = SCALP.x[:2400] * ([1] * 7 + [300])
    running.feed(x, stream, rate_hz=200, channel_types=["eeg"] * 7 + ["emg"])
    running.feed(x, f"{stream}-untyped", rate_hz=200)
    assert [len(running.stream(name)["faults"]) for name in (stream, f"{stream}-untyped")] == [0, 1]


@pytest.mark.long
def test_a_run_of_images_has_its_marks_and_its_displacement_in_the_report(daemon):
    x, _ = planted(simulated.head(), "motion", 0.25, (40, 999))
    daemon.start('[defaults]\nwindow = 200\nengine = "exact"\nfeatures = { preset = "fmri" }\n')
    with Producer(daemon.input, rate_hz=0.5, voxel_mm=(3, 3, 3)) as producer:
        for volume in x:
            producer.send(volume[None])
    daemon.wait_for_metric("marks_total", 1, cause="motion")
    daemon.wait_for(lambda: "mark" in labels_in(daemon.get("/report")[1]), "the mark")
    assert "Framewise displacement (mm)" in labels_in(daemon.get("/report")[1])
    assert daemon.json("/faults") == [] and daemon.metric("bursts_total") == 0
