"""Intan's amplifier.dat on its own. neo needs a file for each type of signal in the header.

RHX has an option to append the auxiliary inputs to each row of that file, and info.rhd does not
tell of it.
"""

import re
from pathlib import Path

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.clock import Clock, gaps_in_count
from streamcpd.formats.files.recording import ReadOptions, Recording, choose
from streamcpd.formats.files.rigs.counts import calibrated, int16_rows
from streamcpd.formats.files.rigs.intan_header import MICROVOLTS, NUMBER, Header, header_in

_FILES = ("info.rhd", "amplifier.dat", "time.dat")
_STREAM = "RHD2000 amplifier channel"  # as neo calls it
_OPTION = re.compile(rb'SaveAuxInWithAmplifierWaveforms="(true|false)"', re.IGNORECASE)
_MOST_SETTINGS_BYTES = 1 << 20  # the general ones come first


def may_read(file: Path) -> bool:
    if file.name not in _FILES or not all(file.with_name(name).is_file() for name in _FILES):
        return False
    return not (file.suffix == ".dat" and file.with_suffix(".xml").exists())  # NeuroScope's layout


def may_be_wide(file: Path) -> bool:
    return _may_hold_auxiliary(file.parent, header_in(file.with_name("info.rhd")))


def _may_hold_auxiliary(folder: Path, header: Header) -> bool:
    return header.n_auxiliary > 0 and not (folder / "auxiliary.dat").exists()


def amplifier_width(folder: Path, header: Header) -> int:
    """The values in a row of amplifier.dat. The amplifier channels come first."""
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
        n_samples=data.count,
        n_channels=n_channels,
        read_blocks=calibrated(data, keep, gains, keep_padding=options.keep_padding),
        rate_hz=header.rate_hz,
        channel_names=header.names,
        notes=notes,
        units=["uV"] * n_channels,
        dataset=_STREAM,
        clock=Clock(gaps=gaps_in_count(numbers, rate_hz), origin=int(numbers[0]) / rate_hz),
    )
