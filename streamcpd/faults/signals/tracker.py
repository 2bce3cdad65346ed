"""Follows one check from frame to frame: when a channel counts, begins a fault, and recovers."""

import math
from typing import NamedTuple

import numpy as np

from streamcpd.detection.offline.detect import detect
from streamcpd.faults.causes import CAUSES
from streamcpd.faults.signals.check import Check, Evidence, Reading
from streamcpd.faults.signals.past import RECENT_FRAMES, STRETCH_FRAMES, Levels, Usual
from streamcpd.runtime.array_types import Doubles2, Flags, Ints, Ints2, Words
from streamcpd.runtime.jit import kernel

CALM_FRAMES = 30  # 15 s, after which a fault has ended, unless it has come back before
MEMORY_FRAMES = 1200  # ten minutes, within which a fault that comes again has come back
AFTERMATH_FRAMES = 3  # after a fault, in which its end is not taken for another
_PATIENCE = 5  # times its longest pause, for which a fault that comes back must stay away
_SHARE = 0.8  # of the latest frames, for a fault to be lasting
_RELEASE = 0.5  # of the way to the limit, down to which a fault that has begun goes on
_HOLD_FRAMES, _HOLD_NEEDS = 4, 3  # so that one stray frame neither prolongs a fault nor ends it
_FEWEST_KNOWN = 6  # frames, by which a recording that is too short for a fault to last is judged
DOUBT_FRAMES = 4  # 2 s, which a blink or a swallow does not last
WARM_UP_FRAMES = 24  # by which every measure that needs no past is known

Span = tuple[int, int]


class Showing(NamedTuple):
    """In one frame a check found its fault on these channels, and it spoilt these `spans`.

    `is_onset` if it begins on them, and `is_step` if the graph test found that it began just now.
    """

    frame: int
    check: Check
    channels: np.ndarray
    spans: list[Span]
    sizes: np.ndarray
    details: np.ndarray
    is_onset: bool = False
    is_step: bool = False


class Release(NamedTuple):
    """In one frame a check let go of these channels, whose fault ended at the samples `stops`."""

    frame: int
    check: Check
    channels: np.ndarray
    stops: np.ndarray


News = Showing | Release


class Outcome(NamedTuple):
    """The arrays are (frames, channels). A fault `explains` a channel while it shows there."""

    counts: np.ndarray
    explains: np.ndarray
    is_open: np.ndarray
    news: list[News]


class _Frame(NamedTuple):
    """One frame of a reading. It is at `place` among those that are judged together, and `end`s at
    that sample. The arrays have each channel's spoilt span, its size and its detail."""

    place: int
    end: int
    starts: np.ndarray
    stops: np.ndarray
    sizes: np.ndarray
    details: np.ndarray


def _count(bits: np.ndarray, frames: int) -> np.ndarray:
    return np.bitwise_count(bits & np.uint64((1 << frames) - 1))


def _count_stretches(bits: np.ndarray) -> np.ndarray:
    return _count(bits & ~(bits >> np.uint64(1)), CALM_FRAMES)


@kernel()
def _first_eventful(excess: Doubles2, first: int, began: Ints) -> int:
    for channel in range(len(began)):
        if began[channel] >= 0:
            return first
    for frame in range(first, len(excess)):
        for channel in range(len(began)):
            if excess[frame, channel] >= 1:
                return frame
    return len(excess)


@kernel()
def _note_frames(
    excess: Doubles2,
    starts: Ints2,
    n_early: int,
    is_at_once: bool,
    over: Words,
    near: Words,
    since: Ints,
    n_known: Ints,
    was_sound: Flags,
) -> None:
    """What is near the limit in the first `n_early` frames, and was never sound, began with the
    run. `starts` has a column for each channel, or one for all."""
    one, held = np.uint64(1), np.uint64((1 << (_HOLD_FRAMES - 1)) - 1)
    for frame in range(len(excess)):
        for c in range(len(over)):
            value, start = excess[frame, c], starts[frame, min(c, starts.shape[1] - 1)]
            n_known[c] += np.isfinite(value)
            was_sound[c] |= value < _RELEASE
            if value >= _RELEASE and is_at_once:
                since[c] = start
            elif value >= _RELEASE and not near[c] & held:
                since[c] = 0 if frame < n_early and not was_sound[c] else start
            over[c] = over[c] << one | np.uint64(value >= 1)
            near[c] = near[c] << one | np.uint64(value >= _RELEASE)


