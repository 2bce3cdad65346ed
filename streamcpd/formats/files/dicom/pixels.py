"""The pixels of one DICOM file, as (rows, columns, slices, volumes)."""

import math
from typing import Any

import numpy as np

from streamcpd.errors import InputError
from streamcpd.extras import import_extra
from streamcpd.formats.files.dicom import tags


def pixels_of(wrapper: Any) -> tuple[np.ndarray, bool]:
    """From nibabel's wrapper of the file; and whether they are a lone slice."""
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
