"""A file's rows as a monitor counts them, and the way back to the rig's samples and seconds."""

from itertools import pairwise

import numpy as np

from streamcpd.faults.fault import Event
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.signals.past import STRETCH_FRAMES
from streamcpd.faults.spans import joined
from streamcpd.formats.files.recording import OnProgress, Recording
from streamcpd.formats.files.trimming import unobserved_spans
from streamcpd.samples.stored import errors_in
from streamcpd.samples.timeline import Span, Timeline

_MOST_READ, _MOST_MAPPED = 1 << 22, 1 << 27  # values at a time; mapped ones are not copied


class FileTimeline(Timeline):
    """A monitor's positions count the samples that were lost too, which a file's rows do not."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self._rate_hz = recording, recording.rate_hz or 0
        self._gaps = gaps = recording.clock.gaps.within(recording.first_row, recording.n_samples)
        self._lost = np.round(gaps.seconds * gaps.is_loss * self._rate_hz).astype(np.int64)
        self._total = np.concatenate([[0], np.cumsum(self._lost)])
        self._lost_from = gaps.rows + self._total[:-1]
        self._unobserved = unobserved_spans(recording)
        self.length = recording.n_samples + int(self._total[-1])

    def events(self, monitor: FaultMonitor, on_progress: OnProgress) -> list[Event]:
        """Give a monitor all the samples, with their losses and pauses, and return its events."""
        gaps, edges = self._gaps, np.ravel(self._unobserved).astype(np.int64)
        lost = dict(zip(gaps.rows.tolist(), self._lost.tolist(), strict=True))
        paused = set(gaps.rows[~gaps.is_loss].tolist())
        cuts, events, row = np.union1d(gaps.rows, edges), [], 0
        for block in self._recording.stored_blocks(self._bin_rows(monitor), on_progress):
            first, last = np.searchsorted(cuts, [row + 1, row + len(block)])
            for start, stop in pairwise([0, *(cuts[first:last] - row), len(block)]):
                part = block[start:stop]
                if np.searchsorted(edges, row, "right") % 2:
                    monitor.skip(lost.get(row, 0) + len(part))
                else:
                    if row in paused:
                        monitor.skip(0)
                    monitor.lose(lost.get(row, 0))
                    errors = None if part.sync is None else errors_in(part.sync)
                    events += monitor.push(part, errors)
                row += len(part)
        return events + monitor.finish()

    def _bin_rows(self, monitor: FaultMonitor) -> int:
        """A monitor is quickest on whole stretches of frames, so it gets those if they fit."""
        stretch = STRETCH_FRAMES * monitor.rig.frame_samples
        most = _MOST_MAPPED if self._recording.rows.mapped else _MOST_READ
        fits = stretch * self._recording.n_channels <= most
        return stretch if fits else monitor.rig.frame_samples

    def positions(self) -> list[int]:
        """Return the position of each row."""
        rows = np.arange(self._recording.n_samples)
        return list((rows + self._total[np.searchsorted(self._gaps.rows, rows, "right")]).tolist())

    def _row(self, position: int) -> tuple[int, int]:
        """The last row up to a position, and the samples from there to it."""
        n_gaps = int(np.searchsorted(self._lost_from, position, "right"))
        row = position - int(self._total[n_gaps])
        if n_gaps and row < self._gaps.rows[n_gaps - 1]:
            row = int(self._gaps.rows[n_gaps - 1]) - 1
            return row, position - int(self._lost_from[n_gaps - 1]) + 1
        within = min(row, self._recording.n_samples - 1)
        return within, row - within

    def number(self, position: int) -> int:
        recording, (row, further) = self._recording, self._row(position)
        number = recording.sample_number(row) + further
        if further and row + 1 < recording.n_samples:  # most files have no numbers for the lost
            number = min(number, recording.sample_number(row + 1))
        return round(number * recording.rig_samples_per_row)

    def seconds(self, position: int) -> float | None:
        row, further = self._row(position)
        if not self._rate_hz or (seconds := self._recording.seconds(row)) is None:
            return None
        return round(seconds + further / self._rate_hz, 9)

    def stop(self, position: float) -> float:
        """What ends at a pause ends before it, and not after."""
        if position and (last := self.seconds(int(position) - 1)) is not None:
            return round(last + 1 / self._rate_hz, 9)
        return self.start(position)

    def pauses(self) -> list[Span]:
        is_pause = ~self._gaps.is_loss & (self._gaps.seconds > 0)
        return joined((self.stop(at), self.start(at)) for at in self._lost_from[is_pause])
