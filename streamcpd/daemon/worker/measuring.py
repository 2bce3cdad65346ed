"""What a fault monitor adds to the history: the rig that it checks, its levels and its profile."""

import hashlib

from streamcpd.daemon.store.past_runs import Equipment, Levels
from streamcpd.daemon.worker.messages import Measured
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.profile import Profile
from streamcpd.faults.rig import Rig
from streamcpd.faults.signals.judge import SignalJudge

_FEWEST_FRAMES = 16  # as many as a profile needs


def equipment_of(rig: Rig) -> Equipment:
    """Return what tells this rig's runs from those of another, in whatever order its channels."""
    montage = rig.montage
    channels: object = montage.shape
    if len(montage.shape or ()) < 2:
        labels = map(montage.label, range(rig.n_channels))
        channels = sorted(zip(labels, montage.units or [""] * rig.n_channels, strict=True))
    digest = hashlib.sha256(ascii(channels).encode()).hexdigest()[:16]
    return Equipment(montage.serial, digest, rig.rate_hz)


def measured(monitor: FaultMonitor, run: int) -> Measured:
    """Return what the `monitor` of this `run` has found to be usual so far."""
    profile, n_frames = monitor.judge.profile(), monitor.judge.n_frames
    return Measured(run, _levels(monitor, profile), None if profile.is_empty else profile, n_frames)


def _levels(monitor: FaultMonitor, profile: Profile) -> Levels | None:
    """The mains frequency is taken to be the one with more hum."""
    judge = monitor.judge
    if not isinstance(judge, SignalJudge):
        (noise,) = profile.levels["noise"]
        if not noise or judge.n_frames < _FEWEST_FRAMES:
            return None
        return Levels(100 * noise, None, "%", judge.n_frames)
    rms, unit = judge.loudness.of_median_channel()
    if monitor.kind == "spikes" or judge.loudness.n_frames < _FEWEST_FRAMES or not rms.get("noise"):
        return None
    hum = max((rms[name] for name in ("hum_50", "hum_60") if name in rms), default=None)
    return Levels(rms["noise"], hum, unit, judge.loudness.n_frames)
