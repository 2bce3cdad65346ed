"""Questions to SpikeGLX's command server, and its answers. None of them changes anything there.

A request is one line. The answer is some lines and then OK, or one line that starts with ERROR.
"""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from io import BufferedIOBase
from typing import NamedTuple

import numpy as np

from streamcpd.samples.montage import UNUSED, Montage, as_serial
from streamcpd.samples.stored import errors_in
from streamcpd.wire.protocol import Block, MessageError

MOST_PROBES, MOST_CHANNELS = 64, 8192  # SpikeGLX runs 40 probes; the widest has 1,540 channels
LONGEST_LINE = 4096
_MOST_LINES = 4 * MOST_CHANNELS + 16  # of a geometry
_MOST_FETCHED_BYTES = 4 << 20  # the server sets that much aside for each fetch
_RATES_HZ = (1.0, 1e6)
_PROBE = 2  # the kind of stream; asking for -2, its filtered copy, would switch that on
_DATA = re.compile(r"BINARY_DATA ([0-9]{1,9}) ([0-9]{1,9}) uint64\(([0-9]{1,19})\)")


class ServerError(Exception):
    """The server said ERROR, and has put that in its operator's log. The connection is sound."""

    @property
    def is_too_late(self) -> bool:
        return "Too late" in str(self)


class Probe(NamedTuple):
    """`layout` is a block without samples. Of the `channels` asked for, the last are sync words."""

    number: int
    layout: Block
    channels: str
    n_sync: int
    most_samples: int


