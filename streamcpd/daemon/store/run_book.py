"""Enters runs in the history with what their reports say, and keeps that true to people's word."""

import sqlite3
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from streamcpd.daemon.logs import log
from streamcpd.daemon.selection import NotKeptError
from streamcpd.daemon.store.event_log import EventLogs
from streamcpd.daemon.store.migrations import runs_before_the_history
from streamcpd.daemon.store.past_runs import Findings, Key, PastRun
from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.store.run_reports import RunReports
from streamcpd.daemon.store.state_dir import StateDir
from streamcpd.faults.fault import is_fault
from streamcpd.faults.usability import usability, verdict

_ALTERING = ("gain", "filter", "swapped")
_MOST_SPOILT = 0.5  # of the checked time, in a sound run
_NOT_KEPT = Findings(verdict="Its faults are no longer kept.", grade="unsure", is_spoilt=True)


class RunBook:
    """Any thread may use it. Methods that enter something may raise OSError."""

    def __init__(self, logs: EventLogs, state_dir: StateDir) -> None:
        self._logs, self._state_dir, self._history = logs, state_dir, state_dir.history

    def record_of(self, key: Key) -> RunRecord | None:
        """Return a run's stored record: whole, or else in the history's short form."""
        return self._state_dir.runs.of(*key) or self._history.record(key)

    def findings(self, stream: str, record: RunRecord) -> Findings | None:
        """Return what a run's report says, or None if that cannot be known now."""
        if record.overview is None:
            return None
        reports = RunReports(stream, self._logs, self._state_dir)
        try:
            checked = reports.findings(record)
        except (NotKeptError, sqlite3.Error):
            return None
        overview, counting = checked.overview, checked.counting()
        said, usable = verdict(counting, overview), usability(counting, overview)
        recorded, usable_seconds = reports.seconds_of(checked) if overview.rate_hz else (None, None)
        label = dict(zip(overview.numbers, overview.labels, strict=True))

        def labels(numbers: Iterable[int]) -> list[str]:
            return [label[number] for number in sorted(set(numbers)) if number in label]

        faults = list(filter(is_fault, counting))
        altering = [fault for fault in faults if fault["cause"] in _ALTERING]
        return Findings(
            verdict=said.text,
            grade=said.grade,
            recorded_seconds=recorded,
            usable_seconds=usable_seconds,
            channels=tuple(overview.labels),
            faulty={label[c]: causes[0] for c, causes in usable.causes.items() if c in label},
            bad=labels(usable.bad),
            altered=labels(channel for fault in altering for channel in fault["channels"]),
            is_spoilt=usable.spoilt_share > _MOST_SPOILT,
            differences=_differences(faults),
            dismissed=_differences(checked.dismissed()),
            first_fault=min(record.ids_in(self._logs.faults.journal.index, stream), default=None),
            has_report=True,
        )

    def enter(self, stream: str, record: RunRecord, ended: float | None = None) -> PastRun:
        """Enter a run as its record stands, and as over if it has `ended` at that Unix time."""
        key = stream, record.run
        fields: dict[str, Any] = {"label": record.label} if record.label else {}
        if findings := self.findings(stream, record):
            known = self._history.get(key)
            marks = {*self._state_dir.channel_marks.of(stream), *(known.marked if known else ())}
            marked = [label for label in findings.channels if label in marks]
            fields |= {"findings": findings, "marked": marked}
        if ended is not None:
            fields["ended"] = ended
        run = self._history.enter(key, record.began, **fields)
        if ended is not None:
            self._history.keep_record(stream, record)
        return run

    def reassess(self, key: Key) -> None:
        """Work a run's verdict out anew, since one of its faults has been reviewed."""

        def anew(run: PastRun) -> dict[str, Any]:
            record = self.record_of(key)
            return {"findings": (record and self.findings(run.stream, record)) or run.findings}

        self._history.amend(key, anew)

    def adopt_earlier_runs(self) -> None:
        """Enter the runs that a release without a history has left in the state directory."""
        highest = {name: self._history.highest_run(name) for name in self._history.streams()}
        try:
            for key, fields in runs_before_the_history(self._state_dir.path).items():
                if key[1] > highest.get(key[0], 0) and not self._history.is_unread(key):
                    self._adopt(key, fields)
        except OSError as error:
            log.error("cannot enter the earlier runs in the history: %s", error)

    def _adopt(self, key: Key, fields: dict[str, Any]) -> None:
        if record := self._state_dir.runs.of(*key):
            findings = self.findings(key[0], record) or _NOT_KEPT
            label = fields.get("label") or record.label or self._label_in_journals(key[0], record)
            fields = {"began": record.began} | fields | {"label": label, "findings": findings}
        if "began" in fields:
            self._history.enter(key, **fields)
        if record:
            self._history.keep_record(key[0], record)

    def _label_in_journals(self, stream: str, record: RunRecord) -> str | None:
        with suppress(sqlite3.Error):
            for events in self._logs.faults, self._logs.alarms, self._logs.states:
                for event in events.read(record.ids_in(events.journal.index, stream)[:1]):
                    return event.run_label
        return None


def _differences(faults: Iterable[Mapping[str, Any]]) -> list[str]:
    """The causes of those faults that a lasting change of the whole rig would bring."""
    lasting = (each for each in faults if each["whole_rig"] or each["cause"] == "swapped")
    return sorted({each["cause"] for each in lasting if each["cause"] in _ALTERING})
