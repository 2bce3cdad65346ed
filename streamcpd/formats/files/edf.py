"""EDF, EDF+ and BDF, through edfio. Values are read in each signal's physical unit."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamcpd.basics.errors import InputError
from streamcpd.basics.extras import import_extra
from streamcpd.formats.files.recording import ReadOptions, Recording, listed

_TRIGGER = re.compile(r"(status|trig(ger)?s?|sync|markers?|events?|sti|counter)[ _]?\d*", re.I)


def read(path: Path, options: ReadOptions) -> Recording:
    edfio = import_extra("edfio", "edf")
    with path.open("rb") as file:
        is_bdf = file.read(1) == b"\xff"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)  # how edfio reports a file cut short
        try:
            edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
            gaps = edf.reserved.endswith("+D") and not edf.is_continuous
        except Exception as error:  # a damaged header fails in many ways
            raise InputError(f"cannot be read as EDF: {error}") from error
    notes = [str(warning.message) for warning in caught]
    if gaps:
        notes.append("the recording has pauses; its parts are joined, and seconds skip the pauses")

    signals = [signal for signal in edf.signals if not _TRIGGER.fullmatch(signal.label)]
    if triggers := [signal.label for signal in edf.signals if _TRIGGER.fullmatch(signal.label)]:
        notes.append(f"left out the trigger channels {listed(triggers)}")
    rates = Counter(signal.sampling_frequency for signal in signals)
    if not rates:
        raise InputError("it holds no signals")
    rate_hz = max(rates, key=lambda rate: (rates[rate], rate))
    if options.rate_hz is not None:
        rate_hz = min(rates, key=lambda rate: abs(rate - options.rate_hz))
        if not np.isclose(rate_hz, options.rate_hz):
            raise InputError(f"its signals are at {', '.join(f'{r:g}' for r in rates)} Hz only")
    for other in sorted(rates.keys() - {rate_hz}):
        labels = [signal.label for signal in signals if signal.sampling_frequency == other]
        notes.append(f"left out {listed(labels)} at {other:g} Hz; --rate {other:g} reads those")
    signals = [signal for signal in signals if signal.sampling_frequency == rate_hz]
    n_samples = edf.num_data_records * signals[0].samples_per_data_record

    def read_blocks(n_rows: int) -> Iterator[np.ndarray]:
        for start in range(0, n_samples, n_rows):
            span = start / rate_hz, min(start + n_rows, n_samples) / rate_hz
            yield np.column_stack([signal.get_data_slice(*span) for signal in signals])

    return Recording(
        path=path,
        n_samples=n_samples,
        n_channels=len(signals),
        read_blocks=read_blocks,
        rate_hz=rate_hz,
        channel_names=[signal.label for signal in signals],
        notes=notes,
    )
