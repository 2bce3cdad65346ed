"""The amplifier channels of Intan's three forms: blocks behind a header, with a new file each
minute; a file for each type of signal; and a file for each channel."""

import re
from pathlib import Path

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.rigs.intan import amplifier_width
from streamcpd.formats.files.rigs.intan_header import MICROVOLTS, NUMBER, header_in
from streamcpd.formats.growing.source import (
    Extent,
    Growing,
    checked_rate,
    kind_by_rate,
    read_rows,
    size_of,
)
from streamcpd.wire.protocol import Block, Montage

BLOCKS_NAME = re.compile(r"(?!info\.).*\.rh[ds]")
FOLDER_NAME = re.compile(r"time\.dat")
WRAP = 1 << 32  # of the sample numbers: 40 hours at 30 kHz
# RHX's buffers, at its default WriteToDiskLatency.
_BUFFER_BYTES, _CHANNEL_BUFFER_ROWS = 1 << 18, 1 << 15


class _Intan(Growing):
    source = "intan"

    def __init__(self, path: Path, header_file: Path, label: str) -> None:
        self._header = header = header_in(header_file)
        self.path, self.label, self.header = path, label, header.content
        self.kind, width = kind_by_rate(checked_rate(header.rate_hz)), len(header.names)
        self.layout = Block(
            "",
            np.empty((0, width), np.int16),
            rate_hz=header.rate_hz,
            channel_names=header.names,
            montage=Montage(units=("uV",) * width),
            gains=np.full(width, MICROVOLTS, np.float32),
        )

    def _stored_numbers(self, start: int, stop: int) -> np.ndarray:
        raise NotImplementedError

    def _unwrapped(self, stored: np.ndarray, start: int) -> np.ndarray:
        due = int(self._stored_numbers(0, 1)[0]) + start + np.arange(len(stored))
        return np.asarray(due + (stored - due + WRAP // 2) % WRAP - WRAP // 2)

    def number(self, row: int) -> int:
        return int(self._unwrapped(self._stored_numbers(row, row + 1), row)[0])


class IntanBlocks(_Intan):
    is_part = True

    def __init__(self, path: Path) -> None:
        super().__init__(path, path, path.stem)
        self._block_rows = self._header.block["numbers"].shape[0]
        n_blocks = -(-_BUFFER_BYTES // self._header.block.itemsize)
        self.burst_rows = self.first_rows = n_blocks * self._block_rows

    def extent(self, now: float) -> Extent:
        n_blocks = max(size_of(self.path) - self._header.size, 0) // self._header.block.itemsize
        return Extent(n_blocks * self._block_rows)

    def _blocks(self, start: int, stop: int) -> tuple[np.ndarray, slice]:
        first, last = start // self._block_rows, -(-stop // self._block_rows)
        blocks = read_rows(self.path, self._header.block, first, last, self._header.size)
        return blocks, slice(start - first * self._block_rows, stop - first * self._block_rows)

    def _stored_numbers(self, start: int, stop: int) -> np.ndarray:
        blocks, rows = self._blocks(start, stop)
        return np.asarray(blocks["numbers"].ravel()[rows])

    def read(self, start: int, stop: int) -> list[Block]:
        blocks, rows = self._blocks(start, stop)
        counts = blocks["counts"].transpose(0, 2, 1).reshape(-1, len(self._header.names))[rows]
        numbers = self._unwrapped(blocks["numbers"].ravel()[rows], start)
        return self.numbered((counts ^ np.uint16(0x8000)).view(np.int16), numbers)


class IntanFolder(_Intan):
    def __init__(self, path: Path) -> None:
        headers = [file for file in map(path.with_name, ("info.rhd", "info.rhs")) if file.is_file()]
        if not headers:
            raise InputError("there is no info.rhd or info.rhs for it")
        super().__init__(path, headers[0], path.parent.name)
        self._files, names = [path.with_name("amplifier.dat")], self._header.native_names
        if self._files[0].is_file():
            width = amplifier_width(path.parent, self._header)
        else:
            width = 1
            if not all(re.fullmatch(r"[\w-]{1,32}", name) for name in names):
                raise InputError("there is no amplifier.dat for it")
            self._files = [path.with_name(f"amp-{name}.dat") for name in names]
            if absent := [file.name for file in self._files if not file.is_file()]:
                raise InputError(f"there is neither amplifier.dat nor {absent[0]} for it")
        self._row = np.dtype(("<i2", (width,)))
        is_by_channel = self._files[0].name != "amplifier.dat"
        self.burst_rows = (
            _CHANNEL_BUFFER_ROWS if is_by_channel else _BUFFER_BYTES // self._row.itemsize
        )
        self.first_rows = max(self.burst_rows, _BUFFER_BYTES // NUMBER.itemsize)

    def extent(self, now: float) -> Extent:
        """Only the first numbers are awaited, since time.dat lags far behind the samples."""
        rows = min(map(size_of, self._files)) // self._row.itemsize
        return Extent(rows if size_of(self.path) >= NUMBER.itemsize else 0)

    def _stored_numbers(self, start: int, stop: int) -> np.ndarray:
        """Beyond the end of time.dat they are counted on."""
        known = max(min(size_of(self.path) // NUMBER.itemsize, stop), 1)
        first = min(start, known - 1)
        numbers = read_rows(self.path, NUMBER, first, known)
        further = np.arange(max(start, known), stop) - (known - 1) + numbers[-1]
        return np.concatenate([numbers[start - first :], further])

    def read(self, start: int, stop: int) -> list[Block]:
        counts = np.hstack([read_rows(file, self._row, start, stop) for file in self._files])
        counts = np.ascontiguousarray(counts[:, : len(self._header.names)])  # no auxiliary inputs
        return self.numbered(counts, self._unwrapped(self._stored_numbers(start, stop), start))
