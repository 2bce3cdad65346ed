"""What each kind of receiver gets, and what its answers lead to. One daemon serves them all."""

import json
import re
import socketserver
import threading
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from streamcpd.daemon.local import free_ports
from streamcpd.daemon.notify.senders import SendError, ThroughApprise, Webhook
from streamcpd.daemon.notify.wording import BODIES, digest
from streamcpd.daemon.settings.schema import NotifyConfig
from tests.support.daemons import QUICK_TOML, DaemonUnderTest, but_for_states, steps
from tests.support.in_process import run_command
from tests.support.receivers import receiving, table

LOUD = "<!channel> @all [a](b)"
ALARMS = {"events": ["alarm"]}
OUTPUT = "https://script.googleusercontent.com/macros/echo"  # only named, since none is followed


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with receiving() as server, DaemonUnderTest(tmp_path_factory.mktemp("lab")) as daemon:
        topics = f"ntfy://127.0.0.1:{server.server_port}/good/bad?mode=private"
        tables = [
            *(table(server, name, service=name, streams=[LOUD], **ALARMS) for name in BODIES),
            table(server, "mail", "json", streams=[LOUD], **ALARMS),
            table(server, "program", streams=[LOUD], **ALARMS),
            table(server, "topics", url=topics, streams=["topics"], **ALARMS),
            table(server, "stuck", timeout_seconds=0.2, streams=["odd"], **ALARMS),
            *(table(server, n, streams=["odd"], **ALARMS) for n in ("sheet", "moved", "picky")),
            table(server, "fussy", service="slack", streams=["fussy"], **ALARMS),
            table(server, "busy", streams=["noisy", "quiet"], max_per_minute=4),
            table(server, "hook", streams=["loose"], max_per_minute=600, all_clear_seconds=600),
            table(server, "people", "json", streams=["loose"], all_clear_seconds=600),
        ]
        server.statuses |= {"bad": 403, "sheet": 302, "moved": 302, "picky": 400, "busy": 503}
        server.statuses["fussy"] = 503
        server.headers["sheet"] = {"Location": OUTPUT}
        daemon.start(f"{QUICK_TOML}stale_seconds = 600\n{''.join(tables)}")
        yield SimpleNamespace(daemon=daemon, server=server)


def problem(daemon, name):
    return next(
        each["problem"] for each in daemon.json("/status")["notify"] if each["name"] == name
    )


def flapping(times):
    """Channel 2 stands still for 4 s at the end of every 30."""
    x = steps(0, every=3000 * times)
    x.reshape(times, 3000, -1)[:, -400:, 2] = 0
    return x


def test_each_service_gets_its_own_body_with_what_happened_and_a_link(lab):
    daemon, server = lab.daemon, lab.server
    x = steps(0, every=600)
    x[300:, 5] += 8
    daemon.feed(x, LOUD)
    (alarm,) = daemon.alarms(LOUD)
    names = [*BODIES, "mail", "program"]
    daemon.wait_for(lambda: all(map(server.of, names)), "the messages")
    got = {name: server.of(name)[0] for name in names}
    (attachment,) = got["teams"]["attachments"]
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    texts = [
        got["slack"]["text"],
        got["google-chat"]["text"],
        got["ntfy"],
        got["discord"]["content"],
        json.dumps(attachment["content"], ensure_ascii=False),
        got["mail"]["title"] + got["mail"]["message"],
    ]
    link = f"http://{daemon.http}/alarms/{alarm['id']}"
    for text in texts:
        assert re.search(r"Channel 5 rose by \S+ at record 300", text) and link in text
        assert not any(markup in text for markup in ("<!channel>", "@all", "[a](b)"))
    assert "Channel 5 rose" in got["mail"]["title"] and daemon.get(urlsplit(link).path)[0] == 200
    assert but_for_states([got["program"]]) == but_for_states([alarm])
    assert link in next(headers for name, _, headers in server.tried if name == "program")["Link"]


def test_a_bad_recipient_neither_repeats_nor_holds_back_a_good_ones_messages(lab):
    daemon, server = lab.daemon, lab.server
    daemon.feed(steps(2), "topics")
    daemon.wait_for(lambda: len(server.tries("bad")) > 2, "the retries")
    daemon.wait_for_metric("notifications_total", 2, receiver="topics", outcome="sent")
    told = "".join(body["message"] for body in server.of("good"))
    assert [told.count(f"(alarm {alarm['id']})") for alarm in daemon.alarms("topics")] == [1, 1]
    assert "topics (2 of 2) fails" in problem(daemon, "topics")


