"""What a DICOM header tells: its values, the series and its purpose, and when it was taken."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from streamcpd.extras import import_extra
from streamcpd.formats.files.stamps import SAME_RATE

# Values from a header that may lack them, and the vendors' private tags.
#
# The private ones are those of dcm2niix's notes on each vendor.


class Private(NamedTuple):
    """The creator's name tells which block of the group is its own."""

    group: int
    offset: int
    creator: str

    def of(self, data: Any) -> Any:
        try:
            value = data.get_private_item(*self).value
        except KeyError:
            return None
        # A file that does not give the tags' types leaves those that pydicom lacks as bytes.
        return value.decode("latin-1").strip(" \0") if isinstance(value, bytes) else value


GE_RAW_NUMBER = Private(0x19, 0xA2, "GEMS_ACQU_01")
GE_N_ECHOES = Private(0x19, 0xA9, "GEMS_ACQU_01")  # in its research sequence
GE_TIMER = Private(0x21, 0x5E, "GEMS_RELA_01")  # seconds
GE_COMPONENT = Private(0x43, 0x2F, "GEMS_PARM_01")
GE_DELAY = Private(0x43, 0x7C, "GEMS_PARM_01")  # seconds after each volume
SIEMENS_N_TILES = Private(0x19, 0x0A, "SIEMENS MR HEADER")
SIEMENS_LOOPS = Private(0x21, 0x06, "SIEMENS MR SDI 02")  # such as X_2_1_1: coil, echo, and more
SIEMENS_FRAME = Private(0x21, 0xFE, "SIEMENS MR SDI 02")
UIH_N_TILES = Private(0x65, 0x50, "Image Private Header")
UIH_TILES = Private(0x65, 0x51, "Image Private Header")


def inner(data: Any, sequence: str | Private) -> Any:
    """Return the sequence's first item, or else an empty one."""
    items = sequence.of(data) if isinstance(sequence, Private) else data.get(sequence)
    if items and not isinstance(items, str):
        return items[0]
    return import_extra("pydicom", "dicom").Dataset()


def whole(value: Any) -> int | None:
    """Return a tag's value as a count, or None if it is absent or is no count."""
    with suppress(TypeError, ValueError, OverflowError):
        return int(value) if 0 <= int(value) < 1 << 31 else None
    return None


def real(value: Any) -> float | None:
    """Return a tag's value as a finite number, or None if it is absent or is none."""
    with suppress(TypeError, ValueError):
        return float(value) if math.isfinite(float(value)) else None
    return None


def kinds_of(data: Any) -> set[str]:
    """Return the words with which an image tells what it shows."""
    kinds = data.get("ImageType") or []
    words = [kinds] if isinstance(kinds, str) else list(kinds)
    return {str(word).upper() for word in [*words, data.get("ComplexImageComponent")] if word}


# Which series an image is of, and whether that is likely the one to check.

_NOT_RAW = {
    "derived from others": {"DERIVED"},
    "corrected for motion": {"MOCO"},
    "diffusion-weighted": {"DIFFUSION"},
    "of perfusion": {"ASL"},
    "a field map": {"FIELD_MAP"},
    "of phases": {"P", "PHASE"},
    "of real or imaginary parts": {"R", "REAL", "I", "IMAGINARY"},
}
_GE_COMPONENTS: dict[int | None, str] = {1: "PHASE", 2: "REAL", 3: "IMAGINARY"}
_UIH_DIFFUSION = ("epi_dti", "epi_dwi")
_SPLIT_SERIES = 1000  # the volumes of series 7 become the series 7001, 7002 and so on


def series_of(data: Any) -> tuple[str, str]:
    """Return a key and a label for an image's series.

    Siemens XA's export for interoperability makes each volume a series.
    """
    key, number = data.get("SeriesInstanceUID"), whole(data.get("SeriesNumber"))
    if "MFSPLIT" in kinds_of(data) and number is not None and number > _SPLIT_SERIES:
        number //= _SPLIT_SERIES
        original = inner(data, "RelatedSeriesSequence").get("SeriesInstanceUID")
        key = original or f"{data.get('StudyInstanceUID')}/{number}"
    words = number, data.get("SeriesDescription") or data.get("ProtocolName")
    label = " ".join(str(word) for word in words if word not in (None, "")) or "series"
    return str(key or words), label


