"""Finds the faults in a stream of samples, the same however they are chunked or scaled."""

from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamcpd.faults.cause import Finding
from streamcpd.faults.causes import CAUSES, OF_RIGS, why_skipped
from streamcpd.faults.change_test import has_changed
from streamcpd.faults.fault import Fault
from streamcpd.faults.history import Evidence, History
from streamcpd.faults.measures.errors import MarkedSamples
from streamcpd.faults.measures.images import ImageMeasures
from streamcpd.faults.measures.pace import Pace
from streamcpd.faults.measures.signals import SignalMeasures
from streamcpd.faults.rig import SHORTEST_FRAME, Kind, Rig
from streamcpd.faults.settings import BURSTS, Floors
from streamcpd.faults.tracker import Onset, Tracker
from streamcpd.features.binning import Binner
from streamcpd.runtime.first_use import compile_kernels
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


class Event(NamedTuple):
    """A fault began, or ended if it has a `stop_sample`. Both have its `number`.

    A burst has only an end.
    """

    number: int
    fault: Fault
    trace: dict[str, Any] | None


class FaultMonitor:
    """Samples are numbered from 0, lost ones included.

    `arl_samples` is the least mean number of samples between lasting changes that the change test
    finds in vain. With `traces`, each event has the samples around it.
    """

    def __init__(
        self, rig: Rig, floors: Floors, arl_samples: float, *, traces: bool = False
    ) -> None:
        self.rig, self._floors, self._wants_traces = rig, floors, traces
        self._arl_samples = arl_samples
        self._binner = Binner(rig.frame_samples)
        self.position = self.n_faults = self._lost = 0  # `position` is the end of the last frame
        self.is_guessing = rig.preset is None
        self.episodes: list[Episode] = []
        self._events: list[Event] = []
        self._marked = MarkedSamples()
        self.pace = Pace(rig.rate_hz, rig.frame_samples)
        self.lost_by_clock = 0  # samples, since the caller last set it to 0
        compile_kernels(np.dtype(float))
        self.lay_out(rig.kind())

    def lay_out(self, kind: Kind) -> None:
        self.kind, self._frame = kind, 1 if kind == "images" else self.rig.frame_samples
        self.measures = (
            ImageMeasures(self.rig)
            if kind == "images"
            else SignalMeasures(self.rig, kind, keeps_traces=self._wants_traces)
        )
        self.history = History(self.measures.names, self.measures.width)
        self.skipped: dict[str, str] = {}
        self.trackers: list[Tracker] = []
        for cause in CAUSES:
            reasons = [why_skipped(cause, c, self.rig, kind, self._floors) for c in cause.checks]
            if all(reasons):
                self.skipped[cause.name] = str(reasons[0])
            floor = getattr(self._floors, cause.name)
            self.trackers += [
                Tracker(cause, check, check.floor or floor, self.measures.width)
                for check, reason in zip(cause.checks, reasons, strict=True)
                if reason is None
            ]

    def push(self, samples: np.ndarray | Stored, errors: np.ndarray | None = None) -> list[Event]:
        """`samples` is (n, channels). `errors` has the hardware's `error_bits` for each."""
        self._marked.push(len(samples), errors)
        stored = samples if isinstance(samples, Stored) else Stored(samples)
        for frames in self._binner.split(stored):
            self._see_frames(frames, self.rig.frame_samples)
        events, self._events = self._events, []
        return events

    def lose(self, n_samples: int) -> None:
        """So many samples never came, after those pushed so far."""
        self._lost += n_samples

    def stamp(self, seconds: float, *, after: int = 0, shows_losses: bool = False) -> None:
        """A clock's reading at the next sample to be pushed, or so many `after` it."""
        if self.kind != "images":  # a scanner exports at a pace of its own
            at = self.position + self.n_pending + after
            self.pace.stamp(at, seconds, shows_losses=shows_losses)

    def skip(self, n_samples: int) -> None:
        """The same through no fault of the rig. Its levels may have drifted meanwhile."""
        self.position += n_samples + self.n_pending
        self._binner, self._lost = Binner(self.rig.frame_samples), 0
        self.history.forget("mean")
        self._marked.skip_rest()

    @property
    def n_pending(self) -> int:
        """Samples since the end of the last frame."""
        return self._lost + self._binner.n_pending

    def finish(self) -> list[Event]:
        """No more will come. Each open fault is given once more: ended, or as it stands.

        A recording that is too short for any fault to last is judged on all that there is.
        """
        rest = self._binner.pending()
        rest = rest[: len(rest) - len(rest) % self.rig.decimation]
        is_enough = not self.history.n_frames and len(rest) >= SHORTEST_FRAME * self.rig.decimation
        if is_enough or self.kind == "images":
            self._see_frames(Stored(rest), len(rest))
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
            self.skip(0)
            self.history.now = {**self.history.now, **marks}
            for place, tracker in enumerate(self.trackers):
                if tracker.cause.name == "hardware":
                    self._judge(place, self._evidence(tracker, hidden), start)

    def _see_frames(self, samples: Stored, size: int) -> None:
        with np.errstate(all="ignore"):
            while len(samples) and self.is_guessing and self.kind != "images":
                self._settle_kind(samples[:size].in_floats())
                if self.is_guessing:
                    self._see_frame(self.measures.prepared(samples[:size]), size)
                    samples = samples[size:]
            # Samples that were only guessed to be images still come in frames of many.
            size = 1 if self.kind == "images" else size
            frames = [samples[start : start + size] for start in range(0, len(samples), size)]
            is_large = size * self.rig.n_channels >= _WORTH_A_THREAD
            with in_advance(self.measures.prepared, frames, is_worth_it=is_large) as prepared:
                for frame in prepared:
                    self._see_frame(frame, size)

    def _see_frame(self, prepared: Any, size: int) -> None:
        start, lost, self._lost = self.position, self._lost, 0
        self.position += size + lost
        told = {"lost": lost} | self._marked.measures(size) | self.pace.measures()
        self.lost_by_clock += int(told["lost_by_clock"])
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

    def _settle_kind(self, samples: np.ndarray) -> None:
        if not np.ptp(samples, axis=0).any():
            return
        self.is_guessing = False
        if (kind := self.rig.kind(samples)) != self.kind:
            for episode in list(self.episodes):
                self._release(episode, np.ones(self.measures.width, bool))
            self.lay_out(kind)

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
            if tracker.cause.name != BURSTS and not (is_wide and tracker.cause.name in OF_RIGS):
                present = tracker.present(max(2 * episode.longest_pause, _AFTERMATH_FRAMES))
                causes = (
                    dict.fromkeys(channels[present[channels]].tolist(), tracker.cause.name) | causes
                )
        return dict(sorted(causes.items()))