def test_repeats_are_bounded_and_a_failure_stays_until_something_arrives(lab, capsys):
    daemon, server = lab.daemon, lab.server
    daemon.feed(steps(2), "odd")
    first, second = (alarm["id"] for alarm in daemon.alarms("odd"))
    for name, outcome, tries in (
        ("sheet", "sent", 1),
        ("moved", "given_up", 1),
        ("picky", "given_up", 3),
        ("stuck", "given_up", 3),
    ):
        daemon.wait_for_metric("notifications_total", 2, receiver=name, outcome=outcome)
        assert [body["id"] for body in server.tries(name)] == [first] * tries + [second] * tries
        assert daemon.metric("receiver_failing", receiver=name) == (outcome != "sent")
    assert "timeout_seconds" in problem(daemon, "stuck")

    where = f"--http={daemon.http}"
    refused = run_command(capsys, "test-notify", "picky", where)
    cause = "it answered 400; if it is a chat service, name that in `service`"
    assert (refused.status, refused.out) == (1, f"picky: {cause}\n")
    assert f"notify picky fails: {cause}" in daemon.json("/status")["problems"]
    del server.statuses["picky"]
    assert run_command(capsys, "test-notify", "picky", where).out == "picky: sent\n"
    assert server.of("picky")[0]["event"] == "test" and problem(daemon, "picky") is None
    assert "'nobody'" in run_command(capsys, "test-notify", "nobody", where).err


def test_a_digest_that_keeps_failing_gives_way_to_its_first_message(lab):
    daemon, server = lab.daemon, lab.server
    daemon.feed(steps(2), "fussy")
    first, second = (f"(alarm {alarm['id']})" for alarm in daemon.alarms("fussy"))
    n_tries = max(len(server.tries("fussy")), 3)
    alone = daemon.wait_for(lambda: server.tries("fussy")[n_tries:], "another try")[0]["text"]
    assert first in alone and second not in alone


def test_one_streams_backlog_does_not_hold_up_anothers_alarm(lab):
    daemon, server = lab.daemon, lab.server
    x = steps(8)
    x[300:, 2] = x[900:, 5] = x[1500:, 7] = 0
    daemon.feed(x, "noisy", rate_hz=100)
    daemon.feed(steps(1), "quiet")
    assert len(daemon.json("/faults?stream=noisy")) >= 3
    del server.statuses["busy"]
    daemon.post("/notify/test", {"name": "busy"})  # which ends its pause
    daemon.wait_for(lambda: len(server.of("busy")) > 4, "the test, and a minute's allowance")
    assert daemon.alarms("quiet")[0] in server.of("busy")[:5]
    assert "is behind" in problem(daemon, "busy")


def test_a_flapping_channel_is_told_once_and_so_is_its_end(lab):
    daemon, server = lab.daemon, lab.server
    daemon.feed(flapping(4), "loose", rate_hz=100)
    first, *repeats = daemon.json("/faults?stream=loose")  # once it is back, it stays one fault
    daemon.post("/runs/end", {"stream": "loose"})

    def told():
        return [m for m in server.of("hook") if "serial" in m]

    def read():
        return "\n".join(body["message"] for body in server.of("people"))

    daemon.wait_for(lambda: len(told()) > 1 and "not seen to" in read(), "the ends")
    assert "all clear" not in read()
    assert [(m["event"], m["id"]) for m in told()] == [
        ("fault", first["id"]),
        ("fault_ended", first["id"]),
    ]
    assert (len(repeats), told()[1]["repeats"], told()[1]["ended"]) == (1, 1, "the run ended")
    assert daemon.metric("notifications_total", receiver="hook", outcome="folded") == 2
    assert sum(m.get("event") == "channel_fault" for m in server.of("hook")) <= 1
    assert read().count("loose, fault:") == 1 and "It had come back once." in read()
    raised = [alarm["id"] for alarm in daemon.alarms("loose")]  # a cause may be added once sent
    daemon.wait_for(
        lambda: [m["id"] for m in server.of("hook") if "event" not in m] == raised,
        "every alarm, for a program",
    )


