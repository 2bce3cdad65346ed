"""Journals and publishes a stream's states as they become clear, and enters them in its alarms."""

import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from time import time
from typing import Any

from streamcpd.daemon.alarm_text import state_sentence
from streamcpd.daemon.selection import may_be_expected
from streamcpd.daemon.store.documents import Label
from streamcpd.daemon.streams.alerts import Alerts
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stats import StreamStats
from streamcpd.daemon.worker.messages import Recognized

_OF_A_STATE = ("state", "state_id", "state_is_new", "state_name", "state_is_expected")


class StateRecorder:
    """For the feeder's thread, but for `view`, `label` and `alerts`."""

    def __init__(self, stream: str, services: Services, stats: StreamStats) -> None:
        self._stream, self._services, self._stats = stream, services, stats
        self._labels = services.state_dir.state_labels
        last = stats.alarms[-1] if stats.alarms else None
        waiting = last if last and may_be_expected(last) and self._is_recent(last) else None
        through = services.journal.last_id if waiting is None else waiting["id"] - 1
        self.alerts = Alerts(stats.counts, services.journal.index.last_call(stream, through))
        if waiting is not None:
            self.alerts.note(waiting, self._wait(waiting))

    def _wait(self, alarm: Mapping[str, Any]) -> float:
        return self._services.config.stream(self._stream).state_wait(alarm.get("record_seconds"))

    def _is_recent(self, alarm: Mapping[str, Any]) -> bool:
        return abs(time() - alarm["time"]) < self._wait(alarm)

    def _known_labels(self) -> dict[int, Label]:
        known = self._stats.states.known
        return {number: self._labels.of(self._stream, each.id) for number, each in known.items()}

    @property
    def pinned(self) -> list[str]:
        """The ids of the states that are never to be forgotten for lack of room."""
        ids = (each.id for each in self._stats.states.known.values())
        return [each for each in ids if self._labels.of(self._stream, each) != Label()]

    def publish_alarm(self, fields: dict[str, Any]) -> dict[str, Any]:
        with self._labels.lock:
            if fields["state_id"] is not None:
                label = self._labels.of(self._stream, fields["state_id"]).fields
            elif any(each.is_expected for each in self._known_labels().values()):
                label = {"state_name": None, "state_is_expected": None}
            else:
                label = Label().fields
            alarm = self._services.publisher.alarm(self._stream, fields | label)
            self._stats.alarms.append(alarm)
        self.alerts.note(alarm, self._wait(alarm))
        return alarm

    def hear(self, news: Recognized) -> None:
        with self._labels.lock:
            label = self._labels.of(self._stream, news.fields["state_id"])
            fields = news.fields | label.fields
            if (alarm := self._alarm_of(fields)) and alarm["state"] is None:
                alarm.update(state := {key: fields[key] for key in _OF_A_STATE})
                with suppress(sqlite3.Error):  # the journal has complained
                    self._services.journal.amend([alarm["id"]], lambda _: state)
            more = {"alarm_id": alarm and alarm["id"], "message": state_sentence(fields)}
            self._services.publisher.state(self._stream, {"event": "state", **fields, **more})
        kind = "new" if fields["state_is_new"] else "expected" if label.is_expected else "known"
        self._stats.counts[f"regimes_{kind}"] += 1
        self.alerts.look()

    def _alarm_of(self, regime: Mapping[str, Any]) -> dict[str, Any] | None:
        """After a transient, or with a new worker, a regime starts a little after its alarm."""
        alarm = self._stats.alarms[-1] if self._stats.alarms else None
        if alarm is None or alarm.get("state_id", "") not in (None, regime["state_id"]):
            return None
        follows = alarm["index"] < regime["index"] and alarm["run"] == regime["run"]
        is_awaited = follows and alarm["state"] is None and self._is_recent(alarm)
        return alarm if is_awaited or alarm["index"] == regime["index"] else None

    def view(self) -> list[dict[str, Any]]:
        """The remembered states, by number."""
        states, views = self._stats.states, []
        present = states.spans[-1] if states.spans else None
        for number, known in sorted(states.known.items()):
            label, records = self._labels.of(self._stream, known.id), known.records
            is_present = present is not None and present.state_id == known.id
            if present is not None and is_present:
                records += max(self._stats.position - present.start, 0)
            views.append(
                {
                    "state": number,
                    "state_id": known.id,
                    **label.fields,
                    "is_present": is_present,
                    "visits": known.visits,
                    "records": records,
                    "seconds": states.record_seconds and records * states.record_seconds,
                }
            )
        return views

    def label(
        self, state: int | str, name: str | None, is_expected: bool | None
    ) -> dict[str, Any] | None:
        """Of the state with this number or id, and in all its alarms. None leaves a part as it is.

        Raises OSError or sqlite3.Error.
        """
        stream, journal, labels = self._stream, self._services.journal, self._labels
        ids = {number: each.id for number, each in self._stats.states.known.items()}
        if (state_id := ids.get(state) if isinstance(state, int) else state) not in ids.values():
            return None
        assert state_id is not None
        with labels.lock:
            old = labels.of(stream, state_id)
            new = Label(
                old.name if name is None else name or None,
                old.is_expected if is_expected is None else is_expected,
            )
            labels.set(stream, state_id, new, ids.values())
            for alarm in list(self._stats.alarms):
                if alarm.get("state_id") == state_id:
                    alarm.update(new.fields)
            alarm_ids = journal.index.in_state(stream, state_id)
        journal.amend_all(alarm_ids, lambda _: labels.of(stream, state_id).fields)
        return next((each for each in self.view() if each["state_id"] == state_id), None)
