"""`streamcpd watch`: print a daemon's alarms and faults, and changes in its health."""

import json
import sys
from contextlib import suppress
from datetime import datetime
from time import monotonic
from typing import Annotated, Any

from typer import Argument, Option

from streamcpd.cli.options import Key, ServerKey
from streamcpd.text.words import printable

_SILENT_SECONDS = 5.0  # five heartbeats
_TROUBLE = {"failing": "", "behind": "", "stale": "its samples have stopped"}
_EVENTS = (
    "dropping",
    "input_failing",
    "input_failing_ended",
    "disk_failing",
    "disk_failing_ended",
    "checks",
    "channel_gap",
    "new_run",
    "setup_ended",
    "run_ended",
    "message_rejected",
    "input_fault",
    "layout_changed",
    "states_forgotten",
    "states_unused",
    "snapshot_failed",
    "worker_failed",
)


class News:
    def __init__(self, endpoint: str, stream: str | None, *, is_connected: bool) -> None:
        self._endpoint, self._stream = endpoint, stream
        self._troubles: dict[str, str] = {}
        self._last_heard = monotonic()
        self._is_connected, self._is_silent = is_connected, False

    def hear(self, status: dict[str, Any]) -> None:
        name, event = status["stream"], status["event"]
        self._last_heard = monotonic()
        if self._is_silent:
            self._is_silent = False
            _say(f"{name or 'the daemon'} is heard of again")
        if event in _EVENTS:
            _say(f"{name or 'the daemon'}: {status['message']}")
        if event != "heartbeat":
            return
        health = status["health"]
        if health in _TROUBLE and self._troubles.get(name) != health:
            self._troubles[name] = health
            _say(f"{name} is {health}: {_TROUBLE[health] or '; '.join(status.get('advice', []))}")
        elif health not in _TROUBLE and name in self._troubles:
            del self._troubles[name]
            again = "" if health == "ended" else " again"
            _say(f"{name} is {health.replace('_', ' ')}{again}")

    def look(self, *, is_connected: bool) -> None:
        if is_connected != self._is_connected:
            self._is_connected, self._last_heard = is_connected, monotonic()
            gone = "has gone, so nothing is monitored; waiting for it"
            _say(f"the daemon at {self._endpoint} {'is there' if is_connected else gone}")
        if (
            is_connected
            and not self._is_silent
            and monotonic() - self._last_heard > _SILENT_SECONDS
        ):
            self._is_silent = True
            absent = f", or has no stream {self._stream!r}" if self._stream else ""
            _say(f"the daemon at {self._endpoint} has stalled{absent}")


def _say(text: str) -> None:
    print(f"{datetime.now():%Y-%m-%d %H:%M:%S}  {printable(text)}", file=sys.stderr, flush=True)


_PATIENCE_SECONDS = 3
_LOOK_SECONDS = 0.25


def watch(
    endpoint: Annotated[str, Argument(help="Where the daemon publishes.")] = "tcp://127.0.0.1:5571",
    stream: Annotated[str | None, Option(metavar="NAME", help="Only this stream.")] = None,
    after: Annotated[str, Option(metavar="ID", help="Start after this alarm or position.")] = "0",
    new: Annotated[bool, Option("--new", help="Leave out the alarms raised so far.")] = False,
    count: Annotated[int | None, Option(metavar="N", min=1, help="Stop after N alarms.")] = None,
    as_json: Annotated[bool, Option("--json", help="One JSON object a line.")] = False,
    faults: Annotated[bool, Option("--faults", help="Faults too go to stdout, and count.")] = False,
    states: Annotated[bool, Option("--states", help="States too, as they become clear.")] = False,
    key: Key = None,
    server_key: ServerKey = None,
) -> None:
    """Print a daemon's alarms: those in its journal, then each new one.

    Faults and other trouble go to stderr.
    """
    from streamcpd.client import Subscriber
    from streamcpd.events import FaultEvent, event_from

    subscriber = Subscriber(
        endpoint,
        stream,
        after="latest" if new else int(after) if after.isdecimal() else after,
        faults=True,
        states=states,
        key=key,
        server_key=server_key,
        on_status=lambda status: news.hear(status),
    )
    with subscriber, suppress(KeyboardInterrupt):
        news = News(endpoint, stream, is_connected=subscriber.connected(_PATIENCE_SECONDS))
        if subscriber.connected():
            print(f"watching {endpoint}", file=sys.stderr)
        else:
            print(f"waiting for a daemon at {endpoint} to accept this client", file=sys.stderr)
        shown = 0
        while shown != count:
            if (message := subscriber.receive(_LOOK_SECONDS)) is None:
                news.look(is_connected=subscriber.connected())
                continue
            event = event_from(message)
            raised = datetime.fromtimestamp(event.time)
            text = f"{raised:%Y-%m-%d %H:%M:%S}  {printable(event.line())}"
            if isinstance(event, FaultEvent) and not faults:
                print(text, file=sys.stderr, flush=True)
                continue
            print(json.dumps(message) if as_json else text, flush=True)
            shown += 1
