"""The Open Ephys Falcon Output plugin: one FlatBuffer for each block of all channels."""

import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcpd.wire.protocol import MAX_SAMPLE, Block, MessageError

# Slots of the table openephysflatbuffer.ContinuousData.
_SAMPLES, _N_CHANNELS, _N_SAMPLES, _SAMPLE_NUM, _TIMESTAMP, _SAMPLE_RATE = 0, 3, 4, 5, 6, 8
_OLD_SLOTS = 6


class _RootTable:
    """Reads a FlatBuffer that is not trusted. Raises struct.error or ValueError if it is unsound.

    The flatbuffers package would add a dependency for these few lines, and it verifies nothing.
    """

    def __init__(self, frame: bytes) -> None:
        self._frame = frame
        self._table = self._read("I", 0)
        self._vtable = self._table - self._read("i", self._table)
        if self._vtable < 0:
            raise ValueError("the vtable is outside the frame")
        self.n_slots = self._read("H", self._vtable) // 2 - 2

    def _read(self, code: str, position: int) -> Any:
        return struct.unpack_from("<" + code, self._frame, position)[0]

    def _offset(self, slot: int) -> int:
        return self._read("H", self._vtable + 4 + 2 * slot) if slot < self.n_slots else 0

    def scalar(self, slot: int, code: str) -> Any:
        offset = self._offset(slot)
        return self._read(code, self._table + offset) if offset else 0  # zeros are left out

    def floats(self, slot: int) -> np.ndarray:
        offset = self._offset(slot)
        if not offset:
            raise ValueError("it has no samples")
        vector = self._table + offset + self.scalar(slot, "I")
        return np.frombuffer(self._frame, "<f4", self._read("I", vector), vector + 4)


class FalconDecoder:
    """Decodes the plugin's messages as blocks of one `stream`."""

    def __init__(self, stream: str) -> None:
        self._stream = stream

    def decode(self, frames: Sequence[bytes]) -> list[Block]:
        """Return the block in a message of one frame, or raise MessageError."""
        if len(frames) != 1:
            detail = f"Falcon Output sends one frame, not {len(frames)}; is this the ZMQ Interface?"
            raise MessageError("frames", detail)
        try:
            table = _RootTable(frames[0])
            values = table.floats(_SAMPLES)
            if table.n_slots == _OLD_SLOTS:
                detail = "this is the format of Falcon Output 0.1; update it to 0.2 or later"
                raise MessageError("old_format", detail)
            return [self._block(table, values)]
        except MessageError:
            raise
        except (struct.error, ValueError) as error:
            raise MessageError("header", f"not a Falcon Output FlatBuffer: {error}") from None

    def _block(self, table: _RootTable, values: np.ndarray) -> Block:
        n_channels, n_samples = table.scalar(_N_CHANNELS, "I"), table.scalar(_N_SAMPLES, "I")
        if len(values) != n_channels * n_samples:
            detail = f"{len(values)} values came for {n_channels} channels of {n_samples} samples"
            raise MessageError("length", detail)
        first, time = table.scalar(_SAMPLE_NUM, "Q"), table.scalar(_TIMESTAMP, "d")
        if first >= MAX_SAMPLE or not math.isfinite(time):
            raise ValueError(f"it has sample_num {first} and timestamp {time}")
        rate = float(table.scalar(_SAMPLE_RATE, "I")) or None
        return Block(
            self._stream, values.reshape(n_channels, n_samples).T, first, float(time), rate
        )
