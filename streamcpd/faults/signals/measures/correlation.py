"""How the channels of one block move together in each frame."""

from typing import NamedTuple

import numpy as np

from streamcpd.faults.signals.measures.spectrum import Spectra


class Correlations(NamedTuple):
    """`matrices` is (frames, d, d), with zeros on the diagonal and for channels that are dead.

    `is_live` and `apart` are (frames, d). `apart` is the RMS of a channel's difference from the
    one that it follows best, which is the electrical distance of Tenke and Kayser (2001). It is of
    the lower two bands, in which the brain stands highest above the amplifiers' noise.
    """

    matrices: np.ndarray
    is_live: np.ndarray
    apart: np.ndarray

    @classmethod
    def of(cls, spectra: Spectra, bands: np.ndarray, block: np.ndarray) -> "Correlations":
        """Of the lower three bands. Each bin weighs alike, so that no blink or rhythm rules."""
        bins = np.flatnonzero((bands >= 0) & (bands < 3))
        power = spectra.power[:, bins[:, None], block]
        total = power.sum(axis=1, keepdims=True)
        is_live = np.isfinite(total) & (total > 0)
        typical = np.where(is_live, power / total, 0).sum(axis=2, keepdims=True)
        weights = np.where(typical > 0, 1 / typical, 0)
        scales = np.sqrt(weights) / np.sqrt((weights * power).sum(axis=1, keepdims=True))

        values = spectra.values[:, :, bins[:, None], block]
        n_frames, n_pieces = values.shape[:2]
        parts = np.concatenate([values.real, values.imag], axis=1)
        units = np.where(is_live[:, None], parts * (scales / np.sqrt(n_pieces))[:, None], 0)
        units = units.reshape(n_frames, -1, len(block)).astype(np.float32)
        matrices = units.transpose(0, 2, 1) @ units
        own = np.arange(len(block))
        matrices[:, own, own] = -2  # so that no channel is its own partner
        partners = matrices.argmax(axis=2)
        matrices[:, own, own] = 0

        parts = parts[:, :, bands[bins] < 2].reshape(n_frames, -1, len(block))
        differences = parts - np.take_along_axis(parts, partners[:, None], axis=2)
        apart = np.sqrt(np.einsum("fid,fid->fd", differences, differences) / n_pieces)
        is_live = is_live[:, 0]
        has_partner = is_live & np.take_along_axis(is_live, partners, axis=1)
        return cls(matrices, is_live, np.where(has_partner, apart, np.nan))
