"""What people and senders ask of events, runs and streams. Any thread may call it."""

from collections.abc import Iterator, Sequence
from typing import Any

from msgspec import UNSET, to_builtins
from msgspec.structs import replace

from streamcpd.daemon.logs import log
from streamcpd.daemon.notify.notifier import Notifiers
from streamcpd.daemon.selection import Found, Selection
from streamcpd.daemon.status import ChannelMap, Heat, Readiness, StreamStatus
from streamcpd.daemon.store.documents import Mark
from streamcpd.daemon.store.run_book import RunBook
from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.store.run_reports import RunReports
from streamcpd.daemon.streams.router import Router
from streamcpd.daemon.streams.run_list import RunList, RunRow, run_list
from streamcpd.daemon.streams.services import Services
from streamcpd.events import AlarmRaised, Event, FaultEnded, FaultEvent
from streamcpd.report.page import Checked
from streamcpd.text.sentences import listed
from streamcpd.text.words import describe_duration, printable
from streamcpd.wire.protocol import SCHEMA, MessageError, RunEvent

_MAIN_LOOP_SECONDS = 20.0  # twice what counts as a stall


class Admin:
    """Each method gives None for what is not known, and may raise sqlite3.Error or OSError.

    A `noun` names a journal: "alarm", "fault", "state" or "warning".
    """

    def __init__(self, services: Services, router: Router, notifiers: Notifiers) -> None:
        self._services, self._router, self._notifiers = services, router, notifiers
        self._logs, self._state_dir = services.recorder.logs, services.state_dir
        self._history, self._book = self._state_dir.history, RunBook(self._logs, self._state_dir)

    # Events

    def journal_identity(self, noun: str) -> str:
        return self._logs.of(noun).journal.identity

    def select(self, noun: str, wanted: Selection) -> Found:
        return self._logs.of(noun).journal.index.select(wanted)

    def read(self, noun: str, ids: Sequence[int]) -> Iterator[Event]:
        return self._logs.of(noun).read(ids)

    def streams_in_journals(self) -> list[str]:
        journals = self._logs.alarms.journal, self._logs.faults.journal
        return sorted({name for journal in journals for name in journal.index.streams()})

    def review(
        self, noun: str, ids: Sequence[int], verdict: str, note: str | None, replaces: str | None
    ) -> int:
        """As `Recorder.review`, but return how many were marked."""
        marked = self._services.recorder.review(noun, ids, verdict, note, replaces)
        if noun == "fault" and verdict != "acknowledged":
            for key in {(each.stream, each.run) for each in marked if each.run is not None}:
                self._book.reassess(key)
        if len(marked) == 1:
            log.info("%s %d is marked %s", noun, marked[0].id, marked[0].status)
        elif marked:
            log.info("%d %ss are marked %s", len(marked), noun, verdict)
        return len(marked)

    def alarm(self, alarm_id: int) -> AlarmRaised | None:
        return self._logs.alarms.get(alarm_id)

    def extract(self, alarm: AlarmRaised) -> dict[str, Any] | None:
        """Return the records around an alarm, if they are kept."""
        return self._state_dir.extracts.of(alarm.id, alarm.time)

    def fault(self, fault_id: int) -> FaultEvent | None:
        return self._logs.faults.get(fault_id)

    def trace(self, fault: FaultEvent, edge: str) -> dict[str, Any] | None:
        """Return the samples around a fault's "start" or "end", if they are kept."""
        if edge == "start":
            return self._state_dir.traces.of(fault.id, fault.time)
        if isinstance(fault, FaultEnded) and fault.ended_time is not UNSET:
            return self._state_dir.traces.of(fault.serial, fault.ended_time)
        return None

    # Runs

    def hear(self, event: RunEvent) -> dict[str, Any] | None:
        """Return the run. Raises MessageError if the stream is not allowed, or TimeoutError."""
        run = self._router.hear_soon(event).result(_MAIN_LOOP_SECONDS)
        return run and {"stream": event.stream, **run}

    def _record(self, stream: str, run: int | None) -> RunRecord | None:
        """Of the latest run that has been checked, if none is named."""
        found = self._router.get(stream)
        if found and (latest := found.feeder.account.latest) and run in (None, latest.run):
            return latest
        if run is None:
            checked = [each for each in self._history.of_stream(stream) if each.findings]
            return self._book.record_of(checked[-1].key) if checked else None
        return self._book.record_of((stream, run))

    def runs(self, stream: str) -> RunList | None:
        """Return a stream's runs and the changes of its rig, whether or not it is monitored now."""
        found, runs = self._router.get(stream), self._history.of_stream(stream)
        if not (found or runs):
            return None
        live = found.feeder.account.latest if found else None
        if live and (now := self._book.findings(stream, live)):  # it is stored only now and then
            runs = [replace(run, findings=now) if run.number == live.run else run for run in runs]
        return run_list(stream, runs, self._history, self._logs.faults.journal.first_id)

    def mark_run(
        self, stream: str, run: int, is_bad: bool | None, is_new_normal: bool | None
    ) -> RunRow | None:
        """Say whether a run is bad, and whether it is the new normal. None leaves a mark as is."""
        marks = {"is_marked_bad": is_bad, "is_new_normal": is_new_normal}
        given = {name: mark for name, mark in marks.items() if mark is not None}
        is_known = self._history.amend((stream, run), lambda _: given) is not None
        if not is_known or (runs := self.runs(stream)) is None:
            return None
        said = ", ".join(f"{name} = {mark}" for name, mark in given.items())
        log.info("run %d is marked: %s", run, said, extra={"stream": stream})
        return next((each for each in runs.runs if each.number == run), None)

    def _reports(self, stream: str) -> RunReports:
        return RunReports(stream, self._logs, self._state_dir)

    def unchecked(self, stream: str, run: int) -> list[dict[str, Any]]:
        """Return a BIDS event for each span of a run that was not checked. Raises NotKeptError."""
        record = self._record(stream, run)
        return self._reports(stream).unchecked(record) if record and record.overview else []

    def report(self, stream: str, run: int | None) -> Checked | None:
        """Return what was found in a run, by default the latest. Raises NotKeptError."""
        record = self._record(stream, run)
        return self._reports(stream).report(record) if record and record.overview else None

    # Streams and receivers

    def stream(self, name: str) -> StreamStatus | None:
        found = self._router.get(name)
        return found.status() if found else None

    def readiness(self, stream: str) -> Readiness | None:
        found = self._router.get(stream)
        return found.readiness() if found else None

    def channels(self, stream: str) -> ChannelMap | None:
        found = self._router.get(stream)
        return found.channels() if found else None

    def latest_trace(self, stream: str, number: int) -> tuple[dict[str, Any], float | None] | None:
        """Return the latest samples of the channel with this `number`, and their rate in hertz."""
        found = self._router.get(stream)
        return found.feeder.latest_trace(number) if found else None

    def mark_channels(
        self, stream: str, names: list[str], mark: Mark | None
    ) -> dict[str, Any] | None:
        """Mark channels as "bad" or "unused", or with None as neither, and return all the marks.

        A channel's number may stand for its name. Raises MessageError for a name
        that the stream does not have.
        """
        if (found := self._router.get(stream)) is None:
            return None
        marks, plan = self._state_dir.channel_marks, found.stats.plan
        labels = dict(zip(map(str, plan.numbers), plan.labels, strict=True)) if plan else {}
        known = {*marks.of(stream), *labels.values()}
        names = [name if name in known else labels.get(name, name) for name in names]
        if unknown := [name for name in names if name not in known]:
            raise MessageError("channel", f"{stream!r} has no channel {unknown[0][:80]!r}")
        if names:
            marks.set(stream, names, mark)
            found.feeder.faults.follow_marks()
            message = f"{listed(names)}: marked as {mark or 'neither bad nor unused'}"
            log.info("%s", printable(message), extra={"stream": stream})
        return {"stream": stream, "marks": marks.of(stream)}

    def heat(self, stream: str) -> Heat | None:
        found = self._router.get(stream)
        return found.heat() if found else None

    def label_state(
        self, stream: str, state: int | str, name: str | None, is_expected: bool | None
    ) -> dict[str, Any] | None:
        """Name a stream's state, or mark it as expected or not, and return it."""
        found = self._router.get(stream)
        if not (labelled := found and found.feeder.alarms.label(state, name, is_expected)):
            return None
        expected = "expected" if labelled.state_is_expected else "not expected"
        log.info("%s", printable(f"{labelled.words}: {expected}"), extra={"stream": stream})
        return {"stream": stream, **to_builtins(labelled)}

    def mute(self, stream: str, seconds: float) -> dict[str, Any] | None:
        """Mute a stream for so many `seconds`, or with 0 unmute it."""
        if self._router.get(stream) is None:
            return None
        self._state_dir.mutes.set(stream, seconds)
        message = f"muted for {describe_duration(seconds)}" if seconds else "no longer muted"
        log.info("%s", message, extra={"stream": stream})
        self._services.publisher.status(stream, "muted" if seconds else "unmuted", message=message)
        return {"stream": stream, "muted_until": self._state_dir.mutes.until(stream)}

    def test_receivers(self, name: str | None) -> list[dict[str, Any]] | None:
        return self._notifiers.test(name)

    def inquiry(self, name: str) -> dict[str, Any]:
        """Return what a sender is told when it asks after its stream."""
        answer: dict[str, Any] = {"schema": SCHEMA, "stream": name, "refused": 0, "refusal": None}
        if refusal := self._router.refusals.get(name):
            answer["refused"] = refusal.messages
            answer["refusal"] = f"({refusal.reason}): {refusal.detail}"
        if (stream := self._router.get(name)) is None:
            return answer | {
                "health": None,
                "advice": [],
                "idle": True,
                "counts": {},
                "dropped": {},
            }
        is_idle = not (stream.backlog.n_samples or stream.backlog.lag)  # first, so counts are final
        status = stream.status()
        return answer | {
            "refused": answer["refused"] + sum(status.rejected.values()),
            "refusal": stream.state.last_refusal or answer["refusal"],
            "health": status.health,
            "advice": status.advice,
            "idle": is_idle,
            "counts": status.counts,
            "dropped": status.dropped,
        }