class Commands:
    """Each method raises ServerError; or else MessageError or OSError, which end the connection."""

    def __init__(self, send: Callable[[bytes], object], answers: BufferedIOBase) -> None:
        self._send, self._answers = send, answers
        self._request = ""
        self._has_geometry = True  # since 2023
        self._has_serials = True

    def _damaged(self, problem: str) -> MessageError:
        return MessageError("answer", f"the answer to {self._request.split()[0]} {problem}")

    def _line(self) -> str:
        line = self._answers.readline(LONGEST_LINE + 1)
        if len(line) > LONGEST_LINE:
            raise self._damaged(f"has a line of over {LONGEST_LINE} bytes")
        if not line.endswith(b"\n"):
            raise ConnectionError("it hung up")
        return line.decode(errors="replace").strip()

    def _first_line(self, request: str) -> str:
        self._request = request
        self._send(f"{request}\n".encode())
        line = self._line()
        if line.startswith("ERROR "):
            raise ServerError(line.removeprefix("ERROR ")[:200])
        return line

    def _expect_ok(self) -> None:
        line = self._line()
        if line != "OK":
            raise self._damaged(f"goes on with {line[:40]!r}, and not with OK")

    def _text(self, request: str) -> str:
        line = self._first_line(request)
        self._expect_ok()
        return line

    def _whole(self, request: str, most: int, n_values: int = 1) -> list[int]:
        text = self._text(request)
        words = text.split()
        is_whole = all(re.fullmatch("[0-9]{1,19}", word) for word in words)
        if len(words) != n_values or not is_whole or max(map(int, words)) > most:
            raise self._damaged(f"is {text[:40]!r}, not {n_values} number(s) up to {most:,}")
        return list(map(int, words))

    def _real(self, request: str, least: float, most: float) -> float:
        text = self._text(request)
        with suppress(ValueError):
            value = float(text)
            if least <= value <= most:
                return value
        raise self._damaged(f"is {text[:40]!r}, not a number from {least:g} to {most:g}")

    def is_running(self) -> bool:
        """Ask whether a run is going."""
        return bool(self._whole("ISRUNNING", 1)[0])

    def is_saving(self) -> bool:
        """Ask whether the run is being written to disk."""
        return bool(self._whole("ISSAVING", 1)[0])

    def file_start(self, probe: int) -> int:
        """Ask for the first sample of the file that is being written. It is 0 if not known."""
        return self._whole(f"GETSTREAMFILESTART {_PROBE} {probe}", 1 << 53)[0]

    def run_name(self) -> str:
        """Ask for the run's name."""
        return self._text("GETRUNNAME")

    def n_probes(self) -> int:
        """Ask how many probes there are."""
        return self._whole(f"GETSTREAMNP {_PROBE}", MOST_PROBES)[0]

    def sample_count(self, probe: int) -> int:
        """Ask how many samples a `probe` has given. It is 0 if no run is going."""
        return self._whole(f"GETSTREAMSAMPLECOUNT {_PROBE} {probe}", 1 << 53)[0]

    def probe(self, index: int, stream: str) -> Probe:
        """Ask for the rate, gains and channels of probe `index`, whose blocks go to `stream`."""
        which = f"{_PROBE} {index}"
        n_ap, n_lf, n_sync = self._whole(f"GETSTREAMACQCHANS {which}", MOST_CHANNELS, 3)
        if not n_ap:
            raise self._damaged("lists no AP channel")
        rate_hz = self._real(f"GETSTREAMSAMPLERATE {which}", *_RATES_HZ)
        gains = self.gains(index, range(n_ap))
        layout = Block(
            stream,
            np.empty((0, n_ap), np.int16),
            rate_hz=rate_hz,
            channel_names=[f"AP{channel}" for channel in range(n_ap)],
            montage=self.montage(index, n_ap),
            gains=gains,
        )
        # The LF channels come at the full rate too, which would double the traffic.
        wanted = [*range(n_ap), *range(n_ap + n_lf, n_ap + n_lf + n_sync)] if n_lf else [-1]
        most = _MOST_FETCHED_BYTES // (2 * (n_ap + n_lf + n_sync))
        return Probe(index, layout, "".join(f"{c}#" for c in wanted), n_sync, most)

    def gains(self, probe: int, channels: range) -> np.ndarray:
        """Ask for the microvolts per count of these `channels` of a `probe`."""
        asked = (f"GETSTREAMI16TOVOLTS {_PROBE} {probe} {channel}" for channel in channels)
        volts = [self._real(request, 1e-12, 1) for request in asked]
        return (1e6 * np.array(volts)).astype(np.float32)

    def _serial(self, probe: int) -> str | None:
        """It comes with the probe's type. A server that lacks it is not asked again."""
        if self._has_serials:
            try:
                return as_serial(self._text(f"GETSTREAMSN {_PROBE} {probe}").partition(" ")[0])
            except ServerError:
                self._has_serials = False
        return None

    def montage(self, probe: int, n_channels: int) -> Montage:
        """Ask for the types, units and positions of a `probe`'s channels, and its serial number."""
        plain = Montage(("AP",) * n_channels, ("uV",) * n_channels, serial=self._serial(probe))
        if not self._has_geometry:
            return plain
        try:
            lines = [self._first_line(f"GETGEOMMAP {probe}")]
        except ServerError:
            self._has_geometry = False
            return plain
        while lines[-1] != "OK":
            if len(lines) > _MOST_LINES:
                raise self._damaged(f"has over {_MOST_LINES:,} lines")
            lines.append(self._line())
        values = {key: value for key, _, value in (line.partition("=") for line in lines)}

        def number(key: str) -> float:
            with suppress(KeyError, ValueError):
                value = float(values[key])
                if math.isfinite(value) and abs(value) < 1e6:
                    return value
            raise self._damaged(f"has no number for {key}")

        pitch = number("head_shankPitch")
        positions = tuple(
            (number(f"ch{c}_s") * pitch + number(f"ch{c}_x"), number(f"ch{c}_z"))
            for c in range(n_channels)
        )
        types = tuple(UNUSED if values.get(f"ch{c}_u") == "0" else "AP" for c in range(n_channels))
        return plain._replace(types=types, positions=positions)

    def fetch(self, probe: Probe, first: int, most: int) -> Block:
        """Ask for `most` samples from number `first` on. The block may have fewer, or none."""
        most, n_ap = min(most, probe.most_samples), probe.layout.samples.shape[1]
        line = self._first_line(f"FETCH {_PROBE} {probe.number} {first} {most} {probe.channels}")
        head = _DATA.fullmatch(line)
        if head is None:
            raise self._damaged(f"starts with {line[:40]!r}, and not with BINARY_DATA")
        width, n_samples, start = map(int, head.groups())
        if n_samples > most or start != first:
            raise self._damaged(f"has {n_samples:,} samples from {start:,}, which were not asked")
        if n_samples and width != n_ap + probe.n_sync:  # an empty one counts all channels
            raise self._damaged(f"has {width:,} channels, not {n_ap + probe.n_sync}")
        counts = np.empty((n_samples, n_ap + probe.n_sync), "<i2")
        if n_samples and self._answers.readinto(counts.data.cast("B")) != counts.nbytes:
            raise ConnectionError("it hung up")
        self._expect_ok()
        return probe.layout._replace(
            samples=np.ascontiguousarray(counts[:, :n_ap]),
            first_sample=first,
            errors=errors_in(counts[:, n_ap:]),
        )
