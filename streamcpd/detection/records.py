"""What callers hand in, checked and made into rows of numbers."""

import numpy as np
from numpy.typing import ArrayLike

from streamcpd.runtime.array_types import read_only
from streamcpd.samples.frames import labelled

_CHUNK_VALUES = 1 << 20
_COPY_FREELY_BYTES = 1 << 26


def as_numbers(values: ArrayLike, name: str) -> np.ndarray:
    """Return the `values` as an array of numbers. An error calls them by this `name`."""
    return labelled(values, name).values


def as_sequence(x: ArrayLike, metric: str) -> np.ndarray:
    """Return `x` as a read-only (n, d) array of finite records, copied only if need be."""
    array = as_numbers(x, "x")
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"x must have one record per row, and has shape {array.shape}")
    array = array.reshape(len(array), -1)
    if array.dtype.kind == "f":
        _require_finite(array)
    if metric == "cosine":
        array = unit_length(array)
    # Kernels are compiled per dtype. That is worth waiting for only to spare a large copy.
    keep = array.dtype.kind in "iu" and array.dtype.isnative and array.nbytes > _COPY_FREELY_BYTES
    return read_only(np.ascontiguousarray(array, array.dtype if keep else float_type(array)))


def float_type(array: np.ndarray) -> type[np.floating]:
    """Return float32 if that holds the `array`'s values exactly, and otherwise float64."""
    return np.float32 if np.can_cast(array.dtype, np.float32) else np.float64


def unit_length(records: np.ndarray) -> np.ndarray:
    """Scale each of the `records` to length 1, so that Euclidean distance ranks as cosine does.

    Rows of zeros stay zero.
    """
    scaled = records.astype(float_type(records), order="C")
    lengths = np.sqrt(np.einsum("ij,ij->i", scaled, scaled, dtype=float))
    scaled /= np.where(lengths > 0, lengths, 1)[:, None]
    return scaled


def _require_finite(records: np.ndarray) -> None:
    rows = max(1, _CHUNK_VALUES // records.shape[1])
    for start in range(0, len(records), rows):
        finite = np.isfinite(records[start : start + rows])
        if not finite.all():
            row, column = np.argwhere(~finite)[0]
            raise ValueError(
                f"x must be finite, and has {records[start + row, column]} in record "
                f"{start + row}, column {column}; streamcpd.features.extract fills in NaN"
            )
