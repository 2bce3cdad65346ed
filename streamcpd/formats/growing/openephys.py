"""One stream of an Open Ephys binary recording: a continuous.dat, and its sample numbers."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.rigs.openephys import INDEX_FILES, streams_in
from streamcpd.formats.files.rigs.openephys_sites import positions_of
from streamcpd.formats.growing.source import (
    Extent,
    Growing,
    as_text,
    channels_of,
    checked_gains,
    checked_rate,
    kind_by_rate,
    read_header,
    read_rows,
    size_of,
)
from streamcpd.samples.positions import as_positions
from streamcpd.wire.protocol import Block, Montage

NAME = re.compile(r"continuous\.dat")
_BLOCK_ROWS = 4096  # the GUI writes whole blocks, but for the last
_END_SECONDS = 5.0  # a share's client may go by sizes that are a second old
_NUMBER = np.dtype("<i8")


class OpenEphysStream(Growing):
    burst_rows, first_rows = _BLOCK_ROWS, 2 * _BLOCK_ROWS

    def __init__(self, path: Path) -> None:
        self.path, recording = path, path.parent.parent.parent
        self.header = read_header(recording / "structure.oebin")
        streams = streams_in(as_text(self.header))
        if (stream := streams.get(path.parent.name)) is None:
            raise InputError(f"structure.oebin does not list {path.parent.name}")
        self._keep, rate_hz = stream.signal_columns(), checked_rate(stream.sample_rate)
        if not self._keep:
            raise InputError("it has only sync channels")
        self._row, self._rows = np.dtype(("<i2", (stream.num_channels,))), -1
        self._index: tuple[Path, int] | None = None
        self._even_since: float | None = None
        self._offered = 0  # rows; they wait for their numbers, unless those lag far behind
        channels = [stream.channels[i] for i in self._keep]
        places = positions_of(stream.as_probe(), recording, lambda f: as_text(read_header(f)), [])
        self.layout = Block(
            "",
            np.empty((0, len(channels)), np.int16),
            rate_hz=rate_hz,
            channel_names=[channel.channel_name for channel in channels],
            montage=Montage(
                units=tuple(channel.units for channel in channels),
                positions=None if places is None else as_positions(places),
            ),
            gains=checked_gains(np.array([channel.bit_volts for channel in channels])),
        )
        is_unique = [each.stream_name for each in streams.values()].count(stream.stream_name) == 1
        name = re.sub("-(AP|LFP)$", "", (is_unique and stream.stream_name) or stream.folder)
        session = recording.parent.parent
        if node := re.fullmatch(r"Record Node (\d+)", session.name):
            name, session = f"{node[1]}.{name}", session.parent
        self.source = name
        self.kind = "aux" if stream.is_auxiliary else kind_by_rate(rate_hz)
        self.label = "/".join(each.name for each in (session, recording.parent, recording))

    def _n_numbers(self) -> int:
        """By the index file's size, since its header lags."""
        for file in [] if self._index else map(self.path.with_name, INDEX_FILES):
            with suppress(FileNotFoundError), file.open("rb") as opened:
                start = opened.read(128)
                if start.startswith(b"\x93NUMPY\x01") and b"'<i8'" in start:
                    self._index = file, 10 + int.from_bytes(start[8:10], "little")
                    break
        if self._index is None:
            return 0
        return max(size_of(self._index[0]) - self._index[1], 0) // _NUMBER.itemsize

    def extent(self, now: float) -> Extent:
        rows, n_numbers = size_of(self.path) // self._row.itemsize, self._n_numbers()
        is_closed = self._has_ended(rows, n_numbers, now)
        is_index_coming = self._index is not None and rows - n_numbers <= 2 * _BLOCK_ROWS
        self._offered = min(rows, max(n_numbers, self._offered)) if is_index_coming else rows
        return Extent(self._offered, is_closed)

    def _has_ended(self, rows: int, n_numbers: int, now: float) -> bool:
        """While the GUI records, the index is over a block ahead of the data."""
        is_even, self._rows = rows == n_numbers == self._rows, rows
        if not is_even:
            self._even_since = None
            return False
        if self._even_since is None:
            self._even_since = now
        return rows % _BLOCK_ROWS > 0 or now - self._even_since >= _END_SECONDS

    def _numbers(self, start: int, stop: int) -> np.ndarray:
        """Beyond the index's end they are counted on."""
        if not (known := min(self._n_numbers(), stop)) or self._index is None:
            return np.arange(start, stop)
        first = min(start, known - 1)
        numbers = read_rows(self._index[0], _NUMBER, first, known, self._index[1])
        further = np.arange(max(start, known), stop) - (known - 1) + numbers[-1]
        return np.concatenate([numbers[start - first :], further])

    def number(self, row: int) -> int:
        return int(self._numbers(row, row + 1)[0])

    def read(self, start: int, stop: int) -> list[Block]:
        counts = read_rows(self.path, self._row, start, stop)
        return self.numbered(channels_of(counts, self._keep), self._numbers(start, stop))
