"""EDF, EDF+ and BDF, through edfio. Values are read in each signal's physical unit."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from streamcpd.errors import InputError
from streamcpd.extras import import_extra
from streamcpd.faults.scalp import derivation_of, position_of
from streamcpd.formats.files.channels import trimmed
from streamcpd.formats.files.clock import Clock, Gaps, gaps_at, gaps_between, united
from streamcpd.formats.files.libraries import library_at_work
from streamcpd.formats.files.recording import (
    ReadOptions,
    Recording,
    Rows,
    from_rows,
    listed,
)
from streamcpd.formats.files.roles import is_label_name, type_by_name
from streamcpd.formats.files.trimming import row_at, without_filler
from streamcpd.samples.listing import Listing, listing_of
from streamcpd.samples.montage import Montage

_REOPEN_VALUES = 1 << 22  # edfio's memory map would otherwise come to hold the file
_LEAST_PADDING = 3  # samples


def read(path: Path, options: ReadOptions) -> Recording:
    """Open an EDF or BDF file as a recording. Raises InputError if it cannot be read."""
    edfio, notes = import_extra("edfio", "edf"), list[str]()
    with path.open("rb") as file:
        start = file.read(12)
    if start.startswith(b"SR_RESEARCH"):
        raise InputError("it is an EyeLink file, not EDF; export its samples with edf2asc -s")
    is_bdf = start.startswith(b"\xff")

    def load() -> Any:
        return (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")

    with library_at_work("EDF", notes):
        edf = load()
        calibrations = _calibrations(path)
        chosen, rate_hz = _choose(edf.signals, calibrations, options, notes)
        signals = [edf.signals[i] for i in chosen]
        per_record = signals[0].samples_per_data_record
        n_samples = edf.num_data_records * per_record
        gaps, origin = Gaps(), None
        if edf.reserved.startswith(("EDF+D", "BDF+D")):
            starts = _record_starts(path, edf.num_data_records, 3 if is_bdf else 2)
            gaps = gaps_between(starts, [per_record] * len(starts), rate_hz, may_be_losses=False)
        if is_bdf:
            gaps = united([gaps, pauses(edf.signals, rate_hz)])
        with suppress(ValueError):  # the date may have been blanked out
            origin = datetime.combine(edf.startdate, edf.starttime, UTC).timestamp()
        # As MNE writes them, with "@@" before the name where a mark is for one channel.
        marks = "BAD_ACQ_SKIP" if options.keep_padding else "BAD(?!.*@@)"
        skipped = [note for note in edf.annotations if re.match(marks, note.text.upper())]
    names, units = [s.label for s in signals], [s.physical_dimension for s in signals]
    gains, offsets = np.array([calibrations[i] for i in chosen]).T
    unreleased = 0

    def counts(start: int, stop: int) -> np.ndarray:
        nonlocal signals, unreleased
        with library_at_work("EDF", []):
            if not is_bdf and unreleased > _REOPEN_VALUES:
                every = load().signals
                signals, unreleased = [every[i] for i in chosen], 0
            unreleased += (stop - start) * len(chosen)
            span = start / rate_hz, stop / rate_hz
            return np.column_stack([signal.get_digital_slice(*span) for signal in signals])

    rows = Rows(n_samples, counts).changed(lambda block: block * gains + offsets)
    types = [_type_by_transducer(signal) for signal in signals]
    montage = Montage(names=names, types=types, units=units)
    recording = from_rows(path, rows, rate_hz=rate_hz, montage=montage)
    recording.notes, recording.preset = notes, "eeg" if rate_hz >= 100 else "sensors"
    recording.listing, recording.clock = _listing(edf.signals), Clock(gaps=gaps, origin=origin)
    edges = ((skip.onset, skip.onset + (skip.duration or 0)) for skip in skipped)
    half = 0.5 / rate_hz
    spans = [(row_at(recording, a - half), row_at(recording, b - half)) for a, b in edges]
    recording.clock = replace(recording.clock, unobserved=tuple(spans))
    if options.keep_padding or not n_samples or any(stop >= n_samples for _, stop in spans):
        return recording
    # A file ends on a whole record, which writers fill up with zeros or with the last value.
    tail = counts(max(n_samples - per_record - 1, 0), n_samples)
    moving = np.flatnonzero((tail != tail[-1]).any(axis=1))
    if len(moving) and (still := len(tail) - 1 - int(moving[-1])) >= _LEAST_PADDING:
        return without_filler(recording, [(n_samples - still, n_samples)], "the writer's padding")
    return recording


def _listing(signals: Sequence[Any]) -> Listing:
    names = [trimmed(signal.label) for signal in signals]
    types = list(map(_type_by_transducer, signals))
    return listing_of(names, types, [trimmed(signal.physical_dimension) for signal in signals])


def _type_by_transducer(signal: Any) -> str:
    """Only where the label does not tell, since an "ECG electrode" may be stuck on a forehead."""
    label = trimmed(signal.label)
    if type_by_name(label) or position_of(label) or derivation_of(label):
        return ""
    return type_by_name(trimmed(signal.transducer_type))


def _record_starts(path: Path, n_records: int, value_bytes: int) -> list[float]:
    """EDF+ begins each record's first annotations with its time, which edfio does not give."""
    with path.open("rb") as file:
        count = int(file.read(256)[252:])
        header = file.read(256 * count).decode("latin-1")
        sizes = [
            value_bytes * int(trimmed(header[216 * count + 8 * i :][:8])) for i in range(count)
        ]
        signal = next(i for i in range(count) if _is_annotations(header, i))
        first, size, starts = 256 * (count + 1) + sum(sizes[:signal]), sum(sizes), []
        for record in range(n_records):
            file.seek(first + record * size)
            found = re.match(rb"[+-][\d.]+", file.read(min(sizes[signal], 40)))
            starts.append(float(found[0]) if found else math.nan)
    return starts


