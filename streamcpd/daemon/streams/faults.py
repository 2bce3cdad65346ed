"""Keeps the journal in step with a worker's faults, and ties the stream's alarms to them."""

from collections.abc import Sequence

from msgspec.structs import replace

from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.streams.recovery import Rereading
from streamcpd.daemon.streams.run_account import RunAccount
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.worker.messages import RUN_ENDED, Report
from streamcpd.events import RECOVERED, FaultEnded, FaultEvent, FaultStarted
from streamcpd.faults.fault import explains

# What may change while a fault is open.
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

Key = tuple[int | None, int, str]


def _key(fault: FaultEvent) -> Key:
    """A worker knows a fault by this, and not by its id."""
    return fault.run, fault.number, fault.cause


def _last_seen(fault: FaultEvent, record: RunRecord | None) -> tuple[float | None, int]:
    """In seconds, if there is a rate, and in the rig's samples."""
    if record and record.overview and record.overview.rate_hz == fault.rate_hz:
        place, sample = record.checked or _end_of(record.overview.last, fault)
        if sample > fault.detected_sample:
            return place if fault.rate_hz else None, sample
    return fault.detected, fault.detected_sample


def _end_of(place: float, fault: FaultEvent) -> tuple[float, int]:
    """With the rig's number for the sample at that place, going by those of the fault."""
    if fault.rate_hz is None or fault.detected is None:
        return place, int(place)
    return place, fault.detected_sample + round((place - fault.detected) * fault.rate_hz)


class FaultFollower:
    """For the feeder's thread."""

    def __init__(
        self, stream: str, services: Services, account: RunAccount, rereading: Rereading
    ) -> None:
        self._stream, self._account, self._rereading = stream, account, rereading
        self._recorder, self._faults = services.recorder, services.recorder.logs.faults

    def _open(self) -> dict[Key, FaultStarted]:
        faults = self._faults.open(self._stream)
        return {_key(fault): fault for fault in faults if isinstance(fault, FaultStarted)}

    def hear(self, event: FaultEvent) -> FaultEvent | None:
        """Record a worker's start or end, and return it; or None if it is no news.

        A worker that goes on from an older snapshot may tell of what is known.
        """
        start = self._open().get(_key(event))
        if isinstance(event, FaultEnded):
            return self._record(replace(event, id=start.id)) if start else None
        return None if start or self._is_of_the_past(event) else self._record(event)

    def _record(self, event: FaultEvent) -> FaultEvent:
        event = self._recorder.record(replace(event, message=event.sentence()))
        fault = event.to_dict()
        for alarm in self._recorder.logs.alarms.latest(self._stream):
            if alarm.cause is None and alarm.run == event.run and explains(fault, alarm.to_dict()):
                self._recorder.amend(alarm, cause=event.cause, fault_id=event.id)
        return event

    def follow(self, report: Report) -> None:
        """Make the journal agree with the worker on which faults are open, and how they stand."""
        journalled, known = self._open(), {_key(fault): fault for fault in report.open_faults}
        for key, fault in journalled.items():
            if key in known:
                now = {name: getattr(known[key], name) for name in _SPREADING}
                if any(getattr(fault, name) != value for name, value in now.items()):
                    self._faults.update(fault, now)
            elif not self._rereading.will_find(fault):
                self._close(fault, "monitoring began anew", report.run_records)
        for key in known.keys() - journalled.keys():
            self.hear(replace(known[key], stream=self._stream))

    def _is_of_the_past(self, fault: FaultEvent) -> bool:
        """A worker that goes on from an older snapshot does not know that its run has ended, and
        may be given a file's samples again."""
        ends = [RUN_ENDED, RECOVERED] if self._rereading.is_possible else [RUN_ENDED]
        alike = (each for each in self._faults.latest(self._stream) if _key(each) == _key(fault))
        return any(
            each.detected_sample == fault.detected_sample and each.ended in ends for each in alike
        )

    def close_all(self, why: str) -> None:
        """End the open faults, for a reason other than their recovery."""
        for fault in self._open().values():
            self._close(fault, why, ())

    def _close(self, fault: FaultStarted, why: str, records: Sequence[RunRecord]) -> None:
        """It lasted for as long as its run was checked. `records` stand in for a lost account."""
        of_its_run = (record for record in records if record.run == fault.run)
        record = self._account.of(fault.run) or next(of_its_run, None)
        self._record(fault.ending(why, *_last_seen(fault, record)))
