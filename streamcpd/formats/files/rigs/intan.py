"""Intan's RHD and RHS headers, and an amplifier.dat on its own."""

import re
import struct
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.clock import Clock, gaps_in_count
from streamcpd.formats.files.recording import ReadOptions, Recording, choose
from streamcpd.formats.files.rigs.counts import calibrated, int16_rows
from streamcpd.samples.montage import Montage

# The header of Intan's RHD and RHS files, as Intan's notes on the two formats lay it out.
#
# neo reads these files once they are finished, and refuses one that ends inside a block.

MICROVOLTS = 0.195  # a step of an amplifier channel
NUMBER = np.dtype("<i4")  # of a sample
_MOST_BYTES = 1 << 20  # 1,024 channels take 60 kB
_RHD, _RHS = 0xC6912702, 0xD69127AC
_AMPLIFIER, _AUXILIARY, _SUPPLY, _ANALOG_IN = range(4)
_NULL_TEXT = 0xFFFFFFFF
_LONGEST_TEXT = 1 << 16  # bytes


class Header(NamedTuple):
    """`block` has the fields `numbers` (samples), and `counts` (amplifier channels, samples)."""

    content: bytes
    rate_hz: float
    native_names: list[str]
    names: list[str]
    block: np.dtype
    n_auxiliary: int

    @property
    def size(self) -> int:
        return len(self.content)


class _Fields:
    def __init__(self, content: bytes) -> None:
        self._content, self.at = content, 0

    def take(self, layout: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(f"<{layout}", self._content, self.at)
        except struct.error:
            raise InputError("its header is cut short") from None
        self.at += struct.calcsize(f"<{layout}")
        return values

    def text(self) -> str:
        if (size := self.take("I")[0]) == _NULL_TEXT:
            return ""
        if size > _LONGEST_TEXT:
            raise InputError(f"its header has a text of {size:,} bytes")
        return str(self.take(f"{size}s")[0].decode("utf-16-le", "replace"))

    def count(self) -> int:
        if (n := int(self.take("h")[0])) < 0:
            raise InputError(f"its header has a count of {n}")
        return n


def header_in(path: Path) -> Header:
    """Return the header at the start of an RHD or RHS file."""
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES)
    fields = _Fields(content)
    magic, major, minor, rate_hz = fields.take("Ihhf")
    if magic not in (_RHD, _RHS):
        raise InputError("it does not start as Intan's files do")
    is_rhs, version = magic == _RHS, (major, minor)
    fields.take("60x" if is_rhs else "36x")  # the settings of filters and stimulators
    for _ in range(3):  # notes
        fields.text()
    # For RHS whether DC values are saved, and for RHD the number of thermometers.
    extra = fields.count() if is_rhs or version >= (1, 1) else 0
    if is_rhs or version >= (1, 3):
        fields.take("h")  # the board
    if is_rhs or version >= (2, 0):
        fields.text()  # the reference
    channels = _enabled_channels(fields, is_rhs)
    amplifiers = [(native, custom) for kind, native, custom in channels if kind == _AMPLIFIER]
    if not amplifiers:
        raise InputError("it has no amplifier channels")
    n, counts = 128 if is_rhs or major >= 2 else 60, Counter(kind for kind, _, _ in channels)
    digital = (5, 6) if is_rhs else (4, 5)  # all inputs share one word, and so do all outputs
    words = n * (counts[_ANALOG_IN] + sum(counts[kind] > 0 for kind in digital))
    if is_rhs:  # DC values, stimuli and analog outputs
        words += n * (len(amplifiers) * (2 if extra else 1) + counts[4])
    else:
        words += n // 4 * counts[_AUXILIARY] + counts[_SUPPLY] + extra
    block = [("numbers", "<i4", n), ("counts", "<u2", (len(amplifiers), n)), ("rest", "<u2", words)]
    names = [custom or native for native, custom in amplifiers]
    natives = [native for native, _ in amplifiers]
    n_auxiliary = 0 if is_rhs else counts[_AUXILIARY]
    return Header(content[: fields.at], rate_hz, natives, names, np.dtype(block), n_auxiliary)


