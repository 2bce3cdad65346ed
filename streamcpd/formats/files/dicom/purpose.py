"""Which series an image is of, and whether that is likely the one to check."""

from typing import Any

from streamcpd.formats.files.dicom import tags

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
    """A key, and a label. Siemens XA's export for interoperability makes each volume a series."""
    key, number = data.get("SeriesInstanceUID"), tags.whole(data.get("SeriesNumber"))
    if "MFSPLIT" in tags.kinds_of(data) and number is not None and number > _SPLIT_SERIES:
        number //= _SPLIT_SERIES
        original = tags.inner(data, "RelatedSeriesSequence").get("SeriesInstanceUID")
        key = original or f"{data.get('StudyInstanceUID')}/{number}"
    words = number, data.get("SeriesDescription") or data.get("ProtocolName")
    label = " ".join(str(word) for word in words if word not in (None, "")) or "series"
    return str(key or words), label


def echo_number(data: Any, frame: Any) -> int | None:
    """Siemens XA has it only among the counters of its sequence's loops."""
    loops = tags.SIEMENS_LOOPS.of(data) or tags.SIEMENS_LOOPS.of(
        tags.inner(frame, tags.SIEMENS_FRAME)
    )
    counters = str(loops).split("_")
    counted = tags.whole(counters[1]) if len(counters) > 1 else None
    return tags.whole(data.get("EchoNumbers")) or counted


def oddity_of(data: Any) -> str | None:
    """Why it is no plain image of an fMRI run, by what it shows."""
    kinds = tags.kinds_of(data)
    if component := _GE_COMPONENTS.get(tags.whole(tags.GE_COMPONENT.of(data))):
        kinds.add(component)
    if str(data.get("SequenceName")).startswith(_UIH_DIFFUSION):
        kinds.add("DIFFUSION")
    return next((why for why, words in _NOT_RAW.items() if words & kinds), None)
