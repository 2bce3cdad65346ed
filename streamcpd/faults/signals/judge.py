"""Runs the checks on the frames of sampled signals, as many frames at a time as it can."""

import weakref
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

import msgspec
import numpy as np

from streamcpd.faults.causes import BURSTS, CAUSE_NAMES, CAUSES, Floors
from streamcpd.faults.fault import Event
from streamcpd.faults.present import Present
from streamcpd.faults.profile import Profile
from streamcpd.faults.rig import SHORTEST_FRAME, Kind, Rig
from streamcpd.faults.signals import bursts, panel
from streamcpd.faults.signals.channels import Channels
from streamcpd.faults.signals.check import Evidence
from streamcpd.faults.signals.checks import OF_LOSS, OF_THE_SIGNAL
from streamcpd.faults.signals.checks.geometry import Surface
from streamcpd.faults.signals.ledger import Book, Ledger
from streamcpd.faults.signals.measures.meter import Followed, Meter, frames_of, joined
from streamcpd.faults.signals.panel import Panel
from streamcpd.faults.signals.past import (
    EPOCH_FRAMES,
    SMOOTHING_FRAMES,
    STRETCH_FRAMES,
    Earlier,
    Levels,
    Loudness,
    Recent,
    Start,
    Usual,
    frames_until_update,
    profile_of,
)
from streamcpd.faults.signals.tracker import DOUBT_FRAMES, WARM_UP_FRAMES, News, Showing
from streamcpd.faults.testimony import Testimony, Told
from streamcpd.runtime.threads import in_advance
from streamcpd.samples.stored import Stored

_TRACE_FRAMES = 10  # on each side
_HELPERS = 2  # threads that measure; judging takes under half as long as they do
_MOST_VALUES = 1 << 18  # that are measured at a time; more would leave the processor's cache
_WORTH_A_THREAD = 1 << 19  # values in a frame; with fewer, the threads wait for each other


