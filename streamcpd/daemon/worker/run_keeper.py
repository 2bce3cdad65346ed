"""Keeps a run's record up to date with what a fault monitor has checked of it."""

from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.faults.fault import Fault
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.overview import Overview, continued, displacement_of, overview_of
from streamcpd.faults.rig import FRAME_SECONDS
from streamcpd.faults.spans import MOST_SPANS, Span, bounded
from streamcpd.samples.timeline import SteadyTimeline


class RunKeeper:
    """The `monitor` takes the `record` over from any that checked the run before.

    No time of the run counts as judged but what the record vouches for, or the monitor sees.
    """

    def __init__(self, record: RunRecord, monitor: FaultMonitor, timeline: SteadyTimeline) -> None:
        self.record, self._monitor = record, monitor
        self._earlier: Overview | None = None
        if record.overview and record.overview.rate_hz == timeline.rate_hz:  # or its times differ
            self._earlier = record.overview
        start = timeline.start(monitor.position)
        until = self._earlier.last if self._earlier else _run_start(timeline)
        if start - until < FRAME_SECONDS:  # less is an unfinished frame
            start = min(start, until)
        self._not_seen: Span = _run_start(timeline), start

    def note_mark(self, mark: Fault, timeline: SteadyTimeline) -> None:
        """Enter a mark, whose spans are in the monitor's samples."""
        spans = mark.spans or [(mark.start_sample, mark.stop_sample or self._monitor.position)]
        earlier = self.record.marks.get(mark.cause, [])
        self.record.marks[mark.cause] = bounded([*earlier, *map(timeline.span, spans)])

    def current(self, timeline: SteadyTimeline) -> RunRecord:
        """Return the record, with all that the monitor has seen by now."""
        record, monitor = self.record, self._monitor
        now = timeline.start(monitor.position)
        unjudged = bounded([self._not_seen, *map(timeline.span, monitor.unjudged())])
        overview = overview_of(monitor, (_run_start(timeline), now), unjudged)
        overview.displacement = displacement_of(monitor, timeline)
        if any(len(spans) == MOST_SPANS for spans in record.marks.values()):
            overview.notes.append(
                "there are so many marks that the closest are joined, with the time between them"
            )
        checked = now, timeline.number(monitor.position)
        if self._earlier is None:
            record.checked, record.overview = checked, overview
        else:
            record.checked = max(checked, record.checked or checked)
            record.overview = continued(self._earlier, overview)
        return record


def _run_start(timeline: SteadyTimeline) -> float:
    return timeline.start(timeline.zero - timeline.origin)
