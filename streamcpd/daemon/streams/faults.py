"""Keeps the journal in step with a worker's faults, and ties the stream's alarms to them."""

from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.streams.recovery import Rereading
from streamcpd.daemon.streams.run_account import RunAccount
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.worker.messages import Report
from streamcpd.events import (
    RECORDING_BEGAN,
    RECOVERED,
    RUN_ENDED,
    AlarmRaised,
    FaultEnded,
    FaultEvent,
    FaultStarted,
    SetupEnded,
)
from streamcpd.faults.fault import NEAR_SECONDS, explains
from streamcpd.faults.present import Present
from streamcpd.text.sentences import listed, place_of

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

_MOST_NAMED = 8  # channels of one cause, in the message at the end of set-up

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


def is_end_of(fault: FaultEvent, alarm: AlarmRaised, present: Present | None = None) -> bool:
    """Say whether an alarm is only the signal's return when this fault was mended.

    A fault stays open for a while after it has stopped showing, which `present` tells.
    """
    if alarm.seconds is None or fault.detected is None or alarm.seconds < fault.detected:
        return False
    if not fault.whole_rig and set(alarm.channel_numbers[:1]).isdisjoint(fault.channels):
        return False
    if fault.stop is not None:
        return fault.ended == RECOVERED and abs(alarm.seconds - fault.stop) <= NEAR_SECONDS
    if present is None or fault.whole_rig:  # the subject may have changed just then
        return False
    return fault.number not in present.showing and fault.number not in present.pausing


def as_end_of(fault: FaultEvent, alarm: AlarmRaised) -> dict[str, Any]:
    """Return the fields of an alarm that is only the end of this fault."""
    where = "the whole rig" if fault.whole_rig else listed(fault.labels)
    summary = f"The fault ({fault.cause}) on {where} ended at {place_of(alarm.to_dict())}"
    return {"cause": fault.cause, "fault_id": fault.id, "is_end_of_fault": True, "summary": summary}


def _on_setup(ended: SetupEnded, wrong: list[FaultStarted]) -> str:
    opening = "The run ended in its set-up" if ended.why == "run_ended" else "Set-up is over"
    if not wrong:
        return f"{opening}, and no fault stands."
    if len(wrong) == 1:
        return f"{opening}, and this is still wrong. {wrong[0].summary}"
    channels: dict[str, list[str]] = {}
    for fault in wrong:
        channels.setdefault(fault.cause, []).extend(fault.labels)
    named = (f"{cause} on {listed(labels, _MOST_NAMED)}" for cause, labels in channels.items())
    return f"{opening}, and these faults still stand: {'; '.join(named)}."


class FaultFollower:
    """For the feeder's thread."""

    def __init__(
        self, stream: str, services: Services, account: RunAccount, rereading: Rereading
    ) -> None:
        self._stream, self._account, self._rereading = stream, account, rereading
        self._recorder, self._faults = services.recorder, services.recorder.logs.faults
        self._marks = services.state_dir.channel_marks

    def _open(self) -> dict[Key, FaultStarted]:
        faults = self._faults.open(self._stream)
        return {_key(fault): fault for fault in faults if isinstance(fault, FaultStarted)}

    def hear(self, event: FaultEvent) -> FaultEvent | None:
        """Record a worker's start or end, and return it; or None if it is no news.

        A worker that goes on from an older snapshot may tell of what is known.
        """
        start = self._open().get(_key(event))
        if isinstance(event, FaultEnded):
            if start is None:
                return None
            of_its_start = {"phase": start.phase, "on_marked_channels": start.on_marked_channels}
            return self._record(replace(event, id=start.id, **of_its_start))
        if start:
            self._update(start, event)
        if start or self._is_of_the_past(event):
            return None
        return self._record(replace(event, on_marked_channels=self._is_marked(event)))

    def _update(self, fault: FaultStarted, now: FaultEvent) -> None:
        """It may have spread or shrunk, also onto marked channels or off them."""
        fields = {name: getattr(now, name) for name in _SPREADING}
        if any(getattr(fault, name) != value for name, value in fields.items()):
            self._faults.update(fault, fields)
            self.follow_marks()

    def _is_marked(self, fault: FaultEvent) -> bool:
        return self._marks.cover(self._stream, fault.labels)

    def follow_marks(self) -> None:
        """Excuse just those open faults that lie on marked channels only. For any thread."""
        for fault in self._open().values():
            if fault.on_marked_channels != self._is_marked(fault):
                self._recorder.amend(fault, on_marked_channels=not fault.on_marked_channels)

    def end_setup(self, ended: SetupEnded) -> SetupEnded:
        """Record the end of a set-up, with one message on all the faults that still stand."""
        standing = [
            fault
            for fault in self._open().values()
            if fault.run == ended.run and fault.number in ended.fault_ids and fault.phase == "setup"
        ]
        wrong = [
            each for each in standing if not each.on_marked_channels and each.status != "false"
        ]
        ids, message = [fault.id for fault in wrong], _on_setup(ended, wrong)
        ended = self._recorder.record(replace(ended, fault_ids=ids, message=message))
        if ended.why != "run_ended":
            for fault in standing:
                is_listed = fault.status == "false" or (fault.id in ids and not ended.muted)
                self._recorder.amend(fault, phase="recording", is_listed=is_listed)
        return ended

    def _record(self, event: FaultEvent) -> FaultEvent:
        event = self._recorder.record(replace(event, message=event.sentence()))
        fault = event.to_dict()
        for alarm in self._recorder.logs.alarms.latest(self._stream):
            is_free = alarm.run == event.run and alarm.fault_id in (None, event.id)
            if is_free and explains(fault, alarm.to_dict()):
                news = {"cause": event.cause, "fault_id": event.id}
                if is_end_of(event, alarm):
                    news = as_end_of(event, alarm)
                if any(getattr(alarm, name) != value for name, value in news.items()):
                    self._recorder.amend(alarm, **news)
        return event

    def follow(self, report: Report) -> None:
        """Make the journal agree with the worker on which faults are open, and how they stand."""
        journalled, known = self._open(), {_key(fault): fault for fault in report.open_faults}
        for key, fault in journalled.items():
            if key in known:
                self._update(fault, known[key])
                if fault.phase == "setup" != known[key].phase:  # the word of its end was lost
                    self._recorder.amend(fault, phase="recording")
            elif not self._rereading.will_find(fault):
                self._close(fault, "monitoring began anew", report.run_records)
        for key in known.keys() - journalled.keys():
            self.hear(replace(known[key], stream=self._stream))

    def _is_of_the_past(self, fault: FaultEvent) -> bool:
        """A worker that goes on from an older snapshot does not know that its run has ended, and
        may be given a file's samples again."""
        ends = [RUN_ENDED, RECORDING_BEGAN]
        if self._rereading.is_possible:
            ends.append(RECOVERED)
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
