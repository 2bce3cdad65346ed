"""All the measures of sampled signals."""

from typing import Any, NamedTuple

import numpy as np

from streamcpd.faults.measures import correlation, repetition, spectrum, waveform
from streamcpd.faults.measures.frames import Frame
from streamcpd.faults.measures.pictures import MeanSpectrum, Traces, log_density
from streamcpd.faults.rig import ELECTRICAL, Kind, Rig
from streamcpd.samples.stored import Stored


class Prepared(NamedTuple):
    """What a frame shows by itself. `products` has an entry for each block of channels."""

    frame: Frame
    measures: dict[str, Any]
    log_density: tuple[np.ndarray, np.ndarray]
    products: list[correlation.Products]


class SignalMeasures:
    """`names` are those whose past is kept. `parts` hold what a snapshot needs."""

    names = (*waveform.NAMES, *repetition.NAMES, *spectrum.NAMES, *correlation.NAMES)

    def __init__(self, rig: Rig, kind: Kind, *, keeps_traces: bool) -> None:
        self._rig, self._kind, self.width = rig, kind, rig.n_channels
        self._keeps_traces = keeps_traces
        self._waveform = waveform.Waveform(self.width)
        self._repetition = repetition.Repetition()
        self._blocks = [
            correlation.Correlation(each, remembers=kind in ELECTRICAL)
            for each in correlation.blocks_of(rig)
        ]
        self.traces, self.spectrum = Traces(rig.label), MeanSpectrum()
        self.parts = [self._waveform, self._repetition, self.spectrum, *self._blocks]

    def prepared(self, samples: Stored) -> Prepared:
        """The work that needs no earlier frame. It changes nothing, so any thread may do it."""
        rig, has_rate = self._rig, self._rig.rate_hz is not None
        with np.errstate(all="ignore"):
            frame = Frame.of(samples, rig.decimation)
            coarse, fine = spectrum.spectra_of(frame, rig, self._kind)
            bands = spectrum.bands_of(fine.hz, self._kind, has_rate=has_rate)
            measures = spectrum.amplitudes(fine, bands, rig) | spectrum.hum(
                coarse, has_rate=has_rate
            )
            compared = (bands >= 0) & (bands < len(spectrum.BANDS) - 1)
            products = [correlation.Products.of(fine, compared, b.channels) for b in self._blocks]
            return Prepared(frame, measures, log_density(coarse, fine), products)

    def __call__(self, prepared: Prepared, start: int) -> dict[str, Any]:
        """`start` is the number of the frame's first sample."""
        frame, n_samples = prepared.frame, len(prepared.frame.hashes)
        measures: dict[str, Any] = prepared.measures | {
            "frame_samples": n_samples,
            "blocks": self._blocks,
        }
        measures |= self._repetition(frame.hashes) | self._waveform(frame)
        for name in *correlation.NAMES, "swap":
            measures[name] = np.full(self.width, np.nan)
        for block, products in zip(self._blocks, prepared.products, strict=True):
            for name, values in block(products).items():
                measures[name][block.channels] = values
        if self._keeps_traces:
            self.traces.add(frame.lows, frame.highs, start, n_samples)
        self.spectrum.add(*prepared.log_density)
        return measures
