"""Counts the alarms that call for a person, on which Prometheus's alert fires."""

import threading
from collections import Counter
from collections.abc import Mapping
from time import time
from typing import Any

from streamcpd.daemon.selection import calls_for_a_person, may_be_expected


class Alerts:
    """An alarm that may yet be a return to an expected state waits until that is known, its
    regime ends, or its time is up. Any thread may call it."""

    def __init__(self, counts: Counter[str], last_time: float) -> None:
        self.last_time = last_time
        self._counts, self._lock = counts, threading.Lock()
        self._waiting: tuple[Mapping[str, Any], float] | None = None

    def note(self, alarm: Mapping[str, Any], wait_seconds: float) -> None:
        """A new alarm. Its state is to be entered in this very mapping."""
        with self._lock:
            self._stop_waiting()
            if may_be_expected(alarm):
                self._waiting = alarm, wait_seconds
            else:
                self._count(alarm, alarm["time"])

    def look(self) -> None:
        with self._lock:
            if self._waiting is not None:
                alarm, seconds = self._waiting
                if not may_be_expected(alarm) or abs(time() - alarm["time"]) >= seconds:
                    self._stop_waiting()

    def _stop_waiting(self) -> None:
        if self._waiting is not None:
            self._count(self._waiting[0], time())
            self._waiting = None

    def _count(self, alarm: Mapping[str, Any], when: float) -> None:
        if calls_for_a_person(alarm):
            self._counts["alarms_unmuted"] += 1
            self.last_time = when
