"""One DICOM file, through pydicom and nibabel: its pixels, and where they belong."""

import io
import math
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcpd.errors import InputError
from streamcpd.extras import import_extra
from streamcpd.formats.files.dicom import tags
from streamcpd.formats.files.libraries import library_at_work
from streamcpd.formats.files.recording import OtherFormatError

ENDINGS = (".dcm", ".dicom", ".ima")
MARK_ENDS = 132  # bytes, of which the last four say DICM
_PACKING = 100  # the most that pixels are taken to be compressed by
LATER_ECHO = "of a later echo"


class Image(NamedTuple):
    """`series` is the same for all images that can make one time series, or one for each echo.

    `counts` are those that may number its volume: the temporal position, the acquisition and the
    instance. A slice has a `place` along its normal. `shape` is (rows, columns, slices).
    `oddity` says why the series is likely not the one to check. `stamps` has an item for each
    volume. The last three fields are for `Echoes`.
    """

    path: Path
    uid: str
    series: str
    label: str
    counts: tuple[int | None, ...]
    place: float | None
    n_volumes: int
    n_planned: int | None
    shape: tuple[int, ...]
    voxel_mm: tuple[float, ...] | None
    rate_hz: float | None
    oddity: str | None
    stamps: tuple[tags.Stamps, ...]
    echo_ms: float
    n_echoes: int
    raw_number: int | None


def is_dicom(path: Path) -> bool:
    """Return whether a file has DICOM's mark after its preamble."""
    with path.open("rb") as file:
        return file.read(MARK_ENDS)[MARK_ENDS - 4 :] == b"DICM"


def read_image(path: Path, most_bytes: float = math.inf) -> tuple[Image, np.ndarray]:
    """Return an image and its pixels (rows, columns, slices, volumes). A file cut short fails.

    Raises OSError or InputError; and OtherFormatError if it is sound, but holds no image.
    """
    with path.open("rb") as file:
        if (size := file.seek(0, io.SEEK_END)) > most_bytes:
            raise InputError(f"it is over {most_bytes / 2**20:.0f} MiB; `streamcpd check` reads it")
        file.seek(0)
        content = file.read(size)
    if content[MARK_ENDS - 4 : MARK_ENDS] != b"DICM":
        raise InputError("it does not start as DICOM files do")
    with library_at_work("DICOM", []):
        pydicom = import_extra("pydicom", "dicom")
        wrappers = import_extra("nibabel.nicom.dicomwrappers", "dicom")
        data = pydicom.dcmread(io.BytesIO(content))
        if "PixelData" not in data:
            kind = getattr(data.get("SOPClassUID"), "name", "")
            if "SeriesInstanceUID" in data and "Image Storage" not in kind:
                raise OtherFormatError(f"it holds no image, but is of the class {kind}")
            raise InputError("it ends before its pixels")
        if data.get("SamplesPerPixel", 1) != 1:
            raise OtherFormatError("it is a picture in colour")
        n_pixels = data.Rows * data.Columns * int(data.get("NumberOfFrames") or 1)
        if n_pixels > min(_PACKING * size, most_bytes):
            raise InputError(f"it is said to have {n_pixels:,} pixels, in {size:,} bytes")
        wrapper = wrappers.wrapper_from_data(data)
        pixels, is_slice = pixels_of(wrapper)
        return _described(path, wrapper, pixels.shape, is_slice=is_slice), pixels


def _described(path: Path, wrapper: Any, shape: tuple[int, ...], *, is_slice: bool) -> Image:
    data, n_volumes = wrapper.dcm_data, shape[3]
    frame = wrapper.frames[0] if wrapper.is_multiframe else data
    position = tags.inner(frame, "FrameContentSequence").get("TemporalPositionIndex")
    counts = (
        position or data.get("TemporalPositionIdentifier"),
        data.get("AcquisitionNumber"),
        data.get("InstanceNumber"),
    )
    echo = tags.echo_number(data, frame) or 1
    oddity = tags.oddity_of(data) or (LATER_ECHO if echo > 1 else None)
    stamps = tags.stamps_of_frames(wrapper.frames) if wrapper.is_multiframe else []
    if stamps and len(stamps) < n_volumes:
        oddity = oddity or "of several kinds of image at one time"
    if len(stamps) != n_volumes:
        stamps = [tags.stamps_of_image(data)] * n_volumes
    echo_ms = tags.inner(frame, "MREchoSequence").get("EffectiveEchoTime")
    if echo_ms is None and not data.get("EchoNumbers"):
        echo_ms = data.get("EchoTime")
    n_echoes = tags.whole(tags.real(tags.GE_N_ECHOES.of(data))) or 1
    place, plane = _place_and_plane(wrapper) if is_slice else (None, "")
    key, label = tags.series_of(data)
    return Image(
        path=path,
        uid=str(data.get("SOPInstanceUID") or path.name),
        series=f"{key}:{echo}:{oddity}:{shape[:3]}{plane}",
        label=label,
        counts=tuple(map(tags.whole, counts)),
        place=place,
        n_volumes=n_volumes,
        n_planned=tags.whole(data.get("NumberOfTemporalPositions")),
        shape=shape[:3],
        voxel_mm=_voxel_mm(wrapper),
        rate_hz=tags.stated_rate(data, getattr(wrapper, "shared", data)),
        oddity=oddity,
        stamps=tuple(stamps),
        echo_ms=round(tags.real(echo_ms) or 0, 1),
        n_echoes=n_echoes,
        raw_number=tags.whole(tags.GE_RAW_NUMBER.of(data)) if n_echoes > 1 else None,
    )


