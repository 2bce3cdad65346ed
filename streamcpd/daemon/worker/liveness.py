"""Notices a stream whose samples arrive, but give the tests nothing to work on."""

import numpy as np

from streamcpd.detection.results import MonitorStatus
from streamcpd.scans.scanner import LEAST_RECORDS

_MOST_OF_THE_WINDOW = 0.9  # the cut at an alarm may leave a few records from before it
_FIRST_SAMPLES = 10  # a rig may well start with a few empty ones
_PATIENT_WINDOWS = 2  # within one, the first test is always due


class Liveness:
    """Each count is of an unbroken run, up to the latest sample or record."""

    def __init__(self, window: int) -> None:
        self._window = window
        self._unusable = self._same = self._untested = 0
        self._has_had_usable = False
        self._last: np.ndarray | None = None

    def see_samples(self, usable: np.ndarray) -> None:
        self._unusable = _run(~usable, self._unusable)
        self._has_had_usable |= bool(usable.any())

    def see_records(self, records: np.ndarray) -> None:
        tail = records[-self._window - 1 :]
        if len(tail) and not np.isfinite(tail[-1]).all():  # kept only to be counted
            tail = tail[np.isfinite(tail).all(axis=1)]
        if len(tail) > 1 and not np.array_equal(tail[-1], tail[-2]):
            self._same = 1
        elif len(tail):
            goes_on = self._last is not None and np.array_equal(tail[-1], self._last)
            self._same = _run((tail == tail[-1]).all(axis=1), self._same * goes_on)
        self._last = tail[-1].copy() if len(tail) else self._last

    def see_test(self, n_records: int, *, was_postponed: bool) -> None:
        self._untested = (self._untested + n_records) * was_postponed

    def failure(self, status: MonitorStatus, samples_per_record: int, missing: str) -> str | None:
        if self._unusable >= (
            LEAST_RECORDS * samples_per_record if self._has_had_usable else _FIRST_SAMPLES
        ):
            if missing == "drop":
                return (
                    f"each of the last {self._unusable:,} samples has a NaN or infinite value; "
                    'exclude that channel, or set features.missing = "hold"'
                )
            return (
                f"the last {self._unusable:,} samples are all NaN or infinite; check the "
                "acquisition program, and the dtype that it sends"
            )
        if self._same >= max(LEAST_RECORDS, _MOST_OF_THE_WINDOW * status.window_records):
            return (
                f"no channel has moved for {self._same:,} records; check the headstage and its "
                "cable, and that the sender fills its buffer"
            )
        if self._untested > _PATIENT_WINDOWS * self._window:
            return (
                f"no test could run for {self._untested:,} records, which depend on each other "
                'for too long; use a longer window, coarser bins, or scans = "auto"'
            )
        return None


def _run(marked: np.ndarray, before: int) -> int:
    """The number marked at the end, going on from `before` if all are."""
    others = np.flatnonzero(~marked)
    return len(marked) - 1 - int(others[-1]) if len(others) else before + len(marked)
