"""One recording's faults, in the rig's own numbers and times, and its levels."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from streamcpd.batch.jobs import Preparation, ShowProgress
from streamcpd.batch.loading import opened, without_marked
from streamcpd.errors import InputError
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.offline import Faults, faults_of
from streamcpd.faults.rig import Rig
from streamcpd.faults.signals.judge import SignalJudge
from streamcpd.faults.usability import usability
from streamcpd.formats.files import Recording
from streamcpd.formats.files.channels import picked, unused_inputs
from streamcpd.formats.files.recording import listed, noting
from streamcpd.formats.files.timeline import FileTimeline

# SPM's rule for a brain: voxels over 0.8 of the mean of those that are over an eighth of the mean.
_NOT_AIR, _OF_BRAIN = 1 / 8, 0.8
_CENTRED = 0.5  # a mean over its deviation; even the magnitude of pure noise has 1.9


class Levels(msgspec.Struct, frozen=True, kw_only=True):
    """The numbers by which recordings are set side by side. Each is None where it does not apply.

    amplitude, noise, hum: the median channel's RMS over the whole recording, in `unit`: of all its
        bands, of the upper two, and at `mains_hz`.
    mean_fd_mm: the mean framewise displacement.
    tsnr: the temporal signal-to-noise ratio of images.
    """

    amplitude: float | None = None
    noise: float | None = None
    hum: float | None = None
    unit: str | None = None
    mains_hz: float | None = None
    mean_fd_mm: float | None = None
    tsnr: float | None = None


class Inspection(NamedTuple):
    """A recording as it was checked, without the channels that were left out, and the outcome."""

    recording: Recording
    monitor: FaultMonitor
    faults: Faults


def open_whole(source: Path | Recording, how: Preparation, show: ShowProgress) -> Recording:
    """Open a file with its padding, which cannot be told from a rig that has died."""
    whole = replace(how, reading=how.reading | {"keep_padding": True})
    return opened(source, whole, show, needs_marks=True)


def inspect(
    recording: Recording, how: Preparation, show: ShowProgress, most_frames: int | None = None
) -> Inspection:
    """Find the faults of a recording that `open_whole` gave. Raises InputError.

    With `most_frames`, only so many of its first frames are checked.
    """
    with noting(recording.path, recording.notes):
        numbers = _channels_to_check(recording, how)
        recording = picked(recording, numbers)
        rig = Rig(
            n_channels=recording.n_channels,
            rate_hz=recording.rate_hz,
            preset=how.features.preset or recording.preset,
            montage=recording.montage._replace(numbers=numbers),
        )
        if most_frames is not None:
            n_samples = min(recording.n_samples, most_frames * rig.frame_samples)
            recording = replace(recording, rows=recording.rows.between(0, n_samples))
        monitor = FaultMonitor(rig, how.floors, earlier=how.earlier, traces=True)
        timeline = FileTimeline(recording)
        events = timeline.events(monitor, partial(show, "Checking"))
        if not monitor.judge.n_frames:
            raise InputError(
                f"{recording.path}: {recording.n_samples} samples are too few to be checked"
            )
    volumes = timeline.positions() if monitor.kind == "fmri" else []
    faults = faults_of(
        monitor,
        events,
        timeline,
        timeline.length,
        volumes,
        pauses=timeline.pauses(),
        listing=recording.listing,
    )
    faults.notes[:0] = recording.notes
    hums = {fault.frequency_hz for fault in faults if fault.cause == "hum"}
    if recording.mains_hz and hums - {recording.mains_hz}:
        faults.notes.append(
            f"the mains are said to have {recording.mains_hz:g} Hz, so hum at another frequency "
            "comes from a device, or the sample rate is wrong"
        )
    return Inspection(recording, monitor, faults)


def _channels_to_check(recording: Recording, how: Preparation) -> list[int]:
    features = without_marked(how.features, recording)
    try:
        numbers = features.picked(recording.n_channels, recording.channel_names)
    except ValueError as error:
        raise InputError(f"{recording.path}: {error}") from error
    unused = set() if features.channels else set(unused_inputs(recording)) & set(numbers)
    if not unused or unused == set(numbers):
        return numbers
    names = recording.channel_names or [f"column {i}" for i in range(recording.n_channels)]
    found = listed([names[i] for i in sorted(unused)])
    recording.notes.append(f"left out {found} (inputs that are not in use, or the reference)")
    return [number for number in numbers if number not in unused]


def levels_of(inspection: Inspection, show: ShowProgress) -> Levels:
    """Return a recording's levels. Images are read once more for them.

    If the mains frequency is not known, it is taken to be the one with more hum.
    """
    recording, monitor, faults = inspection
    if isinstance(monitor.judge, SignalJudge):
        rms, unit = monitor.judge.loudness.of_median_channel()
        hums = {hz: rms[f"hum_{hz:g}"] for hz in (50.0, 60.0) if f"hum_{hz:g}" in rms}
        mains_hz = recording.mains_hz or max(hums, key=hums.__getitem__, default=None)
        return Levels(
            amplitude=rms.get("amplitude"),
            noise=rms.get("noise"),
            hum=hums.get(mains_hz or 0),
            unit=unit,
            mains_hz=mains_hz,
        )
    moved, mean_fd_mm = faults.displacement, None
    if moved is not None and faults.displacement_unit == "mm" and np.isfinite(moved).any():
        mean_fd_mm = float(np.nanmean(moved))
    tsnr = temporal_snr(recording, _n_spoilt_at_start(faults), show)
    return Levels(mean_fd_mm=mean_fd_mm, tsnr=tsnr)


def _n_spoilt_at_start(faults: Faults) -> int:
    """Such as dummy scans; but none if most of the run would go."""
    overview = faults.overview
    spoilt = usability(faults.rows, overview).spoilt
    if not spoilt or spoilt[0][0] > overview.first or overview.displacement is None:
        return 0
    times = overview.displacement.times
    n_volumes = int(np.searchsorted(times, spoilt[0][1]))
    return n_volumes if n_volumes < len(times) / 2 else 0


def temporal_snr(recording: Recording, n_skipped: int, show: ShowProgress) -> float | None:
    """Return the median, over the brain's voxels, of their mean over their standard deviation.

    That is MRIQC's `tsnr`, but of images that are not realigned. The first `n_skipped` volumes are
    left out. It is None if no voxel of a brain varies, or if their means were removed.
    """
    rows = recording.rows.between(n_skipped, recording.n_samples)
    origin = rows.read(0, 1)[0].astype(float)  # about which the sums keep their precision
    sums, squares = np.zeros((2, recording.n_channels))
    with np.errstate(all="ignore"):
        for block in replace(recording, rows=rows).blocks(on_progress=partial(show, "Measuring")):
            centred = block - origin
            sums += centred.sum(axis=0)
            squares += np.square(centred).sum(axis=0)
        means = origin + sums / rows.count
        deviations = np.sqrt(squares / rows.count - np.square(sums / rows.count))
    is_known = np.isfinite(means)
    bright = means[means > _NOT_AIR * max(means[is_known].mean(), 0)] if is_known.any() else []
    if not len(bright):
        return None
    is_brain = (means > _OF_BRAIN * np.mean(bright)) & (deviations > 0)
    ratio = float(np.median(means[is_brain] / deviations[is_brain])) if is_brain.any() else 0
    return ratio if ratio > _CENTRED else None
