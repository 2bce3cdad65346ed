"""What `watch` says besides the alarms: changes in the health of the daemon and its streams."""

import sys
from datetime import datetime
from time import monotonic
from typing import Any

from streamcpd.text.words import printable

_SILENT_SECONDS = 5.0  # five heartbeats
_TROUBLE = {"failing": "", "behind": "", "stale": "its samples have stopped"}
_EVENTS = (
    "channel_fault",
    "channels_ok",
    "dropping",
    "input_failing",
    "input_failing_ended",
    "disk_failing",
    "disk_failing_ended",
    "checks",
    "channel_gap",
    "new_run",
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
            _say(f"{name} is {health.replace('_', ' ')}" + " again" * (health != "ended"))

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
