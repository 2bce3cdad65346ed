"""Takes all the measures of sampled signals."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from streamcpd.faults.pictures import MeanSpectrum, Traces
from streamcpd.faults.signals.channels import ELECTRICAL, Channels
from streamcpd.faults.signals.measures import spectrum
from streamcpd.faults.signals.measures.continuity import Continuity, Follower
from streamcpd.faults.signals.measures.correlation import Correlations
from streamcpd.faults.signals.measures.spectrum import Common, Spectra
from streamcpd.faults.signals.measures.waveform import Frames, Waveform
from streamcpd.faults.signals.measures.wiring import Agreement, Wiring
from streamcpd.faults.signals.past import Levels
from streamcpd.samples.stored import Stored

_SPIKINESS_FRAMES = 8  # enough to hold a few heartbeats, or the pulses of a slow stimulator


class Resolution(NamedTuple):
    """The frequencies of the blocks' spectrum and of the excerpt's, and the bins in each band."""

    coarse_hz: np.ndarray
    fine_hz: np.ndarray
    band_widths: np.ndarray

    def bin_hz_at(self, hz: np.ndarray) -> np.ndarray:
        return np.where(hz < self.coarse_hz[-1], self.coarse_hz[1], self.fine_hz[1])


class Prepared(NamedTuple):
    """What frames show by themselves. `correlations` has an entry for each block of channels."""

    frames: Frames
    waveform: Waveform
    band_powers: np.ndarray
    resolution: Resolution
    common: Common
    mains: list[np.ndarray]
    line: tuple[np.ndarray, np.ndarray]
    correlations: tuple[Correlations, ...]
    log_density: tuple[np.ndarray, np.ndarray]


class Followed(NamedTuple):
    """What frames show beside the frames before them. Each array and list has a row for each.

    The `levels` that need the pattern of the run's start are not yet known. `lows` and `highs` are
    those of `Frames`.
    """

    levels: Levels
    waveform: Waveform
    continuity: Continuity
    is_averaged: np.ndarray
    correlations: tuple[Correlations, ...]
    lows: list[np.ndarray]
    highs: list[np.ndarray]


def frames_of(whole: Any, start: int, stop: int) -> Any:
    """Return the frames from `start` up to `stop` of a `Followed`, or of one of its parts."""
    if isinstance(whole, tuple):
        return _like(whole, [frames_of(part, start, stop) for part in whole])
    return whole[start:stop]


def joined(wholes: Sequence[Any]) -> Any:
    """Return the frames of several `Followed`, or of like parts of them, one after another."""
    first = wholes[0]
    if len(wholes) == 1:
        return first
    if isinstance(first, tuple):
        return _like(first, [joined(parts) for parts in zip(*wholes, strict=True)])
    return list(chain(*wholes)) if isinstance(first, list) else np.concatenate(wholes)


def _like(model: Any, parts: list[Any]) -> Any:
    return tuple(parts) if type(model) is tuple else model._make(parts)


class Measures(NamedTuple):
    """Of some frames."""

    levels: Levels
    waveform: Waveform
    continuity: Continuity
    agreement: Agreement
    partners: np.ndarray
    is_averaged: np.ndarray
    resolution: Resolution


class Meter:
    """Measures frames, and keeps what later frames need of earlier ones."""

    SAVED = ("last_means", "last_kurtosis")

    def __init__(self, channels: Channels, earlier: list[list[np.ndarray]]) -> None:
        """`earlier` has the patterns of each block in earlier recordings."""
        self._channels, self._rig = channels, channels.rig
        self.follower = Follower(self._rig)
        self.wirings = [
            Wiring(block, channels, patterns)
            for block, patterns in zip(channels.blocks, earlier, strict=True)
        ]
        self.last_means = np.full((2, channels.width), np.nan)
        self.last_kurtosis = np.full((_SPIKINESS_FRAMES - 1, channels.width), np.nan)
        self.traces, self.spectrum = Traces(channels.signal), MeanSpectrum()

    def prepared(self, samples: Stored, size: int) -> Prepared:
        """The work that needs no earlier frame. It changes nothing, so any thread may do it."""
        rig, kind = self._rig, self._channels.kind
        rate_hz = rig.rate_hz or 1.0
        with np.errstate(all="ignore"):
            frames = Frames.of(samples, size, rig.decimation)
            coarse = fine = Spectra.of(frames.means[:, None], rate_hz / rig.decimation)
            if kind == "wideband":
                fine = Spectra.of(frames.excerpt, rate_hz)
            log_density = spectrum.log_density(coarse, fine)
            bands = spectrum.bands_of(fine.hz, kind, has_rate=rig.rate_hz is not None)
            common = spectrum.split_off_common(fine, bands, self._channels)
            line = spectrum.tallest_line(coarse)
            if fine is not coarse:
                fast_line = spectrum.tallest_line(fine)
                line = tuple(np.where(fast_line[0] > line[0], fast_line, line))
            return Prepared(
                frames,
                Waveform.of(frames),
                spectrum.band_powers(fine, bands),
                Resolution(
                    coarse.hz, fine.hz, np.bincount(bands + 1, minlength=spectrum.N_BANDS + 1)[1:]
                ),
                common,
                [*spectrum.hum_at(coarse, 50), *spectrum.hum_at(coarse, 60)],
                line,
                tuple(Correlations.of(fine, bands, block) for block in self._channels.blocks),
                log_density,
            )

    def followed(self, prepared: Prepared) -> Followed:
        """Add the measures that reach back into earlier frames. Frames must come in order."""
        self._resolution = prepared.resolution
        waveform, power = prepared.waveform, prepared.band_powers.transpose(1, 0, 2)
        continuity = self.follower(prepared.frames, waveform)
        unknown, apart = np.full((2, *waveform.mean.shape), np.nan)
        for block, correlations in zip(self._channels.blocks, prepared.correlations, strict=True):
            apart[:, block] = correlations.apart
        means = np.vstack([self.last_means, waveform.mean])
        self.last_means = means[-2:]
        self.spectrum.add(*prepared.log_density)
        hum_50, beside_50, hum_60, beside_60 = prepared.mains
        by_chance = continuity.finest / waveform.rms_step
        band_1, band_2, band_3, band_4 = np.sqrt(power)
        levels = Levels(
            mean=waveform.mean,
            move=np.abs(means[2:] - means[:-2]),
            sd=waveform.sd,
            span=waveform.high - waveform.low,
            step=waveform.step,
            jump=continuity.jump,
            peak=waveform.peak,
            spikiness=self._spikiness(waveform.kurtosis),
            repeated=np.maximum(waveform.repeated - by_chance, 0),
            run=continuity.runs.longest,
            rig_run=np.broadcast_to(continuity.rig_runs.longest, waveform.mean.shape),
            band_1=band_1,
            band_2=band_2,
            band_3=band_3,
            band_4=band_4,
            rms=np.sqrt(power.sum(axis=0)),
            fast=np.sqrt(power[2:].sum(axis=0)),
            common=prepared.common.common,
            own=prepared.common.own,
            hum_50=hum_50,
            hum_60=hum_60,
            beside_50=beside_50,
            beside_60=beside_60,
            line=prepared.line[0],
            line_hz=prepared.line[1],
            apart=apart,
            likeness=unknown,
            likeness_earlier=unknown,
            adjacent=unknown,
            misfit=unknown,
        )
        frames = prepared.frames
        return Followed(
            levels,
            waveform,
            continuity,
            prepared.common.is_averaged,
            prepared.correlations,
            list(frames.lows),
            list(frames.highs),
        )

    def compared(self, followed: Followed) -> Measures:
        """Add how the channels agree with what is learnt of them. Frames must be of one stretch."""
        table = np.full((len(Agreement._fields), *followed.is_averaged.shape), np.nan)
        is_electrical, partners = self._channels.are(ELECTRICAL), np.zeros(table.shape[1:], int)
        for wiring, correlations in zip(self.wirings, followed.correlations, strict=True):
            partners[:, wiring.block] = correlations.partners
            if is_electrical[wiring.block[0]]:
                table[:, :, wiring.block] = wiring(correlations)
        agreement = Agreement(*table)
        levels = followed.levels._replace(
            likeness=agreement.likeness,
            likeness_earlier=agreement.likeness_earlier,
            adjacent=agreement.adjacent,
            misfit=agreement.misfit,
        )
        return Measures(
            levels,
            followed.waveform,
            followed.continuity,
            agreement,
            partners,
            followed.is_averaged,
            self._resolution,
        )

    def _spikiness(self, kurtosis: np.ndarray) -> np.ndarray:
        series = np.vstack([self.last_kurtosis, kurtosis])
        self.last_kurtosis = series[len(kurtosis) :]
        windows = np.array([series[at : at + len(kurtosis)] for at in range(_SPIKINESS_FRAMES)])
        return np.asarray(np.nansum(windows, axis=0) / np.isfinite(windows).sum(axis=0))
