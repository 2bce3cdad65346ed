"""The files that SpikeGLX, Open Ephys and Intan are still writing."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.decoding import decoded
from streamcpd.formats.files.rigs.intan import MICROVOLTS, NUMBER, amplifier_width, header_in
from streamcpd.formats.files.rigs.neuropixels import probe_montage
from streamcpd.formats.files.rigs.openephys import INDEX_FILES, streams_in
from streamcpd.formats.files.rigs.spikeglx import NEURAL, Meta, ap_meta_of, layout_of
from streamcpd.formats.growing.source import (
    LARGEST_NUMBER,
    Extent,
    Growing,
    NoSamplesError,
    channels_of,
    checked_gains,
    checked_rate,
    kind_by_rate,
    read_header,
    read_rows,
    size_of,
)
from streamcpd.samples.montage import Montage
from streamcpd.samples.stored import errors_in
from streamcpd.wire.protocol import Block

# CatGT's output, with `_tcat`, is no new recording.
_SPIKEGLX_NAME = re.compile(r"(.*)(?<!_tcat)\.(?:(imec\d*)\.(?:ap|lf)|(nidq)|(obx\d*)\.obx)\.bin")


class SpikeGlxFile(Growing):
    """A SpikeGLX .bin. Its .meta is written anew with the first samples, and at the end."""

    def __init__(self, path: Path) -> None:
        name = _SPIKEGLX_NAME.fullmatch(path.name)
        assert name is not None
        self.path, self.label, self.source = path, name[1], name[2] or name[3] or name[4]
        self.header, meta = self._meta()
        beside = ap_meta_of(path)
        self._columns = columns = layout_of(meta, lambda: Meta.of(decoded(read_header(beside))))
        if not columns.keep:
            raise InputError("it has only sync and digital channels")
        rate_hz = checked_rate(float(meta[columns.rate_key]))
        self._row, self._size = np.dtype(("<i2", (columns.width,))), -1
        # Older versions give it only at the end, so a second of samples is taken without it.
        is_awaited = "firstSample" not in meta and "fileSizeBytes" not in meta
        if is_awaited and size_of(path) < rate_hz * self._row.itemsize:
            raise NoSamplesError("it holds next to no samples")
        self._first = int(meta.get("firstSample") or 0)
        if not 0 <= self._first < LARGEST_NUMBER:
            raise InputError("its firstSample is damaged")
        if "LF" in columns.groups:
            self.kind = "lf"
        else:
            self.kind = kind_by_rate(rate_hz) if NEURAL & columns.groups else "aux"
        gains = columns.gains
        self.layout = Block(
            "",
            np.empty((0, len(columns.keep)), np.int16),
            rate_hz=rate_hz,
            channel_names=columns.montage.names,
            montage=columns.montage._replace(names=None),
            gains=checked_gains(np.ones(len(columns.keep)) if gains is None else gains),
        )

    def _meta(self) -> tuple[bytes, Meta]:
        content = read_header(self.path.with_suffix(".meta"))
        if not content.endswith(b"\n"):
            raise InputError("its .meta is empty, or ends inside a line")
        return content, Meta.of(decoded(content))

    def extent(self, now: float) -> Extent:
        size, is_closed = size_of(self.path), False
        if size == self._size:
            with suppress(InputError, ValueError):  # the key comes just before the last samples
                is_closed = size >= int(self._meta()[1]["fileSizeBytes"])
        self._size = size
        return Extent(size // self._row.itemsize, is_closed)

    def number(self, row: int) -> int:
        return self._first + row

    def read(self, start: int, stop: int) -> list[Block]:
        counts = read_rows(self.path, self._row, start, stop)
        block = self.layout._replace(
            samples=channels_of(counts, self._columns.keep),
            first_sample=self._first + start,
            errors=errors_in(counts[:, self._columns.sync]),
        )
        return [block]


_OPEN_EPHYS_NAME = re.compile(r"continuous\.dat")
_BLOCK_ROWS = 4096  # the GUI writes whole blocks, but for the last
_END_SECONDS = 5.0  # a share's client may go by sizes that are a second old
_NUMBER = np.dtype("<i8")


class OpenEphysStream(Growing):
    """One stream of Open Ephys's binary format: a continuous.dat, and its sample numbers."""

    burst_rows, first_rows = _BLOCK_ROWS, 2 * _BLOCK_ROWS

    def __init__(self, path: Path) -> None:
        self.path, recording = path, path.parent.parent.parent
        self.header = read_header(recording / "structure.oebin")
        streams = streams_in(decoded(self.header))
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
        probe = probe_montage(stream.as_probe(), recording, lambda f: decoded(read_header(f)), [])
        self.layout = Block(
            "",
            np.empty((0, len(channels)), np.int16),
            rate_hz=rate_hz,
            channel_names=[channel.channel_name for channel in channels],
            montage=probe._replace(units=[channel.units for channel in channels]),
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

    def _find_index(self) -> tuple[Path, int] | None:
        """The file of sample numbers, and the size of its header."""
        for file in map(self.path.with_name, INDEX_FILES):
            with suppress(FileNotFoundError), file.open("rb") as opened:
                start = opened.read(128)
                if start.startswith(b"\x93NUMPY\x01") and b"'<i8'" in start:
                    return file, 10 + int.from_bytes(start[8:10], "little")
        return None

    def _n_numbers(self) -> int:
        """By the index file's size, since its header lags."""
        self._index = self._index or self._find_index()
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


# The amplifier channels of Intan's three forms: blocks behind a header, with a new file each
# minute; a file for each type of signal; and a file for each channel.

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
    """An .rhd or .rhs file, which has blocks of samples behind a header."""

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
    """A folder in which Intan writes a file for each type of signal, or for each channel."""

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


# Which files are those of a rig, by their names.

_OPENERS: dict[Callable[[str], object], Callable[[Path], Growing]] = {
    _SPIKEGLX_NAME.fullmatch: SpikeGlxFile,
    _OPEN_EPHYS_NAME.fullmatch: OpenEphysStream,
    BLOCKS_NAME.fullmatch: IntanBlocks,
    FOLDER_NAME.fullmatch: IntanFolder,
}


def is_growing(name: str) -> bool:
    """Return whether a file of this name holds the samples of a recording, or their numbers."""
    return name.endswith((".bin", ".dat", ".rhd", ".rhs")) and any(fits(name) for fits in _OPENERS)


def open_growing(path: Path) -> Growing:
    """Raises OSError or InputError, both of which may pass as the rig writes on."""
    try:
        recording = next(opener for fits, opener in _OPENERS.items() if fits(path.name))(path)
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"its header is damaged: {error}") from error
    if not recording.extent(0).rows:
        raise NoSamplesError("it holds no samples", recording.seconds_of(recording.first_rows))
    return recording
