"""Rows in a temporary file, for formats that can only be read from their start."""

import tempfile

import numpy as np

from streamcpd.formats.files.recording import Rows, array_rows


class Spool:
    def __init__(self, width: int, dtype: np.dtype | type = np.float64) -> None:
        self._width, self._dtype, self.count = width, dtype, 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as its recording)

    def append(self, rows: np.ndarray) -> None:
        self._file.write(np.ascontiguousarray(rows, self._dtype).data)
        self.count += len(rows)

    def rows(self, *, transpose: bool = False) -> Rows:
        self._file.flush()
        shape = self.count, self._width
        if not self.count:
            return array_rows(lambda: np.empty(shape))
        return array_rows(
            lambda: np.memmap(self._file, self._dtype, "r", shape=shape), transpose=transpose
        )

    def __del__(self) -> None:
        self._file.close()
