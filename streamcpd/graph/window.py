"""The records under test."""

import numpy as np

from streamcpd.runtime.array_types import read_only


class Window:
    """A ring of records labelled first .. end - 1. A label's row is `label % capacity`.

    Labels come from a counter and are never used twice.
    """

    def __init__(self, data: np.ndarray, first: int = 0, end: int = 0) -> None:
        self._data = data
        self.capacity, self.width = data.shape
        self.first, self.end = first, end

    @classmethod
    def over(cls, records: np.ndarray) -> "Window":
        """Make a full window on `records` (n, d), which are not copied."""
        return cls(records, 0, len(records))

    @classmethod
    def empty(cls, capacity: int, width: int, first: int = 0) -> "Window":
        """Make a window for `capacity` records of `width` values, whose labels start at `first`."""
        return cls(np.zeros((capacity, width), np.float32), first, first)

    def __len__(self) -> int:
        return self.end - self.first

    @property
    def data(self) -> np.ndarray:
        """The ring."""
        return read_only(self._data)

    def labels(self) -> np.ndarray:
        """Return the records' labels, oldest first."""
        return np.arange(self.first, self.end)

    def rows(self, labels: np.ndarray) -> np.ndarray:
        """Return a copy of the records with these `labels`."""
        return self._data[labels % self.capacity]

    def ordered(self) -> np.ndarray:
        """Return the records, oldest first. They are a view unless they wrap around the ring."""
        start = self.first % self.capacity
        if start + len(self) <= self.capacity:
            return self.data[start : start + len(self)]
        wrapped = start + len(self) - self.capacity
        return read_only(np.concatenate([self._data[start:], self._data[:wrapped]]))

    def append(self, records: np.ndarray) -> None:
        """Add at most `capacity` records, pushing out the oldest."""
        if not np.can_cast(records.dtype, self._data.dtype):
            self._data = self._data.astype(np.float64, copy=False)
        start = self.end % self.capacity
        until_wrap = min(len(records), self.capacity - start)
        self._data[start : start + until_wrap] = records[:until_wrap]
        self._data[: len(records) - until_wrap] = records[until_wrap:]
        self.end += len(records)
        self.first = max(self.first, self.end - self.capacity)
