"""What was found in a run, put together from its record and the journals."""

from datetime import datetime
from time import time
from typing import Any

from msgspec.structs import replace

from streamcpd.daemon.selection import NotKeptError, Selection
from streamcpd.daemon.store.event_log import EventLogs
from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.store.state_dir import StateDir
from streamcpd.events import FaultEvent
from streamcpd.export.rows import unchecked_event
from streamcpd.faults.overview import MOST_TRACES, Overview
from streamcpd.faults.spans import Span, length, without
from streamcpd.faults.usability import usability
from streamcpd.report.page import Checked


class RunReports:
    """Each method takes the record of a run of this `stream`, which must have its overview.

    They raise NotKeptError if some of the run's faults have left the journal, or sqlite3.Error.
    """

    def __init__(self, stream: str, logs: EventLogs, state_dir: StateDir) -> None:
        self._stream, self._logs, self._state_dir = stream, logs, state_dir

    def _ids_of(self, noun: str, record: RunRecord) -> list[int] | None:
        """None if some of the run's rows have left their journal."""
        journal = self._logs.of(noun).journal
        ids = record.ids_in(journal.index, self._stream)
        n_rows = record.n_alarms if noun == "alarm" else record.n_faults
        if n_rows is not None:
            return ids if len(ids) >= n_rows else None
        oldest = journal.index.select(Selection()).times.min(initial=time())
        is_new = record.checked is not None  # and has not been kept yet
        return ids if is_new or journal.first_id == 1 or oldest <= record.began else None

    def _faults(self, record: RunRecord) -> list[FaultEvent]:
        """Without those that were mended in set-up."""
        if (ids := self._ids_of("fault", record)) is None:
            raise NotKeptError(
                f"the faults of run {record.run} are no longer all kept, so nothing can be said "
                "of it; see [retention]"
            )
        return [
            fault
            for fault in self._logs.faults.read(ids)
            if not (fault.phase == "setup" and _is_within(fault.stop, record.setup_spans))
        ]

    def findings(self, record: RunRecord) -> Checked:
        """Return its faults and marks, without traces or alarms."""
        faults = [fault.to_dict() for fault in self._faults(record)]
        mark = {"is_fault": False, "channels": [], "whole_rig": True}
        for cause, spans in record.marks.items():
            for start, stop in without(spans, record.setup_spans):
                faults.append(mark | {"cause": cause, "start": start, "stop": stop})
        return Checked(f"{self._stream}, run {record.run}", _overview(record), faults, None)

    def report(self, record: RunRecord) -> Checked:
        """Return all that its report shows."""
        checked = self.findings(record)
        faults = [dict(fault) for fault in checked.faults]
        for fault in [each for each in faults if each["is_fault"]][:MOST_TRACES]:
            fault["trace"] = self._state_dir.traces.of(fault["id"], fault["time"])
        overview, alarms = checked.overview, None
        if (ids := self._ids_of("alarm", record)) is None:
            overview = replace(overview, notes=[*overview.notes, "its alarms are no longer kept"])
        else:
            alarms = [
                alarm.to_dict()
                for alarm in self._logs.alarms.read(ids)
                if not (alarm.phase == "setup" and _is_within(alarm.seconds, record.setup_spans))
            ]
        facts = [f"It began on {datetime.fromtimestamp(record.began):%Y-%m-%d at %H:%M}."]
        if record.label:
            facts.insert(0, f"Its label is “{record.label}”.")
        return Checked(checked.title, overview, faults, alarms, facts)

    def seconds(self, record: RunRecord) -> tuple[float, float]:
        """Return how many seconds it has recorded, and how many of those are usable."""
        return self.seconds_of(self.findings(record))

    @staticmethod
    def seconds_of(checked: Checked) -> tuple[float, float]:
        """Return the same, of a run's `findings`."""
        recorded = length(checked.overview.recorded())
        usable = usability(checked.counting(), checked.overview)
        n_channels = len(checked.overview.numbers)
        has_channels = (
            not n_channels or len(usable.bad) + len(usable.unjudged_channels) < n_channels
        )
        return recorded, recorded * usable.usable_share if has_channels else 0.0

    def unchecked(self, record: RunRecord) -> list[dict[str, Any]]:
        """Return a BIDS event for each span that was not checked."""
        self._faults(record)  # an export that lacks some must not pass for whole
        overview, own = _overview(record), {"stream": self._stream, "run": record.run}
        spans = without(overview.recorded(), overview.judged())
        return [own | unchecked_event(span, in_seconds=bool(overview.rate_hz)) for span in spans]


def _is_within(seconds: float | None, spans: list[Span]) -> bool:
    return seconds is not None and any(start <= seconds <= stop for start, stop in spans)


def _overview(record: RunRecord) -> Overview:
    """Set-up is no time of the recording."""
    assert record.overview is not None
    if not (spans := record.setup_spans):
        return record.overview
    times = " and ".join(f"from {start:.0f} to {stop:.0f} s" for start, stop in spans)
    notes = [f"the rig was being set up {times}, which is left out", *record.overview.notes]
    return replace(record.overview, pauses=spans, notes=notes)