class SignalJudge:
    """What is usual is updated only between stretches, which begin at fixed frames. So a stretch is
    judged alike whether its frames come one by one or all at once."""

    SAVED = ("is_suspect", "n_averaged")

    def __init__(
        self,
        rig: Rig,
        kind: Kind,
        floors: Floors,
        testimony: Testimony,
        *,
        earlier: Sequence[Profile] = (),
        traces: bool = False,
    ) -> None:
        self.rig, self._floors, self._testimony = rig, floors, testimony
        self._wants_traces, self.n_faults = traces, 0
        self.channels = channels = Channels(rig, kind)
        self._earlier = Earlier(earlier, channels)
        self.meter = Meter(channels, self._earlier.patterns)
        self.spectrum, self.loudness = self.meter.spectrum, Loudness(channels)
        self.recent, self.start = Recent(channels.width), Start(channels.width)
        self.coverage = panel.Coverage(channels, floors, self._earlier)
        self.skipped = self.coverage.skipped
        self.panel, self.surface = (
            Panel(self.coverage, floors, rig.frame_samples),
            Surface(channels),
        )
        # A cycle would keep each finished recording's arrays until the collector came by.
        judge = weakref.proxy(self)
        next_number = partial(SignalJudge._next_number, judge)
        self.ledger = Ledger(channels, floors, next_number, partial(SignalJudge._trace, judge))
        self.bursts = bursts.Bursts(rig, floors.of(BURSTS), next_number)
        self.is_suspect = np.zeros((2 * STRETCH_FRAMES, channels.width), bool)  # the latest frames
        self.n_averaged = np.zeros(channels.width, np.int64)
        self._usuals: dict[str, Usual] = {}
        self._last_seen: Evidence | None = None

    @property
    def n_frames(self) -> int:
        return self.recent.n_frames

    def _next_number(self) -> int:
        self.n_faults += 1
        return self.n_faults

    def _trace(self, at: int, channels: list[int]) -> dict[str, Any] | None:
        if not self._wants_traces:
            return None
        reach = _TRACE_FRAMES * self.rig.frame_samples
        return self.meter.traces.around(at, reach, channels, self.channels.neighbour(channels))

    def see(self, samples: Stored, start: int, lost: int) -> list[Event]:
        size, events = self.rig.frame_samples, []
        most = max(_MOST_VALUES // (size * self.rig.n_channels), 1) * size
        batches = [
            [batch[first : first + most] for first in range(0, len(batch), most)]
            for batch in self._batches(samples, most)
        ]
        start += lost
        with in_advance(
            lambda chunk: self.meter.prepared(chunk, size),
            [chunk for batch in batches for chunk in batch],
            is_worth_it=size * self.rig.n_channels >= _WORTH_A_THREAD,
            n_helpers=_HELPERS,
        ) as prepared:
            for batch in batches:
                followed = joined(
                    [self.meter.followed(each) for each in islice(prepared, len(batch))]
                )
                first, n_frames = 0, len(followed.lows)
                while first < n_frames:
                    n = min(frames_until_update(self.n_frames), n_frames - first)
                    told = self._testimony.about(n, size, lost)
                    events += self._judge(frames_of(followed, first, first + n), told, start, size)
                    first, start, lost = first + n, start + n * size, 0
        return events

    def _batches(self, samples: Stored, most: int) -> Iterator[Stored]:
        """Whole stretches: as many as fit in `most` samples, but at least one."""
        size, n_frames = self.rig.frame_samples, self.n_frames
        while len(samples):
            n = frames_until_update(n_frames)
            while n + frames_until_update(n_frames + n) <= most // size:
                n += frames_until_update(n_frames + n)
            yield samples[: n * size]
            samples, n_frames = samples[n * size :], n_frames + n

    def _judge(self, followed: Followed, told: Told, start: int, size: int) -> list[Event]:
        measures, n, usual = self.meter.compared(followed), len(followed.lows), self._usual()
        self.recent.add(measures.levels)
        self.loudness.add(measures.levels)
        nowhere = np.zeros((n, self.channels.width), bool)
        seen = Evidence(
            channels=self.channels,
            measures=measures,
            told=told,
            recent=self.recent,
            start=self.start,
            starts=start + size * np.arange(n)[:, None],
            now=measures.levels,
            smooth=measures.levels,
            usual=usual["recent"],
            hidden=nowhere,
            has_fault=nowhere,
            earlier=self._earlier.usual,
            has_earlier=self._earlier.n_compared > 0,
            floor=0.0,
        )
        losses = self.panel.run(OF_LOSS, seen, usual)
        self.recent.void(losses.is_void)
        smooth = self.recent.smoothed(n)
        seen = losses.seen._replace(smooth=Levels.of(smooth))
        outside = self.surface.outside(seen)
        seen = seen._replace(hidden=seen.hidden | outside, has_fault=seen.has_fault | outside)
        others = self.panel.run(OF_THE_SIGNAL, seen, usual)

        news, is_faulty = losses.news + others.news, losses.is_faulty | others.is_faulty
        events = self._tell(seen._replace(hidden=is_faulty), followed, news, size)
        self._mark(is_faulty, news, start + n * size)
        self._learn(smooth, others.seen.hidden)
        self.n_averaged += measures.is_averaged.sum(axis=0)
        self._last_seen = seen
        return events

    def _usual(self) -> dict[str, Usual]:
        """By the name of each past. Each stays the same object until that past is updated."""
        for name, past in ("recent", self.recent), ("start", self.start):
            if name not in self._usuals or self._usuals[name].table is not past.usual:
                self._usuals[name] = Usual(past.usual)
        return self._usuals

    def _tell(self, seen: Evidence, followed: Followed, news: list[News], size: int) -> list[Event]:
        """The events of these frames, in the order in which they came about."""
        fast, slow = bursts.rises(seen)
        if BURSTS in self.skipped:
            fast = slow = np.zeros(fast.shape)
        has_burst = (np.maximum(fast, slow) >= self.bursts.floor).any(axis=1)
        by_frame: list[list[News]] = [[] for _ in has_burst]
        for each in news:
            by_frame[each.frame].append(each)
        events = []
        for frame, start in enumerate(seen.starts[:, 0].tolist()):
            if self._wants_traces:
                self.meter.traces.add(followed.lows[frame], followed.highs[frame], start, size)
            if by_frame[frame]:
                events += self._hear(by_frame[frame], start + size)
            if has_burst[frame] or self.bursts.present:
                events += self.bursts.see(fast[frame], slow[frame], start, start + size)
        return events

    def _hear(self, news: list[News], now: int) -> list[Event]:
        events = []
        for each in news:
            events += self.ledger.hear(each, now)
            if isinstance(each, Showing) and each.is_onset:
                self.bursts.withdraw(each.channels)
        return events

    def _mark(self, is_faulty: np.ndarray, news: list[News], end: int) -> None:
        """Keeps faults from becoming usual. `end` is the sample at which these frames end."""
        self.recent.mark(is_faulty)
        for each in news:
            if isinstance(each, Showing) and each.is_onset and each.check.effect == "hides":
                onset = (end - each.spans[-1][0]) // self.rig.frame_samples
                self.recent.mark_since(onset, len(is_faulty) - 1 - each.frame, each.channels)

    def _learn(self, smooth: np.ndarray, is_suspect: np.ndarray) -> None:
        self.is_suspect = np.vstack([self.is_suspect[len(is_suspect) :], is_suspect])
        for frame, number in enumerate(range(self.n_frames - len(smooth), self.n_frames)):
            if number % EPOCH_FRAMES == EPOCH_FRAMES - 1 and number >= SMOOTHING_FRAMES - 1:
                self.start.add(smooth[frame], ~is_suspect[frame])
        if frames_until_update(self.n_frames - 1) == 1:
            self._update()

    def _update(self) -> None:
        """Between two stretches."""
        forgets = self.panel.update(self._usual())
        for wiring in self.meter.wirings:
            wiring.learn(self.is_suspect[:, wiring.block], forgets[wiring.block] > 0)
        if forgets.any():
            self.recent.forget(forgets)
            self.start.forget(forgets > 0)
        self.recent.update()
        self.start.update()

    def skip(self) -> None:
        """Levels may have drifted meanwhile."""
        Levels.of(self.recent.table).mean[:] = self.meter.last_means[:] = np.nan
        Levels.of(self.start.table).mean[:] = Levels.of(self.start.usual).mean[:] = np.nan
        self.meter.follower.tail[:] = np.nan
        self._usuals.clear()

    def finish(self, rest: Stored, start: int) -> list[Event]:
        """A recording of less than a frame is judged on all that there is."""
        events, size = [], len(rest) - len(rest) % self.rig.decimation
        if not self.n_frames and size >= SHORTEST_FRAME * self.rig.decimation:
            with np.errstate(all="ignore"):
                followed = self.meter.followed(self.meter.prepared(rest[:size], size))
                events += self._judge(followed, self._testimony.about(1, size, 0), start, size)
        if (seen := self._last_seen) is None:
            return events + self.open_faults()
        end = start + len(rest)
        news = self._last_marks(seen, start) + self.panel.finish(seen)
        return events + self._hear(news, end) + self.bursts.finish(end) + self.open_faults()

    def _last_marks(self, seen: Evidence, start: int) -> list[News]:
        """An error that ends a recording lies in its unfinished frame."""
        marked, bits = self._testimony.marked.measures()
        tracker = next(
            (each for each in self.panel.trackers if each.check.cause == "hardware"), None
        )
        if not marked or tracker is None:
            return []
        told = seen.told._replace(marked=np.array([[marked]]), error_bits=np.array([[bits]]))
        nowhere = np.zeros((1, self.channels.width), bool)
        last = seen._replace(told=told, starts=np.array([[start]]), hidden=nowhere, floor=1)
        outcome = tracker.follow(tracker.check.measure(last), last)
        return outcome.news if outcome else []

    def open_faults(self) -> list[Event]:
        return self.ledger.open_faults()

    def faulty_channels(self) -> dict[int, str]:
        present = {tracker.check.name: tracker.is_present() for tracker in self.panel.trackers}
        causes: dict[int, str] = {}
        for episode in sorted(self.ledger.book.episodes, key=lambda e: CAUSE_NAMES.index(e.cause)):
            is_wide = len(episode.holders) > self.channels.width / 2
            if episode.number and not (is_wide and CAUSES[episode.cause].is_of_rig):
                for channel, checks in episode.holders.items():
                    if any(present[name][channel] for name in checks):
                        causes.setdefault(channel, episode.cause)
        return dict(sorted(causes.items()))

    def present(self) -> Present:
        trackers = {tracker.check.name: tracker for tracker in self.panel.trackers}
        showing: dict[int, list[int]] = {}
        pausing: dict[int, list[int]] = {}
        for episode in self.ledger.book.episodes:
            if not episode.number:  # it is under its floor
                continue
            holding = [trackers[name] for name in set(chain(*episode.holders.values()))]
            shows = np.any([each.is_showing() for each in holding], axis=0)
            pauses = np.any([each.is_pausing() for each in holding], axis=0)
            for found, is_there in (showing, shows), (pausing, pauses & ~shows):
                if channels := [channel for channel in episode.failing if is_there[channel]]:
                    found[episode.number] = channels
        is_known = self.n_frames >= WARM_UP_FRAMES
        return Present(is_known, showing, pausing, self._doubtful(), self.unjudged_channels())

    def _doubtful(self) -> dict[int, str]:
        """Where a fault is about to begin, or has only just gone and still keeps checks off."""
        active = [each for each in self.panel.trackers if each.over.any() or each.is_open.any()]
        is_kept_off = self.is_suspect[-DOUBT_FRAMES:].all(axis=0)
        for tracker in active:
            is_kept_off &= ~tracker.is_showing()
        doubtful: dict[int, str] = {}
        for tracker in active:
            if tracker.check.cause not in self.skipped:
                is_doubtful = tracker.is_near_a_fault() | (tracker.is_open & is_kept_off)
                for channel in np.flatnonzero(is_doubtful).tolist():
                    doubtful.setdefault(channel, tracker.check.cause)
        return doubtful

    def latest_trace(self, channel: int, now: int) -> dict[str, Any] | None:
        """Return the samples of a channel and its neighbour, in the frames up to sample `now`."""
        return self._trace(now - _TRACE_FRAMES * self.rig.frame_samples, [channel])

    def forget_past(self) -> None:
        """Nothing so far says what is usual, since the rig was still being set up."""
        everywhere = np.ones(self.channels.width, bool)
        self.recent.forget(np.full(self.channels.width, self.n_frames - SMOOTHING_FRAMES // 2))
        self.start.forget(everywhere)
        self.is_suspect[:-DOUBT_FRAMES] = True  # so that no pattern is learnt from those frames
        for wiring in self.meter.wirings:
            wiring.learn(self.is_suspect[:, wiring.block], everywhere[wiring.block])
        for tracker in self.panel.trackers:
            tracker.thaw()
        self.loudness = Loudness(self.channels)
        self._usuals.clear()

    def end_setup(self, now: int, *, keeps_pausing: bool) -> list[Event]:
        """End the faults that do not show at sample `now`, so that any return of theirs is news.

        Those that come and go stay open if it `keeps_pausing`.
        """
        self.panel.is_in_setup, news = False, list[News]()
        for tracker in self.panel.trackers:
            is_kept = tracker.is_showing()
            if keeps_pausing:
                is_kept |= tracker.is_pausing()
            news += tracker.begin_afresh(is_kept)
        events = self._hear(news, now)
        self.ledger.begin_afresh({each.check.name: each.check for each in self.panel.trackers})
        return events

    def unchecked(self) -> dict[str, str]:
        move_together = any(wiring.had_neighbours for wiring in self.meter.wirings)
        return self.coverage.unchecked(self.n_frames, move_together, self._is_averaged)

    @property
    def _is_averaged(self) -> np.ndarray:
        return self.n_averaged > self.n_frames / 2

    def unjudged_channels(self) -> dict[int, str]:
        reasons = dict.fromkeys(
            np.flatnonzero(self.surface.is_outside).tolist(), "outside the brain"
        )
        return self.coverage.unjudged_channels(self.n_frames) | reasons

    def notes(self) -> list[str]:
        notes = self.coverage.notes(self._is_averaged) + self._earlier.notes
        for cause, n in self.ledger.n_silenced().items():
            notes.append(f"not reported, under the floor that was set: {cause} ({n})")
        return notes

    def profile(self) -> Profile:
        """Channels with a fault that is there from the start are not known in it."""
        is_spoilt = self.panel.spoilt_from_the_start()
        levels = Levels(*np.where(is_spoilt, np.nan, self.start.summary()))
        patterns = []
        for wiring in self.meter.wirings:
            is_unknown = is_spoilt[wiring.block]
            patterns.append(np.where(is_unknown[:, None] | is_unknown, np.nan, wiring.pattern()))
        return profile_of(self.channels, levels, patterns)

    def _fields(self) -> Iterator[tuple[str, Any, str]]:
        """The key of each array, and the object and attribute that hold it."""
        meter = self.meter
        parts: dict[str, Any] = {"judge": self, "recent": self.recent, "start": self.start}
        parts |= {"meter": meter, "follower": meter.follower, "spectrum": self.spectrum}
        parts |= {"pace": self._testimony.pace, "surface": self.surface}
        parts |= {f"wiring-{number}": wiring for number, wiring in enumerate(meter.wirings)}
        parts |= {tracker.check.name: tracker for tracker in self.panel.trackers}
        for key, part in parts.items():
            for name in part.SAVED:
                yield f"{key}.{name}", part, name

    def snapshot(self) -> dict[str, np.ndarray]:
        told = msgspec.json.encode((self._floors, self.ledger.book, self.bursts.present))
        arrays = {key: np.array(getattr(part, name)) for key, part, name in self._fields()}
        return arrays | {"told": np.frombuffer(told, np.uint8)}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        kinds = tuple[Floors, Book, bursts.Burst | None]
        floors, self.ledger.book, self.bursts.present = msgspec.json.decode(
            arrays["told"].tobytes(), type=kinds
        )
        if floors != self._floors:
            raise ValueError("it is of other checks or floors")
        for key, part, name in self._fields():
            fresh, saved = getattr(part, name), arrays[key]
            if np.size(fresh) and np.shape(fresh) != saved.shape:
                raise ValueError("it is of other channels")
            setattr(part, name, saved.copy() if saved.ndim else saved.item())
        with np.errstate(all="ignore"):
            for wiring in self.meter.wirings:
                wiring.update()
