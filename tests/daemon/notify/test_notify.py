"""Notifications from a real daemon, to receivers on loopback."""

import pytest

from streamcpd.client import Producer
from tests.support.daemons import QUICK_TOML, steps
from tests.support.in_process import run_command
from tests.support.receivers import SECRET, table


@pytest.mark.long
def test_alarms_and_trouble_reach_each_receiver_in_spite_of_the_others(daemon, server, capsys):
    alarms = {"events": ["alarm"]}
    tables = [
        table(server, "late", **alarms),
        table(server, "stuck", **alarms),
        table(server, "picky", **alarms),
        table(server, "other", streams=["b"], events=["alarm", "failing"]),
        table(server, "slow", max_per_minute=1, **alarms),
        table(server, "people", "json", events=["alarm", "stale"]),
    ]
    server.statuses |= {"late": 503, "picky": 400}
    config = f"{QUICK_TOML}[streams.default]\nstale_seconds = 0.5\n"
    daemon.start(config + "[streams.b]\nfeatures = { bin_seconds = 1 }\n" + "".join(tables))
    daemon.feed(steps(2))
    with Producer(daemon.input, "b") as producer:
        producer.send(steps(0))

    def told_people():
        return "\n".join(body["message"] for body in server.of("people"))

    daemon.wait_for(lambda: "(alarm 2)" in told_people() and "stale" in told_people(), "Apprise")
    assert "at record 300 (alarm 1)" in told_people()
    (failing,) = daemon.wait_for(lambda: server.of("other"), "the failing stream")
    assert (failing["stream"], failing["event"]) == ("b", "failing")
    daemon.wait_for_metric("notifications_total", 2, receiver="picky", outcome="given_up")
    daemon.wait_for_metric("notifications_total", 3, receiver="other", outcome="filtered")
    assert len(server.of("other")) == 1  # and neither the two alarms nor the other's silence
    assert [alarm["id"] for alarm in server.of("slow")] == [1]
    assert daemon.metric("notifications_waiting", receiver="slow") == 1
    assert any("late fails" in problem for problem in daemon.json("/status")["problems"])
    checked = run_command(capsys, "check-config", daemon.config_file)
    shown = [
        daemon.log,
        checked.out,
        checked.err,
        daemon.get("/status")[1],
        daemon.get("/metrics")[1],
    ]
    stored = [file.read_text() for file in daemon.state_dir.glob("notified/*")]
    assert checked.status == 0 and SECRET not in "".join(shown + stored)

    daemon.kill()
    server.statuses.clear()
    daemon.start()
    assert daemon.metric("receiver_failing", receiver="picky") == 1  # nothing has reached it yet
    daemon.wait_for(lambda: len(server.of("late")) == 2, "the retries")
    assert server.of("late") == daemon.alarms()
    assert daemon.post("/mute", {"stream": "default", "seconds": 600})[0] == 200
    daemon.feed(steps(1, seed=1))
    daemon.wait_for_metric("notifications_total", 1, receiver="late", outcome="filtered")
    assert len(server.of("late")) == 2 and told_people().count("(alarm 1)") == 1

    where, server.statuses["picky"] = f"--http={daemon.http}", 400
    refused = run_command(capsys, "test-notify", "picky", where)
    assert refused.status == 1 and refused.out.startswith("picky: it answered 400")
    del server.statuses["picky"]
    assert run_command(capsys, "test-notify", "picky", where).out == "picky: sent\n"
    assert server.of("picky")[0]["event"] == "test"
    assert daemon.metric("receiver_failing", receiver="picky") == 0
    assert "'nobody'" in run_command(capsys, "test-notify", "nobody", where).err
    kinds = [row.split(",")[4] for row in daemon.get("/warnings?format=csv")[1].splitlines()]
    assert {"about", "stale", "failing"} <= set(kinds)


@pytest.mark.parametrize("url", [SECRET, f"nothing://{SECRET}", f"http://host:{SECRET}/"])
def test_a_wrong_url_is_refused_without_being_shown(tmp_path, capsys, caplog, url):
    (tmp_path / "a.toml").write_text(f'[[notify]]\nurl = "{url}"')
    outcome = run_command(capsys, "check-config", tmp_path / "a.toml")
    assert outcome.status == 2 and "url" in outcome.err
    assert SECRET not in outcome.err + caplog.text
