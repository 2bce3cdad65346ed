"""Finds the faults in a stream of samples, the same however they are chunked or scaled."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from streamcpd.faults.causes import Floors
from streamcpd.faults.fault import Event
from streamcpd.faults.images.judge import ImageJudge
from streamcpd.faults.pictures import MeanSpectrum
from streamcpd.faults.present import Present
from streamcpd.faults.profile import Profile
from streamcpd.faults.rig import FRAME_SECONDS, SHORTEST_FRAME, Kind, Rig
from streamcpd.faults.signals.judge import SignalJudge
from streamcpd.faults.spans import MOST_SPANS, Span, bounded, length
from streamcpd.faults.testimony import Testimony
from streamcpd.features.stages import Binner
from streamcpd.runtime.first_use import compile_kernels
from streamcpd.samples.stored import Stored

_SLIGHT_SHARE = 0.01  # of a recording, up to which its unfinished frames are let pass


class Judge(Protocol):
    """Follows the faults of one kind of data. Samples are numbered from 0, lost ones included.

    n_frames: how many frames it has judged. For images a frame is one volume.
    n_faults: how many faults and marks it has numbered. The next gets the number after that.
    skipped: each cause that it does not look for, with the reason.
    """

    n_faults: int
    skipped: dict[str, str]
    spectrum: MeanSpectrum

    @property
    def n_frames(self) -> int: ...

    def see(self, samples: Stored, start: int, lost: int) -> list[Event]:
        """Judge whole frames. From sample `start` on, `lost` never came, and then these did."""

    def skip(self) -> None:
        """The next frame does not follow on the last, through no fault of the rig."""

    def finish(self, rest: Stored, start: int) -> list[Event]:
        """`rest` is less than a frame. Gives each open fault once more: ended, or as it stands."""

    def open_faults(self) -> list[Event]: ...

    def faulty_channels(self) -> dict[int, str]:
        """Return the likeliest cause that is present on each, by its place, unless it is
        the rig's.
        """

    def present(self) -> Present:
        """Return how the channels stand in the latest frames."""

    def unchecked(self) -> dict[str, str]:
        """Return the causes that such a rig can have but that could not be looked for, each with
        why.
        """

    def unjudged_channels(self) -> dict[int, str]:
        """Return the channels that it cannot call sound, by their place, each with why."""

    def notes(self) -> list[str]: ...

    def profile(self) -> Profile: ...

    def snapshot(self) -> dict[str, np.ndarray]: ...

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Into a new judge. Raises ValueError or KeyError if they do not fit."""


