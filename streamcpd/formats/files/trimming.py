"""Leaves out the rows that are no data, or not wanted. The rest keep their numbers and times."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.clock import Span
from streamcpd.formats.files.recording import Recording, Rows
from streamcpd.text.words import parse_duration

_LEAST_PADDING = 12  # values, in three rows or more
_BESIDE = 200  # rows next to the padding, in none of which all may be zero
_STEP_VALUES = 1 << 20


def cropped(recording: Recording, start: int, stop: int) -> Recording:
    """Return the rows from `start` up to `stop`, which keep their numbers and times."""
    if (start, stop) == (0, recording.n_samples):
        return recording
    return replace(
        recording,
        rows=recording.rows.between(start, stop),
        first_sample=recording.sample_number(start),
        numbering=lambda row: recording.sample_number(start + row),
        first_row=recording.first_row + start,
    )


def merged(spans: Iterable[Span], n_rows: int) -> list[Span]:
    """Return the spans in order, apart from each other, and within `n_rows`."""
    result: list[Span] = []
    for start, stop in sorted((max(a, 0), min(b, n_rows)) for a, b in spans):
        if start < stop:
            if result and start <= result[-1][1]:
                start, stop = result[-1][0], max(stop, result.pop()[1])
            result.append((start, stop))
    return result


def unobserved_spans(recording: Recording) -> list[Span]:
    """Return the spans that the file marks as no data, among the rows that are left."""
    first = recording.first_row
    spans = ((start - first, stop - first) for start, stop in recording.clock.unobserved)
    return merged(spans, recording.n_samples)


def without_filler(recording: Recording, spans: Iterable[Span], why: str) -> Recording:
    """Return the recording without these spans of rows.

    Spans at the ends are cut off. Those inside become NaN, which counts as no sample.
    """
    n = recording.n_samples
    spans = merged(spans, n)
    if not spans:
        return recording
    shown = ", ".join(_describe(recording, *span) for span in spans[:5])
    more = f" and {len(spans) - 5} more" if len(spans) > 5 else ""
    recording.notes.append(f"left out {shown}{more}: {why}; --keep-padding keeps that")
    start = spans.pop(0)[1] if spans[0][0] == 0 else 0
    stop = spans.pop()[0] if spans and spans[-1][1] == n else n
    if spans:
        rows, firsts, lasts = recording.rows, *zip(*spans, strict=True)

        def read(low: int, high: int) -> np.ndarray:
            block = rows.read(low, high)
            block = block.astype(np.result_type(block, np.float32))
            for first, last in spans[bisect_right(lasts, low) : bisect_left(firsts, high)]:
                block[max(first - low, 0) : max(last - low, 0)] = np.nan
            return block

        recording = replace(recording, rows=Rows(n, read))
    return cropped(recording, start, max(start, stop))


def _describe(recording: Recording, start: int, stop: int) -> str:
    first, last = recording.seconds(start), recording.seconds(stop - 1)
    return f"rows {start} to {stop - 1}" if first is None else f"{first:g} to {last:g} s"


def without_zero_ends(recording: Recording) -> Recording:
    """Return it without rows of zeros at its ends, such as the unused part of a buffer.

    Sparse counts have empty rows anywhere, and keep them.
    """
    n, width, read = recording.n_samples, recording.n_channels, recording.rows.read
    spans = []
    for at_end in False, True:
        count, step = 0, 1
        while count < n:
            size = min(step, n - count)
            block = read(n - count - size, n - count)[::-1] if at_end else read(count, count + size)
            filled = np.flatnonzero(block.any(axis=1))
            count += int(filled[0]) if len(filled) else size
            if len(filled):
                break
            step = max(min(8 * step, _STEP_VALUES // width), 1)
        if count < n and count >= 3 and count * width >= _LEAST_PADDING:
            size = min(_BESIDE, n - count, max(_STEP_VALUES // width, 3))
            beside = read(n - count - size, n - count) if at_end else read(count, count + size)
            if size >= 3 and beside.any(axis=1).all():
                spans.append((n - count, n) if at_end else (0, count))
    return without_filler(recording, spans, "all zero, so padding or a dead rig")


def between(recording: Recording, start: int | str | None, stop: int | str | None) -> Recording:
    """Return the part from `start` to `stop`, which are samples or times such as "1.5s"."""
    first = 0 if start is None else max(_row_at(recording, start, "--start"), 0)
    last = recording.n_samples if stop is None else _row_at(recording, stop, "--stop")
    if first >= min(last, recording.n_samples):
        whole = _describe(recording, 0, recording.n_samples)
        raise InputError(f"--start and --stop leave no samples; it holds {whole}")
    if last > recording.n_samples:
        recording.notes.append("it ends before --stop")
    return cropped(recording, first, min(last, recording.n_samples))


def _row_at(recording: Recording, place: int | str, flag: str) -> int:
    """Both samples and times count from the start of the file."""
    if str(place).strip().isdecimal():
        return int(place) - recording.first_row
    try:
        seconds = parse_duration(str(place), may_be_zero=True)
    except InputError:
        raise InputError(
            f"{flag} takes samples, as 3000, or a time, as 1.5s; not {place!r}"
        ) from None
    if recording.rate_hz is None:
        raise InputError(f"{flag} {place} needs the sample rate; give --rate, or count in samples")
    return row_at(recording, seconds)


def row_at(recording: Recording, seconds: float) -> int:
    """Return the first row at or after a time. Beyond the recording's end, more than it has."""
    n, step = recording.n_samples, 1 / (recording.rate_hz or 1)
    wanted = seconds - 1e-3 * step
    row = bisect_left(range(n), wanted, key=lambda row: recording.seconds(row) or 0)
    is_beyond = row == n > 0 and wanted > (recording.seconds(n - 1) or 0) + step
    return row + 1 if is_beyond else row