def _is_annotations(header: str, signal: int) -> bool:
    return header[16 * signal :][:16].strip() in ("EDF Annotations", "BDF Annotations")


def _calibrations(path: Path) -> list[tuple[float, float]]:
    """Each signal's gain and offset, or NaN. edfio gives up on limits with a decimal comma."""
    with path.open("rb") as file:
        count = int(file.read(256)[252:])
        header = file.read(256 * count).decode("latin-1")
    found = []
    for i in range(count):
        if not _is_annotations(header, i):
            cells = (header[(104 + 8 * field) * count + 8 * i :][:8] for field in range(4))
            try:
                low, high, least, most = (float(c.replace(",", ".").strip("\0")) for c in cells)
                gain = (high - low) / (most - least) or math.nan
                found.append((gain, high - gain * most))
            except (ValueError, ZeroDivisionError):
                found.append((math.nan, math.nan))
    return found


def _choose(
    signals: Sequence[Any],
    calibrations: list[tuple[float, float]],
    options: ReadOptions,
    notes: list[str],
) -> tuple[list[int], float]:
    """The signals that are no triggers, have a calibration, and share one rate; and that rate."""
    names = [trimmed(signal.label) for signal in signals]

    def labels(numbers: list[int]) -> str:
        return listed([names[i] for i in numbers])

    every = range(len(signals))
    triggers = [i for i in every if is_label_name(names[i]) or names[i].lower() == "counter"]
    if options.columns is not None or options.every_column:
        triggers = []
    if triggers:
        notes.append(f"left out the trigger channels {labels(triggers)}")
    if broken := [i for i in every if i not in triggers and not np.isfinite(calibrations[i]).all()]:
        notes.append(f"left out {labels(broken)}, whose limits in the header give no calibration")
    by_rate = defaultdict(list)
    for i in every:
        if i not in triggers and i not in broken:
            by_rate[signals[i].sampling_frequency].append(i)
    if not by_rate:
        raise InputError("; ".join(["it holds no signals", *notes]))
    rate_hz = max(by_rate, key=lambda rate: (len(by_rate[rate]), rate))
    if options.rate_hz is not None:
        rate_hz = min(by_rate, key=lambda rate: abs(rate - options.rate_hz))
        if not np.isclose(rate_hz, options.rate_hz):
            raise InputError(f"its signals are at {', '.join(f'{r:g}' for r in by_rate)} Hz only")
    for other in sorted(by_rate.keys() - {rate_hz}):
        notes.append(
            f"left out {labels(by_rate[other])} at {other:g} Hz; --rate {other:g} reads those"
        )
    return by_rate[rate_hz], rate_hz


# BioSemi's Status channel, whose upper bits tell the state of the amplifier.

_NEW_EPOCH = 1 << 16  # high for a while from each start of saving


def pauses(signals: Sequence[Any], rate_hz: float) -> Gaps:
    """Return the pauses that BioSemi's Status signal shows. Their lengths are not stored."""
    for signal in signals:
        if trimmed(signal.label).lower() == "status":
            is_high = signal.digital & _NEW_EPOCH > 0
            rises = np.flatnonzero(is_high[1:] & ~is_high[:-1]) + 1
            # Nobody pauses a rig every second, so more rises are some other maker's codes.
            if len(rises) <= len(is_high) / signal.sampling_frequency:
                return gaps_at(np.ceil(rises * rate_hz / signal.sampling_frequency))
    return Gaps()