class Tracker:
    """Each array has an entry for each channel. Times are in samples, and lengths in frames.

    over, near: a bit for each of the latest frames, the newest lowest: whether the channel reached
        the limit, and the level of release.
    since, until: where its present stretch near the limit began, and where it last held.
    quiet, pause: how long it has not held, and the longest that it then came back from.
    began: the start of its open fault, or -1.
    n_known, was_sound: how many frames could be judged, and whether any was far from the limit.
    before: what was usual when the open faults began. It applies to the channels `is_frozen`.
    is_taken: where a fault of another cause keeps it from beginning one.
    forgets: the frame before which all that was learnt is to be forgotten, or 0.
    """

    SAVED = (
        *("over", "near", "since", "until", "quiet", "pause", "began", "n_known", "was_sound"),
        *("before", "is_frozen", "is_taken", "forgets"),
    )

    def __init__(self, check: Check, applies: np.ndarray, frame_samples: int) -> None:
        self.check, self.applies, self._size = check, applies, frame_samples
        width = len(applies)
        self.over, self.near = np.zeros((2, width), np.uint64)
        self.since, self.quiet, self.pause = np.zeros((3, width), np.int64)
        self.n_known, self.forgets = np.zeros((2, width), np.int64)
        self.began, self.until = np.full((2, width), -1)
        self.was_sound, self.is_frozen, self.is_taken = np.zeros((3, width), bool)
        self.before: np.ndarray = np.zeros(0)
        self._compared: tuple[Usual, Usual] | None = None  # what is usual, and the same frozen
        self._latest = _Frame(0, 0, *np.zeros((4, width)))

    @property
    def is_open(self) -> np.ndarray:
        return self.began >= 0

    def usual(self, present: Usual) -> Usual:
        """Return what its check compares with: `present`, but as it was where a fault is open."""
        if not self.before.size:
            return present
        if self._compared is None or self._compared[0] is not present:
            self._compared = present, Usual(np.where(self.is_frozen, self.before, present.table))
        return self._compared[1]

    def freeze(self, present: Usual) -> None:
        """Keep what is usual for the open faults, since it is about to be updated."""
        is_open = self.is_open
        self.before = self.usual(present).table.copy() if is_open.any() else np.zeros(0)
        self.is_frozen, self._compared = is_open, None
        self.forgets.fill(0)

    def follow(self, reading: Reading, seen: Evidence) -> Outcome | None:
        """Take a check's reading of some frames. Return None if it shows and explains nothing."""
        check, (begin, end) = self.check, reading.span or (0, self._size)
        is_judged = self.applies & ~seen.hidden
        excess = np.where(is_judged, reading.excess / check.margin, np.nan)
        starts = np.asarray(seen.starts + (begin - check.timing.lag * self._size), np.int64, "C")
        frame = self._pass_quiet_frames(excess, 0, starts, seen)
        if frame == len(excess):
            return None
        explains, is_open = np.zeros((2, *excess.shape), bool)
        outcome, holding = Outcome(excess >= 1, explains, is_open, []), excess
        if reading.holding is not None:
            holding = np.where(is_judged, reading.holding, np.nan)
        stops = seen.starts + end - check.timing.end_lag * self._size
        sizes, details, firsts, stops = (
            np.broadcast_to(each, excess.shape)
            for each in (reading.size, reading.detail, starts, stops)
        )
        while frame < len(excess):
            number = seen.recent.n_frames - len(excess) + frame
            now = int(seen.starts[frame, 0]) + self._size
            self._latest = _Frame(
                frame, now, firsts[frame], stops[frame], sizes[frame], details[frame]
            )
            values = np.where(self.is_open, holding[frame], excess[frame])
            self._note(values[None], starts[frame : frame + 1], now)
            outcome.news.extend(self._prolong(values, is_judged[frame]))
            outcome.news.extend(self._onset(seen, check.timing.lasts))
            if self.is_open.any():
                outcome.explains[frame] = self._explains(number, now)
                outcome.is_open[frame] = self.is_open
                outcome.news.extend(self._release(frame, self._is_over(number, now)))
            frame = self._pass_quiet_frames(excess, frame + 1, starts, seen)
        return outcome

    def _pass_quiet_frames(
        self, excess: np.ndarray, first: int, starts: np.ndarray, seen: Evidence
    ) -> int:
        """Note the frames from `first` on until one counts or has an open fault, and return it."""
        stop = _first_eventful(excess, first, self.began)
        if stop > first:
            end = int(seen.starts[first, 0]) + self._size
            self._note(excess[first:stop], starts[first:stop], end)
        return stop

    def _note(self, excess: np.ndarray, starts: np.ndarray, end: int) -> None:
        """Take in the excess of some frames, of which the first `end`s at that sample."""
        n_early = WARM_UP_FRAMES - (end - 1) // self._size
        is_at_once = self.check.timing.lasts == 1
        histories = self.over, self.near, self.since, self.n_known, self.was_sound
        _note_frames(excess, starts, n_early, is_at_once, *histories)

    def _prolong(self, excess: np.ndarray, is_judged: np.ndarray) -> list[Showing]:
        """The open faults that show in the latest frame. A hidden one is not known to be mended."""
        if not self.is_open.any():
            return []
        frame, counts, is_near = self._latest, excess >= 1, excess >= _RELEASE
        self.quiet += is_judged
        goes_on = is_near & (_count(self.near, _HOLD_FRAMES) >= _HOLD_NEEDS)
        channels = np.flatnonzero(self.is_open & (counts | goes_on))
        if not channels.size:
            return []
        self.pause[channels] = np.maximum(self.pause, self.quiet - 1)[channels]
        self.until[channels], self.quiet[channels] = frame.stops[channels], 0
        span = int(frame.starts[channels].min()), int(frame.stops[channels].max())
        return [self._showing(channels, [span])]

    def _showing(self, channels: np.ndarray, spans: list[Span]) -> Showing:
        frame = self._latest
        sizes, details = frame.sizes[channels], frame.details[channels]
        return Showing(frame.place, self.check, channels, spans, sizes, details)

    def _onset(self, seen: Evidence, lasts: int | None) -> list[Showing]:
        """A fault that begins in the latest frame, since it has lasted or has come again."""
        check, frame = self.check, self._latest
        is_free = ~self.is_open & ~self.is_frozen  # what is frozen is out of date once a fault ends
        ready = is_free & (_count(self.over, 1) > 0)
        if not ready.any():
            return []
        lasting = ready & (_count(self.over, math.floor((lasts or 0) / _SHARE)) >= (lasts or 1))
        if lasts and lasting.any():
            # Those that are about to follow are part of the same fault.
            following = is_free & (_count(self.near, lasts) > lasts * _SHARE)
            if (
                CAUSES[check.cause].is_of_rig
                and (lasting | self.is_open).sum() > self.applies.sum() / 2
            ):
                following = is_free
            channels = np.flatnonzero(lasting | (following & (_count(self.over, 2) > 0)))
            start = max(int(np.median(self.since[lasting])), 0)
            if check.tested and not self._is_step(channels, seen, start):
                return []
            spans = [(start, max(int(frame.stops[channels].max()), start + 1))]
            return [self._begin(channels, spans)._replace(is_step=bool(check.tested))]
        # A measure that only wavers about its limit has not gone and come again.
        n_stretches = np.minimum(_count_stretches(self.over), _count_stretches(self.near))
        repeated = ready & (n_stretches >= (check.timing.repeats or math.inf))
        if not repeated.any():
            return []
        bits = int(np.bitwise_or.reduce(self.over[repeated]))
        last = frame.end - check.timing.lag * self._size
        ends = [last - age * self._size for age in range(CALM_FRAMES) if bits >> age & 1]
        spans = [(max(end - self._size, 0), end) for end in reversed(ends)]
        return [self._begin(np.flatnonzero(repeated), spans)]

    def _is_step(self, channels: np.ndarray, seen: Evidence, start: int) -> bool:
        assert self.check.tested is not None
        n_later = len(seen.hidden) - 1 - self._latest.place
        table = seen.recent.latest(RECENT_FRAMES + n_later)[:RECENT_FRAMES]
        columns = self.check.tested(Levels.of(table[:, :, channels]))
        series = np.column_stack([np.log(each).mean(axis=1) for each in columns])
        return has_changed(series, (self._latest.end - start) // self._size)

    def _begin(self, channels: np.ndarray, spans: list[Span]) -> Showing:
        start = spans[0][0]
        away = (start - self.until[channels]) // self._size
        came_back = (self.until[channels] >= 0) & (away <= MEMORY_FRAMES)
        self.pause[channels] = np.where(came_back, np.maximum(away, self.pause[channels]), 0)
        self.began[channels], self.until[channels], self.quiet[channels] = start, spans[-1][1], 0
        return self._showing(channels, spans)._replace(is_onset=True)

    def _explains(self, number: int, end: int) -> np.ndarray:
        """Where later checks are kept off in the frame of this number, and what is to be forgotten.

        What was learnt before a fault was found is spoilt, if the fault came early in the run.
        After a change of the rig nothing that was learnt holds, and later checks wait until it is
        forgotten.
        """
        check, is_open = self.check, self.is_open
        is_new = is_open & ~self.is_frozen
        if check.effect == "resets":
            is_new &= self.began > 0
            self.forgets[is_new] = number - (end - self.began[is_new]) // self._size + 2
            self.forgets[is_open & (self.quiet == AFTERMATH_FRAMES)] = number - AFTERMATH_FRAMES + 1
            is_mended = (
                is_open & (self.quiet > 0) & (self.quiet <= AFTERMATH_FRAMES + STRETCH_FRAMES)
            )
            return is_new | is_mended
        if check.effect is None or check.timing.lasts == 1:
            return np.zeros(len(is_open), bool)
        if check.effect == "hides":
            self.forgets[is_new & (self.began < WARM_UP_FRAMES * self._size)] = number + 1
        return is_open & (self.quiet < AFTERMATH_FRAMES)

    def _is_over(self, number: int, end: int) -> np.ndarray:
        patience = np.minimum(np.maximum(_PATIENCE * self.pause, CALM_FRAMES), MEMORY_FRAMES)
        has_settled = end - self.began >= (self.check.settles or math.inf) * self._size
        self.forgets[self.is_open & has_settled] = max(number - RECENT_FRAMES, 1)
        return np.asarray((self.quiet >= patience) | has_settled)

    def _release(self, frame: int, is_over: np.ndarray) -> list[Release]:
        if not (channels := np.flatnonzero(self.is_open & is_over)).size:
            return []
        stops = np.maximum(self.until[channels], self.began[channels] + 1)
        self.began[channels] = -1
        self.over[channels] = self.near[channels] = 0
        return [Release(frame, self.check, channels, stops)]

    def is_present(self) -> np.ndarray:
        """Return the open faults that show now, or have paused no longer than they usually do."""
        patience = np.maximum(2 * self.pause, AFTERMATH_FRAMES + self.check.timing.lag)
        if self.check.timing.lasts == 1:
            patience = np.maximum(2 * self.pause, 1)
        return np.asarray(self.is_open & (self.quiet < np.minimum(patience, CALM_FRAMES)))

    def is_showing(self) -> np.ndarray:
        """Return the open faults that have shown in the last few frames, and are not hidden."""
        has_shown = _count(self.near, AFTERMATH_FRAMES) > 0
        return np.asarray(self.is_open & (self.quiet < AFTERMATH_FRAMES) & has_shown)

    def is_pausing(self) -> np.ndarray:
        """Return the open faults that come and go, and are likely to show again."""
        has_shown = _count(self.near, CALM_FRAMES) > 0
        return np.asarray(self.is_present() & (self.pause > 0) & has_shown & ~self.is_showing())

    def is_near_a_fault(self) -> np.ndarray:
        """Return the channels that have been over the limit for some frames, with none begun.

        So are those whose signal has only just come back, since other checks need it for a while.
        """
        is_near = ~self.is_open & (_count(self.over, DOUBT_FRAMES) == DOUBT_FRAMES)
        if self.check.effect == "voids" and self.check.timing.lasts != 1:
            is_near |= self.is_open & (_count(self.over, 2 * DOUBT_FRAMES) > 0)
        return np.asarray(is_near)

    def thaw(self) -> None:
        """Compare its open faults with what is usual now, and not with what was before them."""
        self.before, self._compared = np.zeros(0), None

    def begin_afresh(self, is_kept: np.ndarray) -> list[Release]:
        """End its faults but for those that are `is_kept`, and forget that there were others."""
        released = self._release(0, ~is_kept)
        is_closed = ~self.is_open
        self.until[is_closed], self.pause[is_closed] = -1, 0
        # What is over the limit just now stays so, but its earlier stretches are no repeats.
        self.over[is_closed] &= np.uint64((1 << DOUBT_FRAMES) - 1)
        self.is_frozen = self.is_frozen & ~is_closed
        return released

    def finish(self, seen: Evidence, *, may_begin: bool) -> list[News]:
        """No more frames will come. If too few came for a fault to last, all of them decide."""
        news: list[News] = [*self._release(0, ~self.is_present())]
        n_known, lasts = int(self.n_known.max()), self.check.timing.lasts or 0
        is_short = min(seen.recent.n_frames, _FEWEST_KNOWN) <= n_known < lasts <= WARM_UP_FRAMES
        if may_begin and is_short and not self.check.tested and self._latest.end:
            news += self._onset(seen, math.ceil(_SHARE * n_known))
        return news


# Whether a measure has really changed: Liu and Chen's test, on its latest values.

# The chance of finding a change where there is none. It is fixed, since the test cannot get much
# below 1e-12 on a hundred frames, however large the step is.
_LEVEL = 1e-6
_SHORTEST_SIDE = 6  # frames; one more than the test's five neighbours
_FEWEST_BEFORE = 12
_MOST_DEPENDENCE = 0.8  # beyond this a step would be filtered away; the floors allow for wandering


def has_changed(series: np.ndarray, n_after: int) -> bool:
    """Return whether `series` (frames, d), whose last `n_after` frames are suspect, has a change.

    Each column x is prewhitened to (x[t] - r x[t-1]) / s, where r is its lag-1 autocorrelation and
    s the standard deviation of the result, both over the frames before. A step in x stays a step,
    and the test's premise of independent records then about holds. Frames with an unknown value are
    left out.
    """
    is_known = np.isfinite(series).all(axis=1)
    n_before, x = int(is_known[: max(len(series) - n_after, 0)].sum()), series[is_known]
    if n_before < _FEWEST_BEFORE or len(x) - n_before < _SHORTEST_SIDE:
        return False
    x = x - x[:n_before].mean(axis=0)
    before = x[:n_before]
    lag_1 = np.nan_to_num((before[1:] * before[:-1]).sum(axis=0) / (before**2).sum(axis=0))
    white = x[1:] - np.clip(lag_1, 0, _MOST_DEPENDENCE) * x[:-1]
    spread = white[: n_before - 1].std(axis=0)
    white /= np.where(spread > 0, spread, 1)
    best = detect(white, alpha=_LEVEL, dependence="none", engine="exact", min_size=_SHORTEST_SIDE)
    return best.significant
