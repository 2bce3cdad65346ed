"""Sends records to a daemon."""

import json
import logging
import math
import weakref
from collections.abc import Sequence
from time import monotonic, time_ns
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import zmq

from streamcpd.client.link import Link
from streamcpd.errors import InputError
from streamcpd.samples.montage import as_positions
from streamcpd.wire import protocol
from streamcpd.wire.sockets import KeyFile

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

log = logging.getLogger("streamcpd.client")

_MESSAGE_BYTES = 1 << 20
_ABSENT_LINGER_SECONDS = 1.0
_LONGEST_TIMEOUT = 2_000_000  # ZeroMQ keeps it in 32 bits of milliseconds


def _flush_and_close(link: Link, timeout: float) -> bool:
    delivered = link.close(timeout if link.connected() else _ABSENT_LINGER_SECONDS)
    if not delivered:
        log.warning("records are lost: no daemon at %s took them in time", link.endpoint)
    return delivered


class Producer:
    """Sends records to the daemon's input.

    >>> with Producer("tcp://127.0.0.1:5570", stream="probe") as producer:  # doctest: +SKIP
    ...     producer.send(np.zeros((100, 32)))

    `rate_hz` and `channel_names` carry through to features and alarms. `channel_types`, `units`,
    `positions` and `voxel_mm` serve the checks for faults, as in `check`. With the
    `serial_number` of a probe, its history follows it to any stream. A `patient` producer,
    such as one that reads a file, is slowed to the daemon's pace in place of having tests skipped.
    `timeout` is the longest wait for the daemon, in seconds. For an encrypted input, `key` is this
    client's .key_secret file and `server_key` the daemon's .key file.

    With `block=False` it never waits, which suits an acquisition loop: once 1,000 messages are
    queued, further records are dropped. `dropped` counts them, and the daemon sees a gap.

    Queued records are flushed on `close`, and also when the program ends.
    """

    def __init__(
        self,
        endpoint: str,
        stream: str = protocol.DEFAULT_STREAM,
        *,
        rate_hz: float | None = None,
        channel_names: Sequence[str] | None = None,
        channel_types: Sequence[str] | None = None,
        units: Sequence[str] | None = None,
        positions: "ArrayLike | None" = None,
        voxel_mm: Sequence[float] | None = None,
        serial_number: str | None = None,
        patient: bool = False,
        timeout: float = 30.0,
        block: bool = True,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
    ) -> None:
        try:
            protocol.check_stream_name(stream)
            protocol.check_serial_number(None if serial_number is None else str(serial_number))
        except ValueError as error:
            raise InputError(str(error)) from None
        if rate_hz is not None and not 0 < rate_hz < math.inf:
            raise InputError(f"rate_hz must be above 0, not {rate_hz}")
        if not 0 <= timeout <= _LONGEST_TIMEOUT:
            raise InputError(f"timeout must be from 0 to {_LONGEST_TIMEOUT} seconds, not {timeout}")
        self._stream = stream.encode()
        self._header: dict[str, Any] = {}
        if rate_hz is not None:
            self._header["rate_hz"] = float(rate_hz)
        texts = {"channel_names": channel_names, "channel_types": channel_types, "units": units}
        self._header |= {k: list(map(str, each)) for k, each in texts.items() if each is not None}
        if positions is not None:
            try:
                self._header["positions"] = as_positions(positions)
            except ValueError as error:
                raise InputError(str(error)) from None
        if voxel_mm is not None:
            self._header["voxel_mm"] = np.asarray(voxel_mm, float).tolist()
        if serial_number is not None:
            self._header["serial_number"] = str(serial_number)
        self._sender = {"sender": time_ns()} if patient else {}
        if patient:
            self._header |= {"patient": True, **self._sender}
        if patient and not block:
            raise InputError("a patient producer waits for the daemon, so it needs block=True")
        self.dropped = 0
        self._timeout, self._block = timeout, block
        self._next_look = 0.0
        self._next_seq = 0
        options: dict[int, int] = {
            zmq.SNDHWM: 8 if patient else 1000,
            zmq.SNDTIMEO: int(timeout * 1000) if block else 0,
        }
        self._link = Link(zmq.PUSH, endpoint, key, server_key, options)
        linger = timeout if block else min(timeout, _ABSENT_LINGER_SECONDS)
        self._close = weakref.finalize(self, _flush_and_close, self._link, linger)

    def send(
        self, records: "ArrayLike", *, seq: int | None = None, time: float | None = None
    ) -> None:
        """Send one record (d,) or many (n, ...). They are copied, so the buffer may be reused.

        The first of several axes counts records, so send one image or volume as `volume[None]`.
        `seq` is the first record's number; by default the count goes on from the last call.
        `time` is its time in Unix seconds. Raises TimeoutError if it blocks for too long.
        """
        array = np.asarray(records)
        if array.dtype.kind not in protocol.NUMERIC_KINDS or array.dtype.itemsize > 8:
            raise InputError(f"records must be real numbers of up to 64 bits, not {array.dtype}")
        self._check_open()
        if array.ndim < 2:
            array = array.reshape(min(1, array.size), array.size)
        self._check(array, seq, time)
        if monotonic() > self._next_look:
            self._next_look = monotonic() + 1
            self._link.connected()  # uses up the socket's events
        if seq is not None:
            self._next_seq = int(seq)
        per_message = max(1, _MESSAGE_BYTES // max(1, array[:1].nbytes))
        for start in range(0, len(array), per_message):
            self._send_message(array[start : start + per_message], None if start else time)

    def start_run(self, label: str | None = None, *, setup: bool = False) -> None:
        """Say that a recording starts with the next record. Its alarms and faults get the `label`.

        With `setup`, the run begins with its set-up, as one does that nobody starts.
        Raises TimeoutError if the message cannot be queued, even with `block=False`.
        """
        try:
            protocol.check_run_label(label)
        except ValueError as error:
            raise InputError(str(error)) from None
        self._send_event(run_event="start", run_label=label, run_phase="setup" if setup else None)

    def end_setup(self) -> None:
        """Say that the recording begins now, within the present run. Raises as `start_run`."""
        self._send_event(run_phase="recording")

    def end_run(self) -> None:
        """Say that the recording has ended, so silence is no trouble. Raises as `start_run`."""
        self._send_event(run_event="end")

    def _send_event(self, **fields: str | None) -> None:
        self._check_open()
        header = json.dumps({"dtype": "u1", "shape": [0, 1], **self._sender, **fields}).encode()
        try:
            self._link.socket.send_multipart([self._stream, header, b""])
        except zmq.Again:
            raise TimeoutError(f"no daemon at {self._link.endpoint} takes messages") from None

    def _check_open(self) -> None:
        if not self._close.alive:
            raise ValueError("this Producer is closed")

    def _check(self, records: np.ndarray, seq: int | None, time: float | None) -> None:
        """What the daemon would refuse, where only its own log could say so."""
        width = math.prod(records.shape[1:])
        if len(records) and not width:
            raise InputError(f"records must have at least one value each, not {records.shape}")
        for key in "channel_names", "channel_types", "units", "positions":
            if len(records) and (count := len(self._header.get(key, range(width)))) != width:
                raise InputError(f"records have {width} values, but {key} has {count}")
        if seq is not None and not 0 <= seq < protocol.MAX_SAMPLE:
            raise InputError(f"seq must be a sample number from 0, not {seq}")
        if time is not None and not math.isfinite(time):
            raise InputError(f"time must be finite, not {time}")

    def _send_message(self, records: np.ndarray, time: float | None) -> None:
        header = {"dtype": records.dtype.str, "shape": records.shape, "seq": self._next_seq}
        if time is not None:
            header["time"] = float(time)
        encoded = json.dumps(header | self._header, allow_nan=False).encode()
        # Advanced first, so that the daemon sees a message that timed out as a gap.
        self._next_seq += len(records)
        try:
            self._link.socket.send_multipart([self._stream, encoded, records.tobytes()])
        except zmq.Again:
            if not self._block and not self.dropped:
                log.warning("records are dropped: no daemon at %s takes them", self._link.endpoint)
            self.dropped += len(records)
            if not self._block:
                return
            raise TimeoutError(
                f"no daemon at {self._link.endpoint} took records for {self._timeout:g} s"
            ) from None

    def connected(self, timeout: float = 0) -> bool:
        """Whether a daemon has accepted this producer, waiting up to `timeout` seconds for it."""
        return self._link.connected(timeout)

    @property
    def connections(self) -> int:
        """Times connected so far. Records in flight when a connection breaks are lost."""
        self._link.connected()
        return self._link.connections

    def close(self, *, flush: bool = True) -> bool:
        """Flush and close. False, with a logged warning, if queued records could not be sent."""
        if not flush and self._close.detach():
            return self._link.close(0)
        return self._close() is not False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close(flush=kind is not KeyboardInterrupt)
