"""Takes all the measures of sampled signals."""

from typing import NamedTuple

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
    correlations: list[Correlations]
    log_density: tuple[np.ndarray, np.ndarray]


class Measures(NamedTuple):
    """Of some frames."""

    levels: Levels
    waveform: Waveform
    continuity: Continuity
    agreement: Agreement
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
                [Correlations.of(fine, bands, block) for block in self._channels.blocks],
                log_density,
            )

    def __call__(self, prepared: Prepared) -> Measures:
        waveform, power = prepared.waveform, prepared.band_powers.transpose(1, 0, 2)
        continuity = self.follower(prepared.frames, waveform)
        agreement, apart = self._agreement(prepared)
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
            likeness=agreement.likeness,
            likeness_earlier=agreement.likeness_earlier,
            adjacent=agreement.adjacent,
            misfit=agreement.misfit,
        )
        is_averaged = prepared.common.is_averaged
        return Measures(levels, waveform, continuity, agreement, is_averaged, prepared.resolution)

    def _spikiness(self, kurtosis: np.ndarray) -> np.ndarray:
        series = np.vstack([self.last_kurtosis, kurtosis])
        self.last_kurtosis = series[len(kurtosis) :]
        windows = np.array([series[at : at + len(kurtosis)] for at in range(_SPIKINESS_FRAMES)])
        return np.asarray(np.nansum(windows, axis=0) / np.isfinite(windows).sum(axis=0))

    def _agreement(self, prepared: Prepared) -> tuple[Agreement, np.ndarray]:
        shape = prepared.waveform.mean.shape
        table, apart = np.full((len(Agreement._fields), *shape), np.nan), np.full(shape, np.nan)
        is_electrical = self._channels.are(ELECTRICAL)
        for wiring, correlations in zip(self.wirings, prepared.correlations, strict=True):
            apart[:, wiring.block] = correlations.apart
            if is_electrical[wiring.block[0]]:
                table[:, :, wiring.block] = wiring(correlations)
        return Agreement(*table), apart
