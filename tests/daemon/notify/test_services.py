"""What each kind of receiver gets, and what its answers lead to."""

import json
import socketserver
import threading
import tomllib

import msgspec
import pytest

from streamcpd.daemon.local import free_ports
from streamcpd.daemon.notify.senders import SendError, ThroughApprise, Webhook, make_senders
from streamcpd.daemon.notify.wording import BODIES, digest
from streamcpd.daemon.settings.schema import Config, NotifyConfig
from streamcpd.events import ReceiverTest, TroubleStarted
from tests.support.daemons import wait_until
from tests.support.desk import an_alarm
from tests.support.receivers import table

LOUD = "<!channel> @all [a](b)"
OUTPUT = "https://script.googleusercontent.com/macros/echo"  # only named, since none is followed


def connect(desk, *tables):
    """Gives the desk a notifier with the real sender for each recipient of these tables."""
    desk.config = msgspec.convert(tomllib.loads("".join(tables)), Config)
    for target, senders in zip(desk.config.notify, make_senders(desk.config), strict=True):
        for sender in senders:
            desk.add(target.name, target, sender)


def stale(stream="a", message="no samples"):
    return TroubleStarted(stream=stream, event="stale", message=message)


def test_each_service_gets_its_own_body_with_what_happened_and_a_link(desk, server):
    tables = [table(server, name, service=name) for name in BODIES]
    connect(desk, *tables, table(server, "mail", "json"), table(server, "program"))
    alarm = desk.record(an_alarm(LOUD))
    desk.wait()
    got = {name: server.of(name)[0] for name in [*BODIES, "mail", "program"]}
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
    link = f"http://{desk.config.http}/alarms/{alarm.id}"
    for text in texts:
        assert "Channel 5 rose by 8 at record 300" in text and link in text
        assert not any(markup in text for markup in ("<!channel>", "@all", "[a](b)"))
    assert "Channel 5 rose" in got["mail"]["title"] and got["program"] == alarm.to_dict()
    assert link in next(headers for name, _, headers in server.tried if name == "program")["Link"]


def test_a_long_message_is_parted_after_a_sentence_and_says_nothing_twice():
    finding, advice = f"It is {'very ' * 20}quiet.", f"Check {'every ' * 20}lead."
    told = digest([stale(message=f"{finding} {advice}")], "http://lab/")
    assert (told.subject, told.lines) == (f"a, stale: {finding}", [advice])


def test_a_bad_recipient_neither_repeats_nor_holds_back_a_good_ones_messages(desk, server):
    topics = f"ntfy://127.0.0.1:{server.server_port}/good/bad?mode=private"
    server.statuses["bad"] = 403
    connect(desk, table(server, "topics", url=topics))
    for _ in range(3):
        desk.record(an_alarm())
        desk.wait(10)
    told = "".join(body["message"] for body in server.of("good"))
    assert [told.count(f"(alarm {number})") for number in (1, 2, 3)] == [1, 1, 1]
    assert len(server.tries("bad")) > 2 and desk.notifiers["topics (1 of 2)"].problem is None
    assert "topics (2 of 2) fails" in desk.notifiers["topics (2 of 2)"].problem


@pytest.mark.parametrize(
    ("name", "outcome", "tries", "problem"),
    [
        ("sheet", "sent", 1, None),
        ("moved", "given_up", 1, "a redirect"),
        ("picky", "given_up", 3, "it answered 400; if it is a chat service"),
        ("stuck", "given_up", 3, "timeout_seconds"),
    ],
)
def test_repeats_are_bounded_and_a_failure_stays_until_something_arrives(
    desk, server, name, outcome, tries, problem
):
    server.statuses |= {"sheet": 302, "moved": 302, "picky": 400}
    server.headers["sheet"] = {"Location": OUTPUT}
    connect(desk, table(server, name, timeout_seconds=0.1 if name == "stuck" else 30))
    desk.record(an_alarm())
    desk.record(an_alarm())
    for _ in range(8):
        desk.wait(30)
    wait_until(lambda: len(server.tries(name)) >= 2 * tries, "the server to read them")
    assert sorted(body["id"] for body in server.tries(name)) == [1] * tries + [2] * tries
    assert desk.counts(name)[outcome] == 2
    desk.restart()
    if problem is None:
        assert desk.notifiers[name].problem is None
    else:
        assert problem in desk.notifiers[name].problem


def test_a_digest_that_keeps_failing_gives_way_to_its_first_message(desk, server):
    server.statuses["fussy"] = 503
    connect(desk, table(server, "fussy", service="slack"))
    desk.record(an_alarm())
    desk.record(an_alarm())
    for _ in range(3):
        desk.wait(10)
    *together, alone = (body["text"] for body in server.tries("fussy"))
    assert len(together) == 3 and all("(alarm 2)" in text for text in together)
    assert "(alarm 1)" in alone and "(alarm 2)" not in alone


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
    many = [stale("a_b", "_" * 999)] * 500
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
        sender.send([stale()], "http://lab/")
    assert failure.value.retry_after == 7


@pytest.mark.parametrize("room", [160, 1024, 2000])
@pytest.mark.parametrize("n_messages", [1, 6, 500])
def test_a_digest_fits_what_apprise_says_of_its_service(server, monkeypatch, room, n_messages):
    sender = ThroughApprise(NotifyConfig(url=f"json://127.0.0.1:{server.server_port}/small"))
    monkeypatch.setattr(type(sender._apprise[0]), "body_maxlen", room)
    sender.send([stale(message="x" * 300)] * n_messages, "http://lab/")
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
        sender.send([stale()], "http://lab/")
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
                sender.send([ReceiverTest()], "http://lab/")
            pauses.append(failure.value.retry_after)
        smtp.shutdown()
    assert pauses == [0, 900, 1800]