class FaultMonitor:
    """Cuts samples into frames, and hands those to the judge of their kind.

    `position` is the end of the last frame, in samples from 0 with the lost ones included. With
    `traces`, each fault's start and end has the samples around it. `earlier` has the profiles of
    the same rig's earlier recordings.
    """

    def __init__(
        self, rig: Rig, floors: Floors, *, earlier: Sequence[Profile] = (), traces: bool = False
    ) -> None:
        self.rig, self._floors, self._wants_traces = rig, floors, traces
        self._earlier = earlier
        self._binner = Binner(rig.frame_samples)
        self.position = self._lost = 0
        self._skipped: list[Span] = []
        self._unfinished: list[Span] = []  # frames that a pause or the end cut short
        self.is_guessing = rig.preset is None
        self.testimony = Testimony(rig.rate_hz, rig.frame_samples)
        compile_kernels(np.dtype(float))
        self.lay_out(rig.kind())

    def lay_out(self, kind: Kind) -> None:
        self.kind = kind
        self.judge: Judge
        if kind == "fmri":
            self.judge = ImageJudge(
                self.rig, self._floors, earlier=self._earlier, traces=self._wants_traces
            )
        else:
            self.judge = SignalJudge(
                self.rig,
                kind,
                self._floors,
                self.testimony,
                earlier=self._earlier,
                traces=self._wants_traces,
            )

    def push(self, samples: np.ndarray | Stored, errors: np.ndarray | None = None) -> list[Event]:
        """Take samples (n, channels), and return the faults that began or ended.

        `errors` has the hardware's error bits for each sample.
        """
        self.testimony.marked.push(len(samples), errors)
        stored = samples if isinstance(samples, Stored) else Stored(samples)
        return [event for frames in self._binner.split(stored) for event in self._see(frames)]

    def lose(self, n_samples: int) -> None:
        """Note that `n_samples` never came, after those pushed so far."""
        self._lost += n_samples

    def stamp(self, seconds: float, *, after: int = 0, shows_losses: bool = False) -> None:
        """Note a clock's reading in seconds, at the next sample to be pushed or so many
        `after` it.
        """
        if self.kind != "fmri":  # a scanner exports at a pace of its own
            at = self.position + self.n_pending + after
            self.testimony.pace.stamp(at, seconds, shows_losses=shows_losses)

    def skip(self, n_samples: int) -> None:
        """So many were not checked, through no fault of the rig. Its levels may have drifted."""
        stop = self.position + self.n_pending + n_samples
        spans = self._skipped if n_samples or self._lost else self._unfinished
        spans.append((self.position, stop))
        if len(spans) > 2 * MOST_SPANS:
            spans[:] = bounded(spans)
        self.position = stop
        self._binner, self._lost = Binner(self.rig.frame_samples), 0
        self.testimony.marked.skip_rest()
        self.judge.skip()

    @property
    def n_pending(self) -> int:
        """Samples since the end of the last frame."""
        return self._lost + self._binner.n_pending

    def unjudged(self) -> list[Span]:
        """Return the samples that no frame has held, since this monitor was made.

        Unfinished frames count only if they add up, as between short epochs or on a slow rig.
        """
        slight = max(self._brief_samples, _SLIGHT_SHARE * self.position)
        if length(self._unfinished) < slight:
            return bounded(self._skipped)
        return bounded(self._skipped + self._unfinished)

    @property
    def _brief_samples(self) -> float:
        return FRAME_SECONDS * (self.rig.rate_hz or 0)

    def finish(self) -> list[Event]:
        """No more will come. Each open fault is given once more: ended, or as it stands."""
        rest, events = Stored(self._binner.pending()), []
        if self.is_guessing and not self.judge.n_frames and len(rest) >= SHORTEST_FRAME:
            events += self._settle_kind(rest)
        if self.kind == "fmri" and len(rest):
            events += self._hand_over(rest)
            rest = rest[:0]
        n_frames, n_left = self.judge.n_frames, self._lost + len(rest)
        events += self.judge.finish(rest, self.position)
        if self.judge.n_frames == n_frames and n_left >= self._brief_samples:
            self._unfinished.append((self.position, self.position + n_left))
        self.position += n_left
        self._binner, self._lost = Binner(self.rig.frame_samples), 0
        return events

    def _see(self, frames: Stored) -> list[Event]:
        size, events = self.rig.frame_samples, []
        while len(frames) and self.is_guessing and self.kind != "fmri":
            events += self._settle_kind(frames[:size])
            if self.is_guessing:
                events += self._hand_over(frames[:size])
                frames = frames[size:]
        return events + self._hand_over(frames) if len(frames) else events

    def _hand_over(self, frames: Stored) -> list[Event]:
        start, lost, self._lost = self.position, self._lost, 0
        self.position += lost + len(frames)
        with np.errstate(all="ignore"):
            return self.judge.see(frames, start, lost)

    def _settle_kind(self, frame: Stored) -> list[Event]:
        """The first frame in which anything moves decides. It ends the faults of a wrong guess."""
        samples = frame.in_floats()
        with np.errstate(all="ignore"):
            if not np.ptp(samples, axis=0).any():
                return []
            kind = self.rig.kind(samples)
        self.is_guessing = False
        if kind == self.kind:
            return []
        ended = [event.ended_at(self.position) for event in self.judge.open_faults()]
        n_faults = self.judge.n_faults
        self.lay_out(kind)
        self.judge.n_faults = n_faults
        return ended
