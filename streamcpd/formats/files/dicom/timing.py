"""When volumes were taken.

The repetition time leaves out the silence of a sparse design, and in a 3D sequence it is that of
one shot. So the scanner's clocks win, where they tell otherwise.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcpd.formats.files.dicom import tags
from streamcpd.formats.files.stamps import SAME_RATE

Stamps = tuple[float | None, ...]  # a volume's seconds on each of the clocks that scanners keep

_VOLUME_SECONDS = (0.01, 60.0)
_JITTER_SECONDS = 0.05
_LEAST_MOVING = 0.25  # of the steps, as with whole seconds and three volumes in each
_DAY_SECONDS = 86_400
_TIME = re.compile(
    r"(?:\d{8})?(\d\d)(\d\d)(\d\d(?:\.\d+)?)(?:[+-]\d{4})?"
)  # with or without a date


def stated_rate(data: Any, shared: Any) -> float | None:
    timing = tags.inner(shared, "MRTimingAndRelatedParametersSequence")
    repetition_ms = tags.real(data.get("RepetitionTime") or timing.get("RepetitionTime"))
    if not repetition_ms:
        return None
    delay = round(max(tags.real(tags.GE_DELAY.of(data)) or 0, 0), 6)
    seconds = repetition_ms / 1000 + delay
    return 1 / seconds if _VOLUME_SECONDS[0] <= seconds <= _VOLUME_SECONDS[1] else None


def stamps_of_image(data: Any) -> Stamps:
    """GE gives all images one time of acquisition, and has the other two clocks instead."""
    time = data.get("AcquisitionTime") or data.get("AcquisitionDateTime")
    time = time or tags.inner(data, tags.UIH_TILES).get("AcquisitionTime")
    trigger_ms = tags.real(data.get("TriggerTime"))
    trigger = None if trigger_ms is None else trigger_ms / 1000
    return _seconds(time), trigger, tags.real(tags.GE_TIMER.of(data))


def stamps_of_frames(frames: Sequence[Any]) -> list[Stamps]:
    """For each temporal position of a multi-frame file. Empty if it does not number them."""
    times = defaultdict[int, list[float]](list)
    for frame in frames:
        content = tags.inner(frame, "FrameContentSequence")
        if (position := tags.whole(content.get("TemporalPositionIndex"))) is None:
            return []
        of_position = times[position]
        if (seconds := _seconds(content.get("FrameAcquisitionDateTime"))) is not None:
            of_position.append(seconds)
    return [(min(times[position], default=None), None, None) for position in sorted(times)]


def _seconds(time: Any) -> float | None:
    """Since midnight."""
    found = _TIME.fullmatch(str(time).strip())
    return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]) if found else None


def clock_belies(stamps: Sequence[Stamps], numbers: np.ndarray, rate_hz: float | None) -> bool:
    """Whether the volumes with these numbers were taken at other times than the rate has it."""
    times = _running_clock(stamps, numbers)
    return times is not None and not _fit(times, numbers, rate_hz)


def other_times(
    stamps: Sequence[Stamps], numbers: np.ndarray, rate_hz: float | None
) -> np.ndarray | None:
    """The seconds of those volumes, or None if the rate will do.

    The first one's stamp is not used. Siemens may give it that of the reference scans before it.
    """
    times = _running_clock(stamps[1:], numbers[1:])
    if times is None or _fit(times, numbers[1:], rate_hz):
        return None
    first = times[0] - (numbers[1] - numbers[0]) * usual_step(times, numbers[1:])
    return np.concatenate([[first], times])


def usual_step(times: np.ndarray, numbers: np.ndarray) -> float:
    """Seconds from volume to volume. The mean is for stamps that are rounded to over a step."""
    steps = np.diff(times) / np.diff(numbers)
    return float(np.median(steps) or steps.mean())


def _running_clock(stamps: Sequence[Stamps], numbers: np.ndarray) -> np.ndarray | None:
    if len(stamps) < 2:
        return None
    for times in np.array(stamps, float).T:
        if np.isfinite(times).all():
            times = np.unwrap(times, period=_DAY_SECONDS)
            steps = np.diff(times) / np.diff(numbers)
            is_running = (steps >= 0).all() and np.mean(steps > 0) > _LEAST_MOVING
            if is_running and _VOLUME_SECONDS[0] <= steps.mean() <= _VOLUME_SECONDS[1]:
                return np.asarray(times)
    return None


def _fit(times: np.ndarray, numbers: np.ndarray, rate_hz: float | None) -> bool:
    """Both from each volume to the next, and from the first to the last."""
    if rate_hz is None:
        return False
    taken = np.append(np.diff(times), times[-1] - times[0])
    due = np.append(np.diff(numbers), numbers[-1] - numbers[0]) / rate_hz
    rounding = 1 if (times == np.round(times)).all() else _JITTER_SECONDS
    return bool((np.abs(taken - due) < np.maximum(rounding, SAME_RATE * due)).all())
