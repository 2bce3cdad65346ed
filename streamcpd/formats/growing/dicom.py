"""A series of DICOM volumes whose files are still arriving, in any order."""

import threading
from collections import Counter

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.dicom import tags
from streamcpd.formats.files.dicom.images import Image
from streamcpd.formats.files.dicom.series import MOST_IMAGES, Echo, Echoes, Series, VolumeReader
from streamcpd.formats.files.stamps import SAME_RATE
from streamcpd.formats.growing.source import Extent, Growing
from streamcpd.samples.montage import Montage
from streamcpd.wire.protocol import Block

MOST_FILE_BYTES = 256 << 20  # they are decoded in the daemon's own process
_SETTLE_SECONDS = 1.0  # without a new slice's place, after which a volume's slices are known
_LATE_SECONDS, _LATE_VOLUMES = 3.0, 2  # for which a missing volume is awaited: the longer
_END_SECONDS, _END_VOLUMES = 30.0, 4


class GrowingSeries(Growing):
    """One thread may `add` while another reads. It has no rows until a second volume shows that it
    is a time series, or a third if the scanner's clock belies the repetition time. Of several
    echoes it has the first."""

    source, kind, is_of_many_files = "dicom", "fmri", True

    def __init__(self, first: Image, reader: VolumeReader) -> None:
        self.path, self.label, self._first = first.path, first.label, first
        self.layout = Block("", np.empty((0, 0)))
        self._set_rate(first.rate_hz)
        self._series, self._reader = Series(), reader
        self._lock = threading.Lock()
        self._added_at = self._placed_at = 0.0
        self._early: dict[Image, None] = {}  # in their order, until the series is laid out
        self._n_tried = 0  # of those
        self._places: set[float | None] = set()
        self._echoes = Echoes([])
        self._echo: Echo | None = None
        self._is_timed = False
        self._numbers: list[int] = []  # of the rows
        self._waiting: dict[int, float] = {}  # whole volumes, and since when
        self._oddities: Counter[str] = Counter()
        self._n_partial = 0

    def _set_rate(self, rate_hz: float | None) -> None:
        self.layout, step = self.layout._replace(rate_hz=rate_hz), 1 / (rate_hz or 1)
        self.patience = max(_LATE_SECONDS, _LATE_VOLUMES * step)
        self._end_seconds = max(_END_SECONDS, _END_VOLUMES * step)

    def identity(self) -> str:
        return self._first.series

    def add(self, image: Image, now: float) -> None:
        with self._lock:
            self._added_at = now
            if not self._series.is_laid_out:
                self._keep_early(image, now)
            elif self._echoes.of(image) == self._echo:
                self._queue(self._series.add(image), now)

    def _keep_early(self, image: Image, now: float) -> None:
        if len(self._early) >= MOST_IMAGES:
            raise InputError(f"its series has over {MOST_IMAGES:,} images")
        self._early[image] = None
        if image.place not in self._places:
            self._places.add(image.place)
            self._placed_at = now

    def _queue(self, completed: list[int], now: float) -> None:
        for number in completed:
            if self._numbers and number < self._numbers[-1]:
                self._oddities["volumes_late"] += 1
            else:
                self._oddities["volumes_reordered"] += any(n > number for n in self._waiting)
                self._waiting[number] = now

    def _lay_out(self, now: float) -> None:
        """If the images so far show the echoes, and which tag counts the volumes."""
        self._n_tried, echoes, series = len(self._early), Echoes(self._early), Series()
        first = min(map(echoes.of, self._early))
        for image in self._early:
            if echoes.of(image) == first:
                series.add(image)
        if echoes.are_known and series.lay_out():
            self._series, self._echoes, self._echo, self._early = series, echoes, first, {}
            self._waiting = dict.fromkeys(series.whole_volumes(), now)
            self.layout = self.layout._replace(montage=Montage(voxel_mm=series.voxel_mm))

    def _find_rate(self) -> bool:
        """False while that takes another volume. It cannot change once a row has been read."""
        numbers, stated = np.array(sorted(self._waiting)), self._first.rate_hz
        stamps = [self._series.stamps(int(number)) for number in numbers]
        if len(numbers) < 3:
            return len(numbers) == 2 and not tags.clock_belies(stamps, numbers, stated)
        if (times := tags.other_times(stamps, numbers, stated)) is not None:
            rate_hz = 1 / tags.usual_step(times, numbers)
            if stated is None or abs(rate_hz / stated - 1) > SAME_RATE:
                self._set_rate(float(f"{rate_hz:.6g}"))
        return True

    def _release(self, now: float) -> None:
        """Whole volumes become rows, unless one before them may still come."""
        for number in sorted(self._waiting):
            is_next = number == (self._numbers[-1] + 1 if self._numbers else 0)
            if not is_next and now - min(self._waiting.values()) < self.patience:
                break
            self._numbers.append(number)
            del self._waiting[number]

    def extent(self, now: float) -> Extent:
        with self._lock:
            is_settled = self._first.place is None or now - self._placed_at >= _SETTLE_SECONDS
            if is_settled and len(self._early) > self._n_tried:
                self._lay_out(now)
            series, is_silent = self._series, now - self._added_at > self._end_seconds
            if self._waiting and not self._is_timed:
                self._is_timed = self._find_rate() or is_silent
            if self._is_timed:
                self._release(now)
            is_full = bool(self._numbers) and self._numbers[-1] + 1 == self._first.n_planned
            is_closed = not self._waiting and (is_full or is_silent)
            if (
                is_closed
                and (n_partial := series.n_partial_volumes() + series.n_unplaced) > self._n_partial
            ):
                self._oddities["blocks_partial"] += n_partial - self._n_partial
                self._n_partial = n_partial
            oddities, self._oddities = +self._oddities, Counter()
            return Extent(len(self._numbers), is_closed, oddities)

    def number(self, row: int) -> int:
        return self._numbers[row]

    def read(self, start: int, stop: int) -> list[Block]:
        """One volume at a time, so that a damaged one costs no other."""
        with self._lock:
            pieces = self._series.pieces(number := self._numbers[start])
        try:
            volume = self._reader(pieces)
        except FileNotFoundError as error:
            if pieces[0].image.path.parent.is_dir():
                raise InputError(f"a file of volume {number} has gone") from error
            raise
        return [self.layout._replace(samples=volume[None], first_sample=number)]