def _enabled_channels(fields: _Fields, is_rhs: bool) -> list[tuple[int, str, str]]:
    """Each one's kind of signal, the board's name for it, and the user's."""
    channels = []
    for _ in range(fields.count()):
        fields.text(), fields.text()  # the port's name and letter
        is_enabled, n_channels, _ = fields.count(), fields.count(), fields.count()
        for _ in range(n_channels if is_enabled else 0):
            native, custom = fields.text(), fields.text()
            kind, is_saved = fields.take("4xhh22x" if is_rhs else "4xhh20x")
            if not 0 <= kind <= 6:
                raise InputError(f"its header has a signal of the unknown type {kind}")
            if is_saved:
                channels.append((kind, native, custom))
    return channels


# Intan's amplifier.dat on its own. neo needs a file for each type of signal in the header.
#
# RHX has an option to append the auxiliary inputs to each row of that file, and info.rhd does not
# tell of it.

_FILES = ("info.rhd", "amplifier.dat", "time.dat")
_STREAM = "RHD2000 amplifier channel"  # as neo calls it
_OPTION = re.compile(rb'SaveAuxInWithAmplifierWaveforms="(true|false)"', re.IGNORECASE)
_MOST_SETTINGS_BYTES = 1 << 20  # the general ones come first


def may_read(file: Path) -> bool:
    """Return whether a file is one of those that Intan saves for each type of signal."""
    if file.name not in _FILES or not all(file.with_name(name).is_file() for name in _FILES):
        return False
    return not (file.suffix == ".dat" and file.with_suffix(".xml").exists())  # NeuroScope's layout


def may_be_wide(file: Path) -> bool:
    """Return whether its amplifier.dat may hold the auxiliary inputs too."""
    return _may_hold_auxiliary(file.parent, header_in(file.with_name("info.rhd")))


def _may_hold_auxiliary(folder: Path, header: Header) -> bool:
    return header.n_auxiliary > 0 and not (folder / "auxiliary.dat").exists()


def amplifier_width(folder: Path, header: Header) -> int:
    """Return the number of values in a row of amplifier.dat. The amplifiers' come first."""
    narrow, wide = len(header.names), len(header.names) + header.n_auxiliary
    if not _may_hold_auxiliary(folder, header):
        return narrow
    if (settings := folder / "settings.xml").is_file():
        with settings.open("rb") as file:
            if option := _OPTION.search(file.read(_MOST_SETTINGS_BYTES)):
                return wide if option[1].lower() == b"true" else narrow
    # RHX always writes its settings, so this is a partial copy, whose files have stopped growing.
    n_values = (folder / "amplifier.dat").stat().st_size // 2
    n_samples = (folder / "time.dat").stat().st_size // NUMBER.itemsize
    return min(narrow, wide, key=lambda width: abs(n_values - width * n_samples))


def read(path: Path, options: ReadOptions) -> Recording:
    """Open Intan's amplifier.dat as a recording. Raises InputError if it cannot be read."""
    header, notes = header_in(path.with_name("info.rhd")), list[str]()
    choose({_STREAM: None}, options.dataset, "streams", {_STREAM: "0"})
    width, n_channels = amplifier_width(path.parent, header), len(header.names)
    if width > n_channels:
        notes.append(f"left out the {header.n_auxiliary} auxiliary inputs in amplifier.dat")
    data = int16_rows(path.with_name("amplifier.dat"), width, notes)
    count = path.with_name("time.dat").stat().st_size // NUMBER.itemsize
    if not count:
        raise InputError("its time.dat is empty")
    numbers = np.memmap(path.with_name("time.dat"), NUMBER, "r", shape=(count,))[: data.count]
    keep, gains = list(range(n_channels)), np.full(n_channels, MICROVOLTS)
    rate_hz = header.rate_hz or np.nan
    return Recording(
        path=path,
        n_channels=n_channels,
        rows=calibrated(data, keep, gains, keep_padding=options.keep_padding),
        rate_hz=header.rate_hz,
        montage=Montage(names=header.names, units=["uV"] * n_channels),
        notes=notes,
        dataset=_STREAM,
        clock=Clock(gaps=gaps_in_count(numbers, rate_hz), origin=int(numbers[0]) / rate_hz),
    )
