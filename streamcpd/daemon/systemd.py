"""systemd's notification protocol, as in sd_notify(3). Outside systemd it does nothing."""

import os
import socket
import time

from streamcpd.daemon.logs import Throttle


class SystemdLink:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watched = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self._period = int(microseconds) / 1e6 if watched and microseconds.isdecimal() else 0.0
        self._next_feed = 0.0
        self._throttle = Throttle()

    def ready(self, status: str) -> None:
        self._send("READY=1", f"STATUS={status}")

    def reloading(self) -> None:
        self._send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def feed_watchdog(self) -> None:
        if self._period and time.monotonic() >= self._next_feed:
            self._next_feed = time.monotonic() + self._period / 4
            self._send("WATCHDOG=1")

    def _send(self, *lines: str) -> None:
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto("\n".join(lines).encode(), socket.MSG_DONTWAIT, self._address)
        except OSError as error:
            self._throttle.warn("notify", f"cannot notify systemd: {error}")
