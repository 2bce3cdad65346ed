"""What people and senders ask of alarms, faults, states and streams."""

from collections.abc import Iterator, Sequence
from time import time
from typing import Any

from msgspec.structs import replace

from streamcpd.daemon import accounts
from streamcpd.daemon.alarm_text import state_words
from streamcpd.daemon.logs import log
from streamcpd.daemon.notify.notifiers import Notifiers
from streamcpd.daemon.selection import Found, NotKeptError, Selection
from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.streams.router import Router
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stream import Stream
from streamcpd.daemon.web.view import HeatView
from streamcpd.export.rows import unchecked_event
from streamcpd.faults.overview import MOST_TRACES
from streamcpd.faults.spans import without
from streamcpd.report.page import Checked
from streamcpd.text.words import describe_duration, printable
from streamcpd.wire.protocol import SCHEMA, RunEvent

_MAIN_LOOP_SECONDS = 20.0  # twice what counts as a stall


class AdminApi:
    def __init__(self, services: Services, router: Router, notifiers: Notifiers) -> None:
        self._services, self._router, self._notifiers = services, router, notifiers

    def _stream(self, name: str) -> Stream | None:
        return next((stream for stream in self._router.all if stream.name == name), None)

    def heat(self, stream: str) -> HeatView | None:
        found = self._stream(stream)
        return found.heat() if found else None

    def alarm(self, alarm_id: int) -> dict[str, Any] | None:
        if (alarm := self._services.journal.get(alarm_id)) is None:
            return None
        return alarm | {"extract": self._services.state_dir.extracts.of(alarm)}

    def select(self, noun: str, wanted: Selection) -> Found:
        journal = self._services.journal if noun == "alarm" else self._services.faults.journal
        return journal.index.select(wanted)

    def read(self, noun: str, ids: Sequence[int]) -> Iterator[dict[str, Any]]:
        return (self._services.journal if noun == "alarm" else self._services.faults).read(ids)

    def streams_in_journals(self) -> list[str]:
        journals = self._services.journal, self._services.faults.journal
        return sorted({name for journal in journals for name in journal.index.streams()})

    def review(
        self, noun: str, ids: Sequence[int], verdict: str, note: str | None, replaces: str | None
    ) -> int:
        kept = self._services.journal if noun == "alarm" else self._services.faults
        marked = 0
        for row in kept.review(ids, verdict, note, replaces):
            marked, verdict = marked + 1, row["review"]["verdict"]
            if noun == "alarm" and (stream := self._stream(row["stream"])):
                for shown in list(stream.stats.alarms):
                    if shown["id"] == row["id"]:
                        shown["review"] = row["review"]
        if marked:
            which = f"{noun} {ids[0]} is" if len(ids) == 1 else f"{marked} {noun}s are"
            log.info("%s marked %s", which, verdict)
        return marked

    def fault(self, fault_id: int) -> dict[str, Any] | None:
        if (fault := next(self.read("fault", [fault_id]), None)) is None:
            return None
        return fault | {"traces": [edge for edge in ("start", "end") if self.trace(fault, edge)]}

    def trace(self, fault: dict[str, Any], edge: str) -> dict[str, Any] | None:
        event = (
            fault if edge == "start" else {"id": fault["serial"], "time": fault.get("ended_time")}
        )
        return self._services.state_dir.traces.of(event)

    def _record(self, stream: str, run: int | None) -> RunRecord | None:
        """Of the latest run, if none is named."""
        if found := self._stream(stream):
            return found.feeder.account.latest if run is None else found.feeder.account.of(run)
        return None if run is None else self._services.state_dir.runs.of(stream, run)

    def _ids_of(self, noun: str, stream: str, record: RunRecord) -> list[int] | None:
        """None if some of the run's rows have left their journal."""
        journal = self._services.journal if noun == "alarm" else self._services.faults.journal
        ids = record.ids_in(journal.index, stream)
        if (n_rows := record.n_alarms if noun == "alarm" else record.n_faults) is not None:
            return ids if len(ids) >= n_rows else None
        oldest = journal.index.select(Selection()).times.min(initial=time())
        is_new = record.checked is not None  # and has not been kept yet
        return ids if is_new or journal.first_id == 1 or oldest <= record.began else None

    def _faults_of(self, stream: str, record: RunRecord) -> list[int]:
        if (ids := self._ids_of("fault", stream, record)) is None:
            raise NotKeptError(
                f"the faults of run {record.run} are no longer all kept, so nothing can be said "
                "of it; see [retention]"
            )
        return ids

    def unchecked(self, stream: str, run: int) -> list[dict[str, Any]]:
        if not (record := self._record(stream, run)) or not (overview := record.overview):
            return []
        self._faults_of(stream, record)
        spans = without(overview.recorded(), overview.judged())
        own = {"stream": stream, "run": run}
        return [own | unchecked_event(span, in_seconds=bool(overview.rate_hz)) for span in spans]

    def report(self, stream: str, run: int | None) -> Checked | None:
        if not (record := self._record(stream, run)) or not (overview := record.overview):
            return None
        faults, alarms = list(self.read("fault", self._faults_of(stream, record))), None
        if (ids := self._ids_of("alarm", stream, record)) is None:
            overview = replace(overview, notes=[*overview.notes, "its alarms are no longer kept"])
        else:
            alarms = list(self.read("alarm", ids))
        faults[:MOST_TRACES] = [f | {"trace": self.trace(f, "start")} for f in faults[:MOST_TRACES]]
        mark = {"is_fault": False, "channels": [], "whole_rig": True}
        for cause, spans in record.marks.items():
            faults += [mark | {"cause": cause, "start": a, "stop": b} for a, b in spans]
        return Checked(f"{stream}, run {record.run}", overview, faults, alarms)

    def hear(self, event: RunEvent) -> dict[str, Any] | None:
        run = self._router.hear_soon(event).result(_MAIN_LOOP_SECONDS)
        return run and {"stream": event.stream, **run}

    def test_receivers(self, name: str | None) -> list[dict[str, Any]] | None:
        return self._notifiers.test(name)

    def label_state(
        self, stream: str, state: int | str, name: str | None, is_expected: bool | None
    ) -> dict[str, Any] | None:
        found = self._stream(stream)
        if not (labelled := found and found.feeder.states.label(state, name, is_expected)):
            return None
        expected = "expected" if labelled["state_is_expected"] else "not expected"
        message = f"{state_words(labelled)}: {expected}"
        log.info("%s", printable(message), extra={"stream": stream})
        return {"stream": stream, **labelled}

    def mute(self, stream: str, seconds: float) -> dict[str, Any] | None:
        if self._stream(stream) is None:
            return None
        mutes = self._services.state_dir.mutes
        mutes.set(stream, seconds)
        message = f"muted for {describe_duration(seconds)}" if seconds else "no longer muted"
        log.info("%s", message, extra={"stream": stream})
        self._services.publisher.status(stream, "muted" if seconds else "unmuted", message=message)
        return {"stream": stream, "muted_until": mutes.until(stream)}


def inquiry_answer(router: Router, name: str) -> dict[str, Any]:
    answer: dict[str, Any] = {"schema": SCHEMA, "stream": name, "refused": 0, "refusal": None}
    if refusal := router.refusals.get(name):
        answer |= {"refused": refusal.messages, "refusal": f"({refusal.reason}): {refusal.detail}"}
    if (stream := router.get(name)) is None:
        return answer | {"health": None, "advice": [], "idle": True, "counts": {}, "dropped": {}}
    is_idle = not (stream.backlog.n_samples or stream.backlog.lag)  # first, so the counts are final
    view = stream.view()
    return answer | {
        "refused": answer["refused"] + sum(view.rejected.values()),
        "refusal": stream.state.last_refusal or answer["refusal"],
        "health": view.health,
        "advice": view.advice,
        "idle": is_idle,
        "counts": {name: view.counts.get(name, 0) for name in accounts.TOTALS},
        "dropped": accounts.select(view.counts, accounts.DROP_REASONS),
    }