@pytest.mark.parametrize(
    ("url", "service"),
    [
        ("https://hooks.slack.com/services/T0/B0/x", "slack"),
        ("https://discord.com/api/webhooks/1/x", "discord"),
        ("https://prod-15.uksouth.logic.azure.com:443/workflows/1?sig=x", "teams"),
        ("https://default1.2.environment.api.powerplatform.com/powerautomate/x", "teams"),
        ("https://lab.webhook.office.com/webhookb2/x", "teams"),
        ("https://chat.googleapis.com/v1/spaces/x/messages?key=x", "google-chat"),
        ("https://ntfy.sh/a-topic", "ntfy"),
        (f"https://chat.lab.example/hooks/{'x' * 26}", "slack"),
        ("https://hooks.slack.com.example/x", "webhook"),
    ],
)
def test_a_pasted_url_names_its_service(url, service):
    """Nothing is sent."""
    assert Webhook(NotifyConfig(url=url)).service == service


def test_many_long_messages_fit_discords_limit():
    many = [{"stream": "a_b", "event": "stale", "message": "_" * 999}] * 500
    content = BODIES["discord"](digest(many, "http://lab/"))["content"]
    assert len(content) <= 2000 and content.startswith("500 warnings on a\\_b")
    assert content.endswith("\nhttp://lab/")


def test_a_proxy_is_used_and_retry_after_is_heeded(server, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("no_proxy", "")
    server.statuses["far"], server.headers["far"] = 429, {"Retry-After": "7"}
    # 127.1 is loopback to the system, and a name like any other to the daemon.
    sender = Webhook(NotifyConfig(url=f"http://127.1:{free_ports(1)[0]}/far"))
    with pytest.raises(SendError, match="answered 429") as failure:
        sender.send([{"stream": "a"}], "http://lab/")
    assert failure.value.retry_after == 7


@pytest.mark.parametrize("room", [160, 1024, 2000])
@pytest.mark.parametrize("n_messages", [1, 6, 500])
def test_a_digest_fits_what_apprise_says_of_its_service(server, monkeypatch, room, n_messages):
    sender = ThroughApprise(NotifyConfig(url=f"json://127.0.0.1:{server.server_port}/small"))
    monkeypatch.setattr(type(sender._apprise[0]), "body_maxlen", room)
    sender.send(
        [{"stream": "a", "event": "stale", "message": "x" * 300}] * n_messages, "http://lab/"
    )
    (got,) = server.of("small")
    assert len(f"{got['title']}\r\n{got['message']}") <= room
    assert got["message"].endswith("http://lab/")


@pytest.mark.parametrize(
    ("answer", "cause"), [(b"channel_is_archived", " (channel is archived)"), (b"/gone", "")]
)
def test_only_a_known_cause_in_an_answer_is_shown(server, answer, cause):
    server.statuses["gone"], server.answers["gone"] = 410, answer
    sender = Webhook(NotifyConfig(url=f"http://127.0.0.1:{server.server_port}/gone"))
    with pytest.raises(SendError) as failure:
        sender.send([{"stream": "a"}], "http://lab/")
    assert str(failure.value) == f"it answered 410{cause}"


def test_a_refused_login_for_mail_is_seldom_tried_again():
    class Refusing(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 ready\r\n")
            answers = {b"EHLO": b"250-ok\r\n250 AUTH PLAIN", b"AUTH": b"535 wrong password"}
            for line in self.rfile:
                self.wfile.write(answers.get(line[:4].upper(), b"221 bye") + b"\r\n")

    pauses = []
    with socketserver.TCPServer(("127.0.0.1", 0), Refusing) as smtp:
        threading.Thread(target=smtp.serve_forever, args=[0.01], daemon=True).start()
        where = f"127.0.0.1:{smtp.server_address[1]}?smtp=127.0.0.1&from=a@lab.example"
        sender = ThroughApprise(NotifyConfig(url=f"mailto://me:old@{where}"))
        for _ in range(3):
            with pytest.raises(SendError, match="password") as failure:
                sender.send([{"stream": "", "event": "test", "message": "a"}], "http://lab/")
            pauses.append(failure.value.retry_after)
        smtp.shutdown()
    assert pauses == [0, 900, 1800]