def echo_number(data: Any, frame: Any) -> int | None:
    """Return the number of an image's echo.

    Siemens XA has it only among the counters of its sequence's loops.
    """
    loops = SIEMENS_LOOPS.of(data) or SIEMENS_LOOPS.of(inner(frame, SIEMENS_FRAME))
    counters = str(loops).split("_")
    counted = whole(counters[1]) if len(counters) > 1 else None
    return whole(data.get("EchoNumbers")) or counted


def oddity_of(data: Any) -> str | None:
    """Return why it is no plain image of an fMRI run, by what it shows."""
    kinds = kinds_of(data)
    if component := _GE_COMPONENTS.get(whole(GE_COMPONENT.of(data))):
        kinds.add(component)
    if str(data.get("SequenceName")).startswith(_UIH_DIFFUSION):
        kinds.add("DIFFUSION")
    return next((why for why, words in _NOT_RAW.items() if words & kinds), None)


# When volumes were taken.
#
# The repetition time leaves out the silence of a sparse design, and in a 3D sequence it is that of
# one shot. So the scanner's clocks win, where they tell otherwise.

Stamps = tuple[float | None, ...]  # a volume's seconds on each of the clocks that scanners keep

_VOLUME_SECONDS = (0.01, 60.0)
_JITTER_SECONDS = 0.05
_LEAST_MOVING = 0.25  # of the steps, as with whole seconds and three volumes in each
_DAY_SECONDS = 86_400
_TIME = re.compile(
    r"(?:\d{8})?(\d\d)(\d\d)(\d\d(?:\.\d+)?)(?:[+-]\d{4})?"
)  # with or without a date


def stated_rate(data: Any, shared: Any) -> float | None:
    """Return the volumes per second that a header states, or None."""
    timing = inner(shared, "MRTimingAndRelatedParametersSequence")
    repetition_ms = real(data.get("RepetitionTime") or timing.get("RepetitionTime"))
    if not repetition_ms:
        return None
    delay = round(max(real(GE_DELAY.of(data)) or 0, 0), 6)
    seconds = repetition_ms / 1000 + delay
    return 1 / seconds if _VOLUME_SECONDS[0] <= seconds <= _VOLUME_SECONDS[1] else None


def stamps_of_image(data: Any) -> Stamps:
    """Return the times that an image's header gives.

    GE gives all images one time of acquisition, and has the other two clocks instead.
    """
    time = data.get("AcquisitionTime") or data.get("AcquisitionDateTime")
    time = time or inner(data, UIH_TILES).get("AcquisitionTime")
    trigger_ms = real(data.get("TriggerTime"))
    trigger = None if trigger_ms is None else trigger_ms / 1000
    return _seconds(time), trigger, real(GE_TIMER.of(data))


def stamps_of_frames(frames: Sequence[Any]) -> list[Stamps]:
    """Return the times of each temporal position of a multi-frame file, if it numbers them."""
    times = defaultdict[int, list[float]](list)
    for frame in frames:
        content = inner(frame, "FrameContentSequence")
        if (position := whole(content.get("TemporalPositionIndex"))) is None:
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
    """Return whether the volumes with these numbers were taken at other times than the rate
    has it.
    """
    times = _running_clock(stamps, numbers)
    return times is not None and not _fit(times, numbers, rate_hz)


def other_times(
    stamps: Sequence[Stamps], numbers: np.ndarray, rate_hz: float | None
) -> np.ndarray | None:
    """Return the seconds of those volumes, or None if the rate will do.

    The first one's stamp is not used. Siemens may give it that of the reference scans before it.
    """
    times = _running_clock(stamps[1:], numbers[1:])
    if times is None or _fit(times, numbers[1:], rate_hz):
        return None
    first = times[0] - (numbers[1] - numbers[0]) * usual_step(times, numbers[1:])
    return np.concatenate([[first], times])


def usual_step(times: np.ndarray, numbers: np.ndarray) -> float:
    """Return the seconds from volume to volume.

    The mean is for stamps that are rounded to over a step.
    """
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
