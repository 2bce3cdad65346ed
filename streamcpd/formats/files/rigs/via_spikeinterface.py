"""A SpikeInterface recording, which is read as it is needed. The library is not imported."""

from pathlib import Path
from typing import Any

import numpy as np

from streamcpd.features.presets import WIDEBAND_HZ
from streamcpd.formats.files.clock import Clock, gaps_at
from streamcpd.formats.files.recording import Recording, Rows, stacked
from streamcpd.samples.listing import listing_of
from streamcpd.samples.montage import Montage, known_places, set_apart


def recording_of(source: Any) -> Recording:
    """Return its samples in microvolts, if it has their gains. Its segments are joined."""
    names, rate_hz = [str(each) for each in source.get_channel_ids()], source.sampling_frequency
    gains, offsets = source.get_channel_gains(), source.get_channel_offsets()
    units = None if gains is None else ["uV"] * len(names)

    def rows_of(segment: int) -> Rows:
        def samples(start: int, stop: int) -> np.ndarray:
            counts = source.get_traces(segment_index=segment, start_frame=start, end_frame=stop)
            if gains is None:
                return np.asarray(counts)
            values = np.multiply(counts, gains, dtype=np.float32)
            if offsets is not None:
                values += offsets.astype(np.float32)
            return np.asarray(values)

        return Rows(int(source.get_num_samples(segment)), samples)

    segments = [rows_of(number) for number in range(source.get_num_segments())]
    seams = np.cumsum([each.count for each in segments])[:-1]
    notes = []
    if len(seams):
        notes.append(f"its {len(segments)} segments are joined, and seconds skip the pauses")
    return Recording(
        path=Path(type(source).__name__),
        n_channels=len(names),
        rows=stacked(segments),
        rate_hz=float(rate_hz),
        montage=Montage(names=names, units=units).with_places(_places(source)),
        listing=listing_of(names, None, units),
        notes=notes,
        clock=Clock(gaps=gaps_at(seams)),
        preset="wideband" if rate_hz >= WIDEBAND_HZ else "lfp",
    )


def _places(source: Any) -> np.ndarray | None:
    """In micrometres across and along the probe."""
    if not source.has_channel_location():
        return None
    places, groups = np.array(source.get_channel_locations(), float), source.get_channel_groups()
    return known_places(places if groups is None else set_apart(places, list(groups)))
