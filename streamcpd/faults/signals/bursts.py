"""Spans of muscle, movement or blinks. They are the subject's doing, and are only marked."""

from collections.abc import Callable

import msgspec
import numpy as np

from streamcpd.faults.causes import BURSTS
from streamcpd.faults.fault import Event, Fault
from streamcpd.faults.rig import Rig
from streamcpd.faults.signals.channels import LEAST_PEERS, STEADY
from streamcpd.faults.signals.check import Evidence, figure, provided

ON = STEADY | {"heart"}  # on a muscle, a burst is the signal
_SLOW = 1.5  # times the floor, for slow waves: the brain's own rhythms swell more than muscle does
_BUSIER, _WIDER = 1.6, 2.0  # times the usual mean step and range, which a heartbeat does not reach
_UNLIKE = 3.0  # the factor by which channels ordinarily differ
_CALM_FRAMES = 2


def rises(seen: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """Return the fast bands and the whole swing over their upper quartiles, as (frames, channels).

    Until anything is usual, the swing is compared with that of the other channels.
    """
    now, usual = seen.now, seen.usual.high
    is_busier = (now.step >= _BUSIER * usual.step) | (seen.channels.kind == "wideband")
    fast = provided(is_busier, now.fast / usual.fast)
    slow = provided(now.span >= _WIDER * usual.span, now.sd / usual.sd)
    over_peers = now.span / seen.peers(now.span, LEAST_PEERS) / _UNLIKE
    slow = np.where(np.isnan(usual.sd), over_peers, slow) / _SLOW
    is_judged = seen.channels.are(ON) & ~seen.hidden
    return provided(is_judged & np.isfinite(fast), fast), provided(
        is_judged & np.isfinite(slow), slow
    )


class Burst(msgspec.Struct):
    """One that is going on. Its channels are places in the samples."""

    start: int
    stop: int
    channels: list[int] = []
    size: float = 0.0
    is_muscle: bool = False
    calm_frames: int = 0


class Bursts:
    """Joins the frames in which a signal rises by `floor` times or more into marks."""

    def __init__(self, rig: Rig, floor: float, next_number: Callable[[], int]) -> None:
        self._rig, self.floor, self._next_number = rig, floor, next_number
        self.present: Burst | None = None

    def see(self, fast: np.ndarray, slow: np.ndarray, start: int, stop: int) -> list[Event]:
        """Take the `rises` of one frame, and return any mark that has ended."""
        burst, times = self.present, np.maximum(fast, slow)
        if (channels := np.flatnonzero(times >= self.floor)).size:
            burst = self.present = burst or Burst(start, stop)
            burst.stop, burst.calm_frames = stop, 0
            burst.channels = sorted({*burst.channels, *channels.tolist()})
            if times.max() > burst.size:
                burst.size, burst.is_muscle = float(times.max()), bool(fast.max() >= slow.max())
        elif burst is not None:
            burst.calm_frames += 1
            if burst.calm_frames >= _CALM_FRAMES:
                return self.finish(stop)
        return []

    def withdraw(self, channels: np.ndarray) -> None:
        """What seemed a burst on these channels was the start of a fault."""
        if burst := self.present:
            burst.channels = np.setdiff1d(burst.channels, channels).tolist()
            self.present = burst if burst.channels else None

    def finish(self, now: int) -> list[Event]:
        burst, rig, self.present = self.present, self._rig, None
        if burst is None:
            return []
        what = "Muscle activity" if burst.is_muscle else "A blink or a movement"
        fault = Fault(
            cause=BURSTS,
            channels=[rig.montage.number(place) for place in burst.channels],
            channel_names=[rig.montage.names[place] for place in burst.channels]
            if rig.montage.names
            else None,
            whole_rig=len(burst.channels) == rig.n_channels,
            start_sample=burst.start,
            stop_sample=burst.stop,
            detected_sample=now,
            size=float(f"{burst.size:.4g}"),
            unit="times",
            summary=f"{what}, {figure(burst.size)} times the usual signal. It is no fault; leave "
            "the span out of an analysis.",
            is_fault=False,
        )
        return [Event(self._next_number(), fault, None)]
