"""Runs the checks on each frame, and follows the faults that they find."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from streamcpd.faults.causes import BURSTS, CAUSES, Floors
from streamcpd.faults.change_test import has_changed
from streamcpd.faults.checks import RULES, why_skipped
from streamcpd.faults.fault import Event, Fault
from streamcpd.faults.history import Evidence, History
from streamcpd.faults.measures.images import ImageMeasures
from streamcpd.faults.measures.signals import SignalMeasures
from streamcpd.faults.rig import SHORTEST_FRAME, Kind, Rig
from streamcpd.faults.rule import Finding
from streamcpd.faults.testimony import Testimony
from streamcpd.faults.tracker import Onset, Tracker
from streamcpd.runtime.threads import in_advance
from streamcpd.samples.stored import Stored

_SAME_ONSET_FRAMES = 8  # channels that fail this close together share one fault
_AFTERMATH_FRAMES = 3  # after a fault, in which its end is not taken for another
_TRACE_FRAMES = 10  # on each side
_WORTH_A_THREAD = 1 << 19  # values in a frame; with fewer, the threads wait for each other
_MARGIN = 2  # as for alarms: the tails are approximations


class Episode(msgspec.Struct):
    """An open fault. Its channels are places in the samples, and `tracker` one in `trackers`."""

    number: int
    tracker: int
    channels: list[int]
    start: int
    detected: int
    finding: Finding
    recovered: dict[int, int] = {}
    longest_pause: int = 0  # in frames

    @property
    def failing(self) -> np.ndarray:
        return np.array([c for c in self.channels if c not in self.recovered], int)


class SignalJudge:
    """`arl_samples` is the least mean number of samples between lasting changes found in vain."""

    def __init__(
        self,
        rig: Rig,
        kind: Kind,
        floors: Floors,
        arl_samples: float,
        testimony: Testimony,
        traces: bool,
    ) -> None:
        self.rig, self._floors, self._wants_traces = rig, floors, traces
        self._arl_samples, self._testimony = arl_samples, testimony
        self._marked, self.pace = testimony.marked, testimony.pace
        self.position = self.n_faults = self._lost = 0
        self.episodes: list[Episode] = []
        self._events: list[Event] = []
        self.kind, self._frame = kind, 1 if kind == "images" else self.rig.frame_samples
        self.measures = (
            ImageMeasures(self.rig)
            if kind == "images"
            else SignalMeasures(self.rig, kind, keeps_traces=self._wants_traces)
        )
        self.spectrum = self.measures.spectrum
        self.history = History(self.measures.names, self.measures.width)
        self.skipped: dict[str, str] = {}
        self.trackers: list[Tracker] = []
        for cause in RULES:
            reasons = [why_skipped(cause, c, self.rig, kind, self._floors) for c in cause.checks]
            if all(reasons):
                self.skipped[cause.name] = str(reasons[0])
            floor = getattr(self._floors, cause.name)
            self.trackers += [
                Tracker(cause, check, check.floor or floor, self.measures.width)
                for check, reason in zip(cause.checks, reasons, strict=True)
                if reason is None
            ]

    @property
    def n_frames(self) -> int:
        return self.history.n_frames

    def see(self, samples: Stored, start: int, lost: int) -> list[Event]:
        self.position, self._lost = start, lost
        self._see_frames(samples, self._frame)
        events, self._events = self._events, []
        return events

    def skip(self) -> None:
        self.history.forget("mean")

    def open_faults(self) -> list[Event]:
        return [Event(each.number, self.fault_of(each), None) for each in self.episodes]

    def unchecked(self) -> dict[str, str]:
        return {name: why for name, why in self.skipped.items() if "does not apply" not in why}

    def unjudged_channels(self) -> dict[int, str]:
        why = "only lost values are looked for in spike counts"
        return dict.fromkeys(range(self.rig.n_channels), why) if self.kind == "counts" else {}

    def notes(self) -> list[str]:
        if self.kind == "images" or not len(others := np.flatnonzero(~self.rig.electrical)):
            return []
        return [f"checked only as sensors, by their type or unit: {self.rig.listed(others)}"]

    def snapshot(self) -> dict[str, np.ndarray]:
        header = np.frombuffer(msgspec.json.encode((self._checks(), self.episodes)), np.uint8)
        arrays = {key: np.asarray(getattr(part, name)) for key, part, name in self._fields()}
        return arrays | {"episodes": header}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        kinds = tuple[list[tuple[str, float]], list[Episode]]
        checks, self.episodes = msgspec.json.decode(arrays["episodes"].tobytes(), type=kinds)
        if checks != self._checks():
            raise ValueError("it is of other checks or floors")
        for key, part, name in self._fields():
            fresh, saved = getattr(part, name), arrays[key]
            if np.size(fresh) and np.shape(fresh) != saved.shape:
                raise ValueError("it is of other channels")
            setattr(part, name, saved.copy() if saved.ndim else saved.item())

    def _checks(self) -> list[tuple[str, float]]:
        return [(tracker.cause.name, tracker.floor) for tracker in self.trackers]

    def _fields(self) -> Iterator[tuple[str, Any, str]]:
        """The key of each array, and the object and attribute that hold it."""
        parts: list[Any] = [self.history, *self.measures.parts, *self.trackers, self.pace]
        for i, part in enumerate(parts):
            for name in part.SAVED:
                yield f"{i}.{name}", part, name

    def finish(self, rest: Stored, start: int) -> list[Event]:
        """A recording that is too short for any fault to last is judged on all that there is."""
        self.position, self._n_left = start, len(rest)
        rest = rest[: len(rest) - len(rest) % self.rig.decimation]
        if not self.history.n_frames and len(rest) >= SHORTEST_FRAME * self.rig.decimation:
            self._see_frames(rest, len(rest))
        if self.history.n_frames:
            with np.errstate(all="ignore"):
                self._judge_short_recording()
                self._judge_last_marks()
        for episode in list(self.episodes):
            tracker = self.trackers[episode.tracker]
            patience = max(2 * episode.longest_pause, _AFTERMATH_FRAMES + tracker.check.smoothing)
            if tracker.check.lasts == 1 and not episode.longest_pause:
                patience = 1
            self._release(episode, tracker.quiet >= patience)
        self._events += [Event(e.number, self.fault_of(e), None) for e in self.episodes]
        events, self._events, self.episodes = self._events, [], []
        return events

    def _judge_short_recording(self) -> None:
        n, hidden = self.history.n_frames, np.zeros(self.measures.width, bool)
        for place, tracker in enumerate(self.trackers):
            if tracker.check.tested is None and n < (tracker.check.lasts or 0):
                self._look_for_onset(place, self._evidence(tracker, hidden), lasts=n)

    def _judge_last_marks(self) -> None:
        """An error that ends a recording lies in its unfinished frame."""
        if (marks := self._marked.measures())["marked"]:
            start, hidden = self.position, np.zeros(self.measures.width, bool)
            self.position += self._n_left
            self.history.now = {**self.history.now, **marks}
            for place, tracker in enumerate(self.trackers):
                if tracker.cause.name == "hardware":
                    self._judge(place, self._evidence(tracker, hidden), start)

    def _see_frames(self, samples: Stored, size: int) -> None:
        with np.errstate(all="ignore"):
            frames = [samples[start : start + size] for start in range(0, len(samples), size)]
            is_large = size * self.rig.n_channels >= _WORTH_A_THREAD
            with in_advance(self.measures.prepared, frames, is_worth_it=is_large) as prepared:
                for frame in prepared:
                    self._see_frame(frame, size)

    def _see_frame(self, prepared: Any, size: int) -> None:
        start, lost, self._lost = self.position, self._lost, 0
        self.position += size + lost
        told = {"lost": lost} | self._marked.measures(size) | self.pace.measures()
        self._testimony.lost_by_clock += int(told["lost_by_clock"])
        self.history.add(self.measures(prepared, start) | told)
        self._judge_all(start)

    def _judge_all(self, start: int) -> None:
        """A suspicion keeps less likely faults off a channel. Only a fault keeps bursts off."""
        suspect, faulty = np.zeros((2, self.measures.width), bool)
        cause = None
        for place, tracker in enumerate(self.trackers):
            check = tracker.check
            if tracker.cause is not cause:
                cause, hidden = tracker.cause, faulty if tracker.cause.name == BURSTS else suspect
            self._judge(place, self._evidence(tracker, hidden), start)
            if not check.hides or not (tracker.counts.any() or tracker.open.any()):
                continue
            if check.hides == "all":
                self.history.erase_latest(tracker.counts)
                faulty = faulty | tracker.counts
            if check.lasts != 1:
                faulty = faulty | tracker.present(_AFTERMATH_FRAMES)
            suspect = suspect | faulty | tracker.counts

    def _evidence(self, tracker: Tracker, hidden: np.ndarray) -> Evidence:
        if "sensors" not in tracker.check.kinds and self.kind != "images":
            hidden = hidden | ~self.rig.electrical
        usual = tracker.quartiles(self.history)
        return Evidence(self.rig, self.kind, self.history, usual, hidden, tracker.open)

    def _judge(self, place: int, seen: Evidence, start: int) -> None:
        tracker = self.trackers[place]
        if seen.hidden.all():  # nothing can be told, so nothing begins or ends
            tracker.counts = ~seen.hidden
            return
        quiet = tracker.quiet.copy()
        values = np.where(seen.hidden, np.nan, tracker.check.measure(seen))
        tracker.see(values, start, self.position)
        for episode in [each for each in self.episodes if each.tracker == place]:
            self._follow(episode, quiet)
        if tracker.counts.any():
            self._look_for_onset(place, seen, tracker.check.lasts)

    def _follow(self, episode: Episode, was_quiet: np.ndarray) -> None:
        tracker, channels = self.trackers[episode.tracker], episode.failing
        check, quiet = tracker.check, tracker.quiet[channels]
        if not quiet.all():
            episode.longest_pause = max(episode.longest_pause, int(was_quiet[channels].min()))
        if check.tested and (is_back := quiet == _AFTERMATH_FRAMES).any():
            self.history.relearn(channels[is_back], keep=_AFTERMATH_FRAMES)
        age = (self.position - episode.start) // self._frame
        self._release(episode, (tracker.quiet >= check.clears) | (age >= (check.settles or np.inf)))

    def _release(self, episode: Episode, is_over: np.ndarray) -> None:
        tracker, channels = self.trackers[episode.tracker], episode.failing
        if not len(ending := channels[is_over[channels]]):
            return
        lag = tracker.check.smoothing // 2 * self._frame
        stops = np.maximum(tracker.until[ending] - lag, episode.start + 1)
        episode.recovered |= dict(zip(ending.tolist(), stops.tolist(), strict=True))
        tracker.end(ending)
        if len(ending) == len(channels):
            self.episodes.remove(episode)
            if tracker.cause.name == BURSTS:  # only now is it sure not to be a fault
                episode.detected = self.position
            self._tell(episode, stop := max(episode.recovered.values()), at=stop)

    def _look_for_onset(self, place: int, seen: Evidence, lasts: int | None) -> None:
        tracker = self.trackers[place]
        onset = tracker.onset(~tracker.open, self.position, self._frame, lasts)
        if onset is None or not len(channels := self._unreported(tracker, onset)):
            return
        start = max(onset.sample, 0)
        if tracker.check.tested and onset.is_lasting:
            n_after = (self.position - start) // self._frame
            if not has_changed(tracker.check.tested(seen, channels), n_after, self._level):
                return
        tracker.begin(channels, self.history)
        seen = seen._replace(times_counted=tracker.times_counted)
        for episode in self.episodes:
            is_close = abs(episode.start - start) <= _SAME_ONSET_FRAMES * self._frame
            if episode.tracker == place and (is_close or tracker.cause.name == BURSTS):
                episode.channels = sorted({*episode.channels, *channels.tolist()})
                for channel in channels.tolist():
                    episode.recovered.pop(channel, None)
                finding = tracker.cause.describe(seen, np.array(episode.channels))
                episode.finding = (
                    max(episode.finding, finding) if tracker.cause.name == BURSTS else finding
                )
                break
        else:
            finding = tracker.cause.describe(seen, channels)
            self.n_faults += 1
            found = Episode(self.n_faults, place, channels.tolist(), start, self.position, finding)
            self.episodes.append(found)
            if tracker.cause.name != BURSTS:
                self._tell(found, None, at=start)
        if tracker.cause.name != BURSTS:
            self._withdraw_bursts(channels)
        if tracker.check.tested and onset.is_lasting:
            self.history.relearn(channels, keep=n_after - 1)

    def _withdraw_bursts(self, channels: np.ndarray) -> None:
        """What seemed a burst on these channels was the start of a fault."""
        for burst in [e for e in self.episodes if self.trackers[e.tracker].cause.name == BURSTS]:
            taken = np.intersect1d(burst.failing, channels)
            self.trackers[burst.tracker].end(taken)
            burst.channels = np.setdiff1d(burst.channels, taken).tolist()
            if not len(burst.failing):
                self.episodes.remove(burst)

    def _unreported(self, tracker: Tracker, onset: Onset) -> np.ndarray:
        """Another check of the cause may have these channels. Only a later change is news."""
        channels = onset.channels
        for episode in self.episodes:
            if self.trackers[episode.tracker].cause is tracker.cause:
                is_later = onset.sample > episode.detected
                if not (is_later and tracker.check.tested and onset.is_lasting):
                    channels = np.setdiff1d(channels, episode.failing)
        return channels

    @property
    def _level(self) -> float:
        """Any check could be tested on any channel in any frame, so they share the budget."""
        chances = self.measures.width * sum(t.check.tested is not None for t in self.trackers)
        return min(self._frame / (_MARGIN * self._arl_samples), 1) / (chances + 1)

    def _tell(self, episode: Episode, stop: int | None, *, at: int) -> None:
        fault, trace = self.fault_of(episode, stop), None
        if self._wants_traces and fault.is_fault:
            shown = [0, 1] if self.kind == "images" else episode.channels
            trace = self.measures.traces.around(at, _TRACE_FRAMES * self._frame, shown)
        self._events.append(Event(episode.number, fault, trace))

    def fault_of(self, episode: Episode, stop: int | None = None) -> Fault:
        """It has no times until it is `placed`."""
        rig, finding, is_image = self.rig, episode.finding, self.kind == "images"
        last = stop or np.inf
        early = {c: at for c, at in episode.recovered.items() if last - at > 2 * self._frame}
        names = [rig.names[c] for c in episode.channels] if rig.names and not is_image else None
        return Fault(
            cause=self.trackers[episode.tracker].cause.name,
            channels=range(rig.n_channels) if is_image else list(map(rig.number, episode.channels)),
            channel_names=names,
            start_sample=episode.start,
            stop_sample=stop,
            detected_sample=episode.detected,
            whole_rig=is_image or len(episode.channels) == rig.n_channels,
            is_fault=self.trackers[episode.tracker].cause.name != BURSTS,
            size=finding.size,
            unit=finding.unit,
            summary=finding.sentence,
            direction=finding.direction,
            still_share=finding.still_share,
            recovered={rig.number(channel): at for channel, at in early.items()},
        )

    def faulty_channels(self) -> dict[int, str]:
        """The likeliest cause that is present on each, by its place, unless it is the rig's."""
        causes: dict[int, str] = {}
        for episode in sorted(self.episodes, key=lambda episode: episode.tracker):
            tracker, channels = self.trackers[episode.tracker], episode.failing
            is_wide = len(episode.channels) > self.measures.width / 2
            name = tracker.cause.name
            if name != BURSTS and not (is_wide and CAUSES[name].is_of_rig):
                present = tracker.present(max(2 * episode.longest_pause, _AFTERMATH_FRAMES))
                causes = dict.fromkeys(channels[present[channels]].tolist(), name) | causes
        return dict(sorted(causes.items()))
