"""The ways to reach a receiver. A URL is a secret, so no error here may hold any part of one."""

import base64
import hashlib
import json
import logging
import ssl
from collections.abc import Sequence
from contextlib import suppress
from http.client import HTTPException, HTTPResponse
from time import monotonic
from typing import Any, Protocol
from urllib import request
from urllib.error import URLError
from urllib.parse import unquote, urlsplit

from streamcpd.daemon.notify.wording import BODIES, digest, link_to, service_of
from streamcpd.daemon.settings.schema import Config, NotifyConfig, is_loopback
from streamcpd.errors import InputError
from streamcpd.events import Event
from streamcpd.extras import import_extra

_TRIES = 3  # of a message that is refused, or that may have arrived
_OF_THE_MESSAGE = (400, 413, 422)  # statuses that no retry can mend
_LONGEST_RETRY_AFTER = 3600
_DIGEST = 1000  # people would rather have one message about many alarms than many late ones
_SLACK_CAUSES = (
    "action_prohibited",
    "channel_is_archived",
    "channel_not_found",
    "invalid_payload",
    "invalid_token",
    "no_active_hooks",
    "no_service",
    "no_team",
    "posting_to_general_channel_denied",
    "team_disabled",
)
_MAIL_SCHEMES = ("mailto", "mailtos")
_LOGIN_PAUSE_SECONDS = 900.0  # a few failed logins in quick succession can lock an account


class SendError(Exception):
    """If it `is_of_receiver`, all messages wait. Else this one does, for at most `tries`."""

    def __init__(
        self,
        cause: str,
        *,
        is_of_receiver: bool = False,
        tries: int | None = None,
        retry_after: float = 0.0,
    ) -> None:
        super().__init__(cause)
        self.is_of_receiver, self.tries, self.retry_after = is_of_receiver, tries, retry_after


class Sender(Protocol):
    batch: int  # the most messages that one sending takes
    part: str  # which of a URL's recipients, for the name of its files
    label: str  # the same, for people

    def send(self, events: Sequence[Event], page_url: str) -> None:
        """Raises SendError."""


def _words(error: object) -> str:
    words = None if isinstance(error, ssl.SSLError) else getattr(error, "strerror", None)
    return words or type(error).__name__


class Webhook:
    """Follows no redirect, which would turn the POST into a GET."""

    part = label = ""

    def __init__(self, target: NotifyConfig) -> None:
        try:
            parts = urlsplit(target.url)
            host, _ = parts.hostname or "", parts.port
        except ValueError:
            host = ""
        if not host or not target.url.isascii():
            raise InputError("its url has no valid host and port, or is not percent-encoded")
        self.service = target.service or service_of(host, parts.path)
        self._timeout = target.timeout_seconds
        self.batch = _DIGEST if self.service in BODIES else 1
        self._url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": "streamcpd"}
        if parts.username:
            login = unquote(f"{parts.username}:{parts.password or ''}").encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        self._opener = request.OpenerDirector()
        proxies = request.ProxyHandler({} if is_loopback(f"[{host}]:1") else None)
        for handler in proxies, request.HTTPHandler(), request.HTTPSHandler():
            self._opener.add_handler(handler)

    def send(self, events: Sequence[Event], page_url: str) -> None:
        if self.service in BODIES:
            body, headers = BODIES[self.service](digest(events, page_url)), self._headers
        else:
            link = f'<{link_to(events[0], page_url)}>; rel="alternate"'
            body, headers = events[0].to_dict(), self._headers | {"Link": link}
        if isinstance(body, str):
            headers = headers | {"Content-Type": "text/plain; charset=utf-8"}
        else:
            body = json.dumps(body)
        try:
            post = request.Request(self._url, body.encode(), headers)
            answer = self._opener.open(post, timeout=self._timeout)
        except (URLError, ValueError) as error:  # before the message had left
            raise SendError(_words(getattr(error, "reason", error)), is_of_receiver=True) from None
        except TimeoutError:
            cause = (
                f"no answer in {self._timeout:g} s (timeout_seconds), though it may have arrived"
            )
            raise SendError(cause, tries=_TRIES) from None
        except (OSError, HTTPException) as error:
            raise SendError(f"{_words(error)}, though it may have arrived", tries=_TRIES) from None
        if answer is None:
            raise SendError("the proxy in the environment is not understood", is_of_receiver=True)
        with answer:
            _check(answer, is_plain=self.service not in BODIES)


def _named_cause(answer: HTTPResponse) -> str | None:
    """Only known words are shown, since an answer may repeat the URL."""
    with suppress(OSError, HTTPException):
        word = answer.read(100).decode(errors="replace").strip()
        if word in _SLACK_CAUSES:
            return word.replace("_", " ")
    return None