def _place_and_plane(wrapper: Any) -> tuple[float, str]:
    """Of a slice. A localizer has three planes."""
    place, normal = round(float(wrapper.slice_indicator or 0), 2), wrapper.slice_normal
    if not math.isfinite(place):
        raise InputError("its slice has no position")
    return place, "" if normal is None else str((np.round(normal, 2) + 0).tolist())


def _voxel_mm(wrapper: Any) -> tuple[float, ...] | None:
    with suppress(Exception):  # nibabel raises what it meets
        sizes = tuple(abs(float(size)) for size in wrapper.voxel_sizes)
        return sizes if all(0 < size < 1e3 for size in sizes) else None
    return None


# The pixels of one DICOM file, as (rows, columns, slices, volumes).


def pixels_of(wrapper: Any) -> tuple[np.ndarray, bool]:
    """Return the pixels in nibabel's wrapper of a file, and whether they are a lone slice."""
    data = wrapper.dcm_data
    _require_decoder(data.file_meta.TransferSyntaxUID)
    pixels = np.asarray(wrapper.get_data(), np.float32)
    if pixels.ndim > 4 or (pixels.ndim > 2 and not (wrapper.is_mosaic or wrapper.is_multiframe)):
        raise InputError(f"its frames, of shape {pixels.shape}, are not just volumes in time")
    if pixels.ndim == 2 and (kinds := tags.kinds_of(data)) & {"MOSAIC", "VFRAME"}:
        pixels = _untiled(pixels, *(_uih_grid(data) if "VFRAME" in kinds else _mosaic(data)))
    return pixels.reshape(pixels.shape + (1,) * (4 - pixels.ndim)), pixels.ndim == 2


def _require_decoder(syntax: Any) -> None:
    if not import_extra("pydicom.pixels", "dicom").get_decoder(syntax).is_available:
        form = syntax.name.split(",")[0]
        raise InputError(f"its pixels are stored as {form}: pip install 'streamcpd[jpeg]'")


def _uih_grid(data: Any) -> tuple[int, int, int]:
    """The slices, and the rows and columns of tiles."""
    if not (n_slices := tags.whole(tags.real(tags.UIH_N_TILES.of(data)))):
        raise InputError("it is a grid of slices, whose number (0065,1050) has been removed")
    across = math.ceil(math.sqrt(n_slices))
    return n_slices, math.ceil(n_slices / across), across


def _mosaic(data: Any) -> tuple[int, int, int]:
    """The same for Siemens. nibabel needs a private header, which anonymisers remove."""
    if n_slices := tags.whole(tags.SIEMENS_N_TILES.of(data)):
        side = math.ceil(math.sqrt(n_slices))
        return n_slices, side, side
    sizes = sorted(size for size in data.get("AcquisitionMatrix") or [] if size)
    side = max(data.Rows, data.Columns) // max(sizes, default=1)
    if [side * size for size in sizes] != sorted([data.Rows, data.Columns]):
        raise InputError("it is a mosaic of slices, whose number has been removed from its header")
    return side * side, side, side


def _untiled(pixels: np.ndarray, n_slices: int, down: int, across: int) -> np.ndarray:
    if pixels.shape[0] % down or pixels.shape[1] % across:
        raise InputError(f"it is said to have {n_slices} slices, which do not fit {pixels.shape}")
    rows, columns = pixels.shape[0] // down, pixels.shape[1] // across
    tiles = pixels.reshape(down, rows, across, columns).transpose(1, 3, 0, 2)
    return tiles.reshape(rows, columns, -1)[..., :n_slices]
