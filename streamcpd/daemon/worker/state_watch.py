"""A Monitor's states as its stream knows them: their ids, and the time spent in each."""

import hashlib
import secrets
from collections.abc import Collection
from pathlib import Path

import msgspec
from msgspec.structs import replace

from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.store.documents import BASELINE_PREFIX
from streamcpd.daemon.store.snapshots import KnownState, Span, States
from streamcpd.daemon.worker.messages import HEAT_COLUMNS, Notice, Report
from streamcpd.detection.online.monitor import Monitor
from streamcpd.features import FeaturePipeline
from streamcpd.features.extraction import divisors_of
from streamcpd.states.memory import StateMemory
from streamcpd.states.recognition import Recognition


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _fingerprint(pipeline: FeaturePipeline) -> str:
    """Records can be compared only with those that have the same."""
    divisors = divisors_of(pipeline)
    columns = pipeline.column_channels, pipeline.column_names
    facts = pipeline.features.changed_keys(), pipeline.rate_hz, columns
    return _digest(msgspec.json.encode([*facts, None if divisors is None else divisors.tolist()]))


class StateWatch:
    """`states` goes into the snapshot with the Monitor's memory, so that the two always agree."""

    def __init__(self, config: StreamConfig, monitor: Monitor, position: int) -> None:
        self.states, self._monitor = States(), monitor
        self._path, self._baseline = config.expected_states, StateMemory()
        self._baseline_id: str | None = None
        self._width: int | None = None
        self._problem: str | None = None
        self._notices: list[Notice] = []
        self._is_reported = False
        try:
            if self._path is not None:
                self._baseline = StateMemory.from_bytes(data := Path(self._path).read_bytes())
                self._baseline_id = _digest(data)
        except (OSError, ValueError) as error:
            self._do_without_baseline(error)
        self.forget(position)

    def _do_without_baseline(self, error: Exception) -> None:
        cause = getattr(error, "strerror", None) or error
        self._problem = f"expected_states {self._path} is not used: {cause}"
        self._notices.append(Notice("states_unused", self._problem, "error"))

    def restore(self, states: States, monitor: Monitor, position: int) -> None:
        self.states, self._monitor, self._width = states, monitor, monitor.width
        if states.baseline != self._baseline_id and self._problem is None:
            self.forget(position, "expected_states has changed")
        elif not states.spans:  # the snapshot is from before there were states
            self.begin_regime(position - monitor.status.window_records)

    def go_on_with(self, monitor: Monitor, position: int) -> None:
        monitor.states, self._monitor = self._monitor.states, monitor
        self.begin_regime(position)

    def forget(self, position: int, why: str | None = None) -> None:
        """All but the states of the baseline, if they fit the records."""
        if why and any(each.visits for each in self.states.known.values()):
            self._notices.append(Notice("states_forgotten", f"the states are forgotten: {why}"))
        fits = self._width in (None, self._baseline.width)
        memory = StateMemory.from_bytes(self._baseline.to_bytes()) if fits else StateMemory()
        known = {n: KnownState(f"{BASELINE_PREFIX}{self._baseline_id}-{n}") for n in memory.numbers}
        self._monitor.states = memory
        self.begin_regime(position)
        self._update(known=known, baseline=self._baseline_id, fingerprint=None)

    def see_features(self, pipeline: FeaturePipeline, position: int) -> None:
        """Call it before the first records of a pipeline are pushed."""
        fingerprint, self._width = _fingerprint(pipeline), len(pipeline.column_channels)
        if self._baseline_id is not None:
            try:
                self._baseline.require_width(self._width)
                self._problem = None
            except ValueError as error:
                self._do_without_baseline(error)
        is_unfit = self._monitor.states.width not in (None, self._width)
        if is_unfit or self.states.fingerprint not in (None, fingerprint):
            self.forget(position, "the channels or their scales have changed")
        seconds = pipeline.rate_hz and pipeline.samples_per_record / pipeline.rate_hz
        self._update(fingerprint=fingerprint, record_seconds=seconds)

    def pin(self, ids: Collection[str]) -> None:
        self._monitor.states.pin(n for n, each in self.states.known.items() if each.id in ids)

    def take_recognitions(self) -> list[Recognition]:
        """Each new state gets an id."""
        if found := self._monitor.take_recognitions():
            held = {*self._monitor.states.numbers, *(each.state for each in found)}
            known = {n: each for n, each in self.states.known.items() if n in held}
            for each in found:
                if each.is_new or each.state not in known:
                    known[each.state] = KnownState(secrets.token_hex(6))
            self._update(known=known)
        return found

    def id_of(self, state: int | None) -> str | None:
        known = None if state is None else self.states.known.get(state)
        return known.id if known else None

    def begin_regime(self, start: int) -> None:
        """Of a state that is not yet clear."""
        known, spans = dict(self.states.known), self.states.spans
        if spans and (last := spans[-1]).state_id is not None:
            start = max(start, last.start)
            if last.state is not None and last.state_id == self.id_of(last.state):
                records = known[last.state].records + start - last.start
                known[last.state] = replace(known[last.state], records=records)
        earlier = [span for span in spans if span.start < start]
        self._update(known=known, spans=[*earlier[-HEAT_COLUMNS:], Span(start)])

    def enter(self, state: int, start: int) -> bool:
        """The latest regime is of this state. False if that was known."""
        last, known = self.states.spans[-1], self.states.known[state]
        if last.state_id == known.id:
            return False
        if last.state_id is not None:
            self.begin_regime(start)
        *earlier, last = self.states.spans
        self._update(
            known=self.states.known | {state: replace(known, visits=known.visits + 1)},
            spans=[*earlier, Span(last.start, state, known.id)],
        )
        return True

    def _update(self, **changes: object) -> None:
        self.states, self._is_reported = replace(self.states, **changes), False

    def add_to(self, report: Report) -> None:
        report.states = None if self._is_reported else self.states
        report.states_problem = self._problem
        report.notices += self._notices
        self._is_reported, self._notices = True, []
