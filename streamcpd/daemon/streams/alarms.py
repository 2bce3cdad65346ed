"""Completes and records a stream's alarms, and enters their states as those become clear."""

from typing import Any

from msgspec.structs import replace

from streamcpd.daemon.status import StateStatus
from streamcpd.daemon.store.documents import Label
from streamcpd.daemon.streams.faults import as_end_of, is_end_of
from streamcpd.daemon.streams.runs import RunTracker
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stats import StreamStats
from streamcpd.events import AlarmRaised, StateRecognized
from streamcpd.faults.fault import cause_of
from streamcpd.faults.present import Present
from streamcpd.text.sentences import sentence

_OF_A_STATE = ("state", "state_id", "state_is_new", "state_name", "state_is_expected")


class AlarmFollower:
    """For the feeder's thread, but for `states` and `label`."""

    def __init__(
        self, stream: str, services: Services, stats: StreamStats, runs: RunTracker
    ) -> None:
        self._stream, self._services, self._stats, self._runs = stream, services, stats, runs
        self._recorder, self._labels = services.recorder, services.state_dir.state_labels

    @property
    def last(self) -> AlarmRaised | None:
        latest = self._recorder.logs.alarms.latest(self._stream)
        return latest[-1] if latest else None

    def _label_of(self, state_id: str) -> Label:
        return self._labels.of(self._stream, state_id)

    @property
    def pinned(self) -> list[str]:
        """The ids of the states that are never to be forgotten for lack of room."""
        ids = (each.id for each in self._stats.states.known.values())
        return [each for each in ids if self._label_of(each) != Label()]

    def raise_alarm(self, alarm: AlarmRaised, present: Present | None) -> AlarmRaised:
        """Record a worker's alarm, with its clock time, its sentence, its cause and its label.

        `present` is how the channels stood when it was raised, if they are checked.
        """
        if alarm.seconds is not None:
            alarm = replace(alarm, changed_at=self._runs.clock_time(alarm.run, alarm.seconds))
        fields, features = alarm.to_dict(), self._services.config.stream(self._stream).features
        faults = self._recorder.logs.faults.latest(self._stream)
        labels = self._channels_named_by(alarm)
        alarm = replace(
            alarm,
            summary=sentence(fields, of_power=features.gives_power),
            on_marked_channels=self._services.state_dir.channel_marks.cover(self._stream, labels),
            **cause_of(fields, [each.to_dict() for each in faults if each.run == alarm.run]),
        )
        for fault in faults:
            if fault.run == alarm.run and is_end_of(fault, alarm, present):
                alarm = replace(alarm, **as_end_of(fault, alarm))
        with self._labels.lock:
            return self._recorder.record(replace(alarm, **self._label_for(alarm)))

    def _channels_named_by(self, alarm: AlarmRaised) -> list[str]:
        """By the labels of the rig's channels, since one may give several columns."""
        plan = self._stats.plan
        known = dict(zip(plan.numbers, plan.labels, strict=True)) if plan else {}
        return [known.get(number, f"channel {number}") for number in alarm.channel_numbers]

    def _label_for(self, alarm: AlarmRaised) -> dict[str, Any]:
        if alarm.state_id is not None:
            return self._label_of(alarm.state_id).fields
        known = self._stats.states.known.values()
        may_be_expected = any(self._label_of(each.id).is_expected for each in known)
        return {"state_is_expected": None if may_be_expected else False}

    def recognize(self, regime: StateRecognized) -> StateRecognized:
        """Record that a regime's state is clear, after entering it in the alarm that began it."""
        assert regime.state_id is not None
        with self._labels.lock:
            regime = replace(regime, **self._label_of(regime.state_id).fields)
            alarm = self._alarm_of(regime)
            if alarm and alarm.state is None:
                self._recorder.amend(alarm, **{key: getattr(regime, key) for key in _OF_A_STATE})
            regime = replace(regime, alarm_id=alarm.id if alarm else None)
            return self._recorder.record(replace(regime, message=regime.sentence()))

    def _alarm_of(self, regime: StateRecognized) -> AlarmRaised | None:
        """After a transient, or with a new worker, a regime starts a little after its alarm."""
        alarm = self.last
        if alarm is None or alarm.state_id not in (None, regime.state_id):
            return None
        if alarm.index == regime.index:
            return alarm
        follows = alarm.index < regime.index and alarm.run == regime.run
        return self._recorder.awaited(self._stream) if follows else None

    def states(self) -> list[StateStatus]:
        """Return the remembered states, by number."""
        states, found = self._stats.states, []
        present = states.spans[-1] if states.spans else None
        for number, known in sorted(states.known.items()):
            is_present, records = False, known.records
            if present is not None and present.state_id == known.id:
                is_present = True
                records += max(self._stats.position - present.start, 0)
            status = StateStatus(
                state=number,
                state_id=known.id,
                **self._label_of(known.id).fields,
                is_present=is_present,
                visits=known.visits,
                records=records,
                seconds=states.record_seconds and records * states.record_seconds,
            )
            found.append(status)
        return found

    def label(
        self, state: int | str, name: str | None, is_expected: bool | None
    ) -> StateStatus | None:
        """Label the state with this number or id, also in all its alarms, and return it.

        None leaves a part as it is. Raises OSError or sqlite3.Error.
        """
        ids = {number: each.id for number, each in self._stats.states.known.items()}
        state_id = ids.get(state) if isinstance(state, int) else state
        if state_id is None or state_id not in ids.values():
            return None
        alarms = self._recorder.logs.alarms
        with self._labels.lock:
            old = self._label_of(state_id)
            new = Label(
                old.name if name is None else name or None,
                old.is_expected if is_expected is None else is_expected,
            )
            self._labels.set(self._stream, state_id, new, ids.values())
            alarm_ids = alarms.journal.index.in_state(self._stream, state_id)
        alarms.amend(alarm_ids, lambda _: self._label_of(state_id).fields)
        return next((each for each in self.states() if each.state_id == state_id), None)
