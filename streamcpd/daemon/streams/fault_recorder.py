"""Journals and publishes one stream's faults, and ties its alarms to them."""

import sqlite3
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from streamcpd.daemon.alarm_text import fault_sentence
from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.streams.recovery import Rereading
from streamcpd.daemon.streams.run_account import RunAccount
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stats import StreamStats
from streamcpd.daemon.worker.messages import RUN_ENDED, FaultNews, Notice, Report
from streamcpd.faults.fault import cause_of, explains

_OF_AN_EVENT = ("schema", "id", "serial", "stream", "time", "journal", "journalled", "review")
_SPREADING = (
    "channels",
    "channel_names",
    "whole_rig",
    "recovered",
    "size",
    "summary",
    "spans",
    "frequency_hz",
    "measure",
)


def _key(fault: Mapping[str, Any]) -> tuple[int, int, str]:
    return fault["run"], fault["number"], fault["cause"]


def _last_seen(fault: Mapping[str, Any], record: RunRecord | None) -> tuple[float | None, int]:
    """In seconds, if there is a rate, and in the rig's samples."""
    found, rate_hz = (fault["detected"], fault["detected_sample"]), fault.get("rate_hz")
    if record is None or record.overview is None or record.overview.rate_hz != rate_hz:
        return found
    if record.checked:
        place, sample = record.checked
    else:  # an older version's record
        place = record.overview.last
        sample = found[1] + round((place - found[0]) * rate_hz) if rate_hz else int(place)
    return (place if rate_hz else None, sample) if sample > found[1] else found


class FaultRecorder:
    """For the feeder's thread."""

    def __init__(
        self,
        stream: str,
        services: Services,
        stats: StreamStats,
        account: RunAccount,
        rereading: Rereading,
        notify: Callable[[Notice], None],
    ) -> None:
        self._stream, self._services, self._stats = stream, services, stats
        self._account, self._rereading, self._notify = account, rereading, notify

    def _open(self) -> dict[tuple[int, int, str], dict[str, Any]]:
        return {_key(fault): fault for fault in self._services.faults.open(self._stream)}

    def hear(self, news: FaultNews) -> None:
        """A worker that goes on from an older snapshot may tell of an end that is known."""
        fields, begun = news.fields, self._open().get(_key(news.fields))
        if bool(begun) != bool(fields["ended"]) or (not begun and self._is_of_the_past(fields)):
            return
        event = self._publish(fields, begun)
        try:
            if news.trace is not None and self._services.config.retention.extracts:
                self._services.state_dir.traces.keep(event | {"id": event["serial"]}, news.trace)
        except OSError as error:
            self._complain(f"cannot keep the samples of fault {event['id']}: {error}")
        with suppress(sqlite3.Error):  # the journal has complained
            for alarm in list(self._stats.alarms):
                if self._is_unexplained(alarm, event) and explains(event, alarm):
                    alarm.update(cause := cause_of(alarm, [event]))
                    self._services.journal.amend([alarm["id"]], lambda _, new=cause: new)  # type: ignore[misc]

    def _is_unexplained(self, alarm: Mapping[str, Any], fault: Mapping[str, Any]) -> bool:
        """Alarms from before there were faults have no `cause`, and stay as they are."""
        return alarm.get("cause", True) is None and alarm["run"] == fault["run"]

    def _publish(self, fields: dict[str, Any], begun: dict[str, Any] | None) -> dict[str, Any]:
        is_muted = self._services.state_dir.mutes.until(self._stream) is not None
        fields = fields | {"message": fault_sentence(fields), "muted": is_muted}
        if begun is None:
            self._stats.counts[f"faults_{fields['cause']}"] += 1
            self._stats.counts[f"faults_unmuted_{fields['cause']}"] += not is_muted
        else:
            fields["muted"] |= begun["muted"]
        return self._services.publisher.fault(self._stream, fields, begun["id"] if begun else None)

    def follow_mute(self) -> None:
        """A fault that outlasts the mute in which it began is muted no longer."""
        if self._services.state_dir.mutes.until(self._stream) is None:
            for fault in self._open().values():
                if fault["muted"]:
                    self._services.faults.unmute(self._stream, fault["id"])
                    self._stats.counts[f"faults_unmuted_{fault['cause']}"] += 1

    def cause_of(self, alarm: Mapping[str, Any]) -> dict[str, Any]:
        faults = self._services.faults.of(self._stream)
        return cause_of(alarm, (fault for fault in faults if fault["run"] == alarm["run"]))

    def follow(self, report: Report) -> None:
        """Makes the journal agree with the worker on which faults are open."""
        journalled, known = self._open(), {_key(fault): fault for fault in report.open_faults}
        for key, fault in journalled.items():
            if key not in known:
                if not self._rereading.will_find(fault):
                    self.close(fault, "monitoring began anew", report.run_records)
            elif any(fault.get(name) != known[key][name] for name in _SPREADING):
                news = {name: known[key][name] for name in _SPREADING}
                self._services.faults.update(self._stream, fault["id"], news)
        for key in known.keys() - journalled.keys():
            if not self._is_of_the_past(known[key]):
                self._publish(known[key], None)

    def _is_of_the_past(self, fault: Mapping[str, Any]) -> bool:
        """A worker that goes on from an older snapshot does not know that its run has ended, and
        may be given a file's samples again."""
        ends = [RUN_ENDED, "recovered"] if self._rereading.is_possible else [RUN_ENDED]
        return any(
            _key(each) == _key(fault)
            and each["detected_sample"] == fault["detected_sample"]
            and each["ended"] in ends
            for each in self._services.faults.of(self._stream)
        )

    def close(self, fault: dict[str, Any], reason: str, records: Sequence[RunRecord] = ()) -> None:
        """It lasted for as long as its run was checked. `records` stand in for a lost account."""
        of_its_run = (record for record in records if record.run == fault["run"])
        record = self._account.of(fault["run"]) or next(of_its_run, None)
        stop, stop_sample = _last_seen(fault, record)
        fields = {key: value for key, value in fault.items() if key not in _OF_AN_EVENT}
        self._publish(fields | {"stop": stop, "stop_sample": stop_sample, "ended": reason}, fault)

    def _complain(self, message: str) -> None:
        self._stats.counts["snapshot_errors"] += 1
        self._notify(Notice("snapshot_failed", message, "error"))