def _check(answer: HTTPResponse, *, is_plain: bool) -> None:
    status, cause = answer.status, f"it answered {answer.status}"
    # Google Apps Script handles the POST, and then points to its output.
    is_handled = answer.headers.get("Location", "").startswith(
        "https://script.googleusercontent.com/"
    )
    if 200 <= status < 300 or status == 303 or (status == 302 and is_handled):
        return
    if status == 302:
        raise SendError(f"{cause}, a redirect, though it may have arrived", tries=1)
    if named := _named_cause(answer):
        cause += f" ({named})"
    elif status == 400 and is_plain:
        cause += "; if it is a chat service, name that in `service`"
    if status in _OF_THE_MESSAGE:
        raise SendError(cause, tries=_TRIES)
    asked = answer.headers.get("Retry-After", "").strip()
    seconds = min(int(asked[:9]), _LONGEST_RETRY_AFTER) if asked.isdecimal() else 0
    raise SendError(cause, is_of_receiver=status != 500, retry_after=seconds)


class ThroughApprise:
    batch = _DIGEST

    def __init__(self, target: NotifyConfig) -> None:
        apprise = import_extra("apprise", "notify")
        logging.getLogger("apprise").disabled = True  # it logs URLs
        self._apprise, self._format = apprise.Apprise(), apprise.NotifyFormat.TEXT
        self.part = self.label = ""
        self._is_mail, self._failures = target.scheme in _MAIL_SCHEMES, 0
        if not self._apprise.add(target.url):
            raise InputError("Apprise does not understand its url")
        for service in self._apprise:
            if "rto=" not in target.url:
                service.socket_read_timeout = target.timeout_seconds

    def recipients(self) -> list[Any]:
        """The service's own list, where it has one that agrees with its count."""
        service = self._apprise[0]
        if len(self._apprise) != 1:
            return []
        for name in "targets", "topics":
            if isinstance(its := getattr(service, name, None), list) and len(its) == len(service):
                return its
        return []

    def keep_to(self, recipient: Any, label: str) -> "ThroughApprise":
        self.part, self.label = hashlib.sha256(repr(recipient).encode()).hexdigest(), label
        self.recipients()[:] = [recipient]
        return self

    def send(self, events: Sequence[Event], page_url: str) -> None:
        # Apprise sends a message that is too long as it is, and some services count the title in.
        room = min(service.body_maxlen for service in self._apprise)
        told, started = digest(events, page_url, room), monotonic()
        body = "\n".join([*told.lines, told.link])
        if not told.lines and 2 * len(told.subject) + len(body) + 3 <= room:
            body = f"{told.subject}\n{body}"  # some services show no title
        try:
            is_sent = self._apprise.notify(body, told.subject, body_format=self._format)
        except Exception as error:  # from any of a hundred services
            raise SendError(type(error).__name__, tries=_TRIES) from None
        if is_sent:
            self._failures = 0
            return
        self._failures += 1
        if sum(map(len, self._apprise)) > 1:
            raise SendError("one of its recipients refused it, or cannot be reached", tries=_TRIES)
        if monotonic() - started >= self._apprise[0].socket_read_timeout:
            raise SendError("no answer in time, though it may have arrived", tries=_TRIES)
        if self._is_mail and self._apprise[0].password:
            cause = "the mail server refused it, or cannot be reached; check the login's password"
            pause = min(_LOGIN_PAUSE_SECONDS * (self._failures - 1), _LONGEST_RETRY_AFTER)
            raise SendError(cause, is_of_receiver=True, retry_after=pause)
        raise SendError("the service refused it, or cannot be reached", is_of_receiver=True)


def _senders(target: NotifyConfig) -> list[Sender]:
    """Apprise tells only whether all recipients got a message, so each has a sender of its own."""
    if target.is_http:
        return [Webhook(target)]
    recipients = (whole := ThroughApprise(target)).recipients()
    if len(recipients) < 2:
        return [whole]

    def place_in_url(recipient: Any) -> int:
        """Apprise sorts them, and a name may be a secret, so people are told its place."""
        address = recipient[-1] if isinstance(recipient, tuple) else recipient
        return unquote(target.url).rfind(str(address))

    distinct = sorted({repr(each): each for each in recipients}.values(), key=place_in_url)
    return [
        ThroughApprise(target).keep_to(each, f" ({place} of {len(distinct)})")
        for place, each in enumerate(distinct, 1)
    ]


def make_senders(config: Config) -> list[list[Sender]]:
    """For each table. Raises InputError."""
    senders = []
    for name, target in zip(config.notify_names, config.notify, strict=True):
        try:
            senders.append(_senders(target))
        except InputError as error:
            raise InputError(f"notify {name!r}: {error}") from None
    return senders
