"""Puts the images of one series together into numbered volumes."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.dicom.images import Image, read_image
from streamcpd.formats.files.dicom.tags import Stamps

MOST_IMAGES = 500_000  # 5,000 volumes of 100 slices
_KEPT_BYTES = 64 << 20  # some twenty volumes
_INSTANCE = 2  # among an image's counts


class Piece(NamedTuple):
    """A volume, or a slice of one: the one `at` this place among those in its file."""

    image: Image
    at: int

    def count_of(self, which: int) -> int | None:
        count = self.image.counts[which]
        return (count or 1) + self.at if self.image.n_volumes > 1 else count


class Series:
    """Vendors number volumes in different tags, so which one counts them is found from the images.

    That, and the slices of a volume, are fixed by `lay_out`. The scanner's first volume is 0.
    """

    def __init__(self) -> None:
        self._pieces: dict[tuple[str, int], Piece] = {}
        self._places: dict[float | None, list[Piece]] = defaultdict(list)
        self._volumes: dict[int, dict[float | None, tuple[str, int]]] = defaultdict(dict)
        self._number_of: Callable[[Piece], int] | None = None
        self.n_unplaced = 0  # images that `lay_out` found no place for

    @property
    def n_places(self) -> int:
        return len(self._places)

    @property
    def is_laid_out(self) -> bool:
        return self._number_of is not None

    @property
    def first(self) -> Image:
        return next(iter(self._pieces.values())).image

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.first.shape[:2], self.first.shape[2] * self.n_places)

    @property
    def voxel_mm(self) -> tuple[float, ...] | None:
        sizes, places = self.first.voxel_mm, sorted(p for p in self._places if p is not None)
        if sizes and len(places) > 1:
            return (*sizes[:2], float(np.median(np.diff(places))))
        return sizes

    def add(self, image: Image) -> list[int]:
        """Add an image, and return the volumes that it completes.

        Raises InputError if it fits nowhere.
        """
        if len(self._pieces) + image.n_volumes > MOST_IMAGES:
            raise InputError(f"its series has over {MOST_IMAGES:,} images")
        if self.is_laid_out and image.place not in self._places:
            raise InputError("its slice is not among those that its series began with")
        completed = []
        for piece in (Piece(image, at) for at in range(image.n_volumes)):
            if (image.uid, piece.at) not in self._pieces:  # else a copy, or the same file moved
                if self.is_laid_out:
                    completed += self._enter(piece)
                self._places[image.place].append(piece)
            self._pieces[image.uid, piece.at] = piece
        return completed

    def _enter(self, piece: Piece) -> list[int]:
        assert self._number_of is not None
        volume = self._volumes[number := self._number_of(piece)]
        if piece.image.place in volume:
            raise InputError(f"its series already has that image of volume {number}")
        volume[piece.image.place] = piece.image.uid, piece.at
        return [number] if len(volume) == self.n_places else []

    def lay_out(self) -> bool:
        """Work out the series' layout. Return False if it is no time series, or not yet."""
        if not (repeated := [pieces for pieces in self._places.values() if len(pieces) > 1]):
            return False

        def share_told_apart(which: int) -> float:
            counts = ({piece.count_of(which) for piece in pieces} - {None} for pieces in repeated)
            return sum(max(len(each) - 1, 0) for each in counts) / sum(len(p) - 1 for p in repeated)

        which = next((each for each in range(_INSTANCE + 1) if share_told_apart(each) > 0.5), None)
        if which is None:
            return False
        self._number_of = self._numbering(which)
        for piece in self._pieces.values():
            try:
                self._enter(piece)
            except InputError:
                self.n_unplaced += 1
        return True

    def _numbering(self, which: int) -> Callable[[Piece], int]:
        counts = {
            place: sorted({piece.count_of(which) for piece in pieces} - {None})  # type: ignore[type-var]
            for place, pieces in self._places.items()
        }
        known: dict[float | None, list[int]] = counts  # type: ignore[assignment]
        base = min(1, *(each[0] for each in known.values() if each))
        firsts, step = dict.fromkeys(known, base), 1
        if which == _INSTANCE and self.n_places > 1:
            step = min(b - a for each in known.values() for a, b in pairwise(each))
            if step < self.n_places:  # all the volumes of one slice are counted, then the next's
                firsts = {place: min(each, default=base) for place, each in known.items()}

        def number_of(piece: Piece) -> int:
            if (count := piece.count_of(which)) is None:
                raise InputError("it lacks the tag that numbers the volumes of its series")
            return (count - firsts[piece.image.place]) // step

        return number_of

    def whole_volumes(self) -> list[int]:
        return sorted(n for n, volume in self._volumes.items() if len(volume) == self.n_places)

    def n_partial_volumes(self) -> int:
        return len(self._volumes) - len(self.whole_volumes())

    def pieces(self, number: int) -> list[Piece]:
        volume = self._volumes[number]
        return [self._pieces[volume[place]] for place in sorted(volume, key=lambda p: p or 0)]

    def stamps(self, number: int) -> Stamps:
        """Return a volume's times, which are those of the same slice in each volume."""
        image, at = self.pieces(number)[0]
        return image.stamps[at]


class VolumeReader:
    """Keeps the pixels of the latest files, since one may hold all the volumes, and since a file
    that has just been decoded is soon wanted again. For any thread."""

    def __init__(self, most_bytes: float = math.inf) -> None:
        self._most_bytes = most_bytes
        self._kept: dict[Image, np.ndarray] = {}
        self._n_bytes, self._lock = 0, threading.Lock()

    def __call__(self, pieces: list[Piece]) -> np.ndarray:
        return np.concatenate([self._pixels(*piece) for piece in pieces], axis=2)

    def keep(self, image: Image, pixels: np.ndarray) -> None:
        with self._lock:
            self._forget(image)
            while self._kept and self._n_bytes + pixels.nbytes > _KEPT_BYTES:
                self._forget(next(iter(self._kept)))
            self._kept[image] = pixels
            self._n_bytes += pixels.nbytes

    def _forget(self, image: Image) -> None:
        if (pixels := self._kept.pop(image, None)) is not None:
            self._n_bytes -= pixels.nbytes

    def _pixels(self, image: Image, at: int) -> np.ndarray:
        if (pixels := self._kept.get(image)) is None:
            now, pixels = read_image(image.path, self._most_bytes)
            if (now.series, now.n_volumes) != (image.series, image.n_volumes):
                raise InputError(f"{image.path.name} has been replaced by another image")
            self.keep(image, pixels)
        if at == image.n_volumes - 1:
            with self._lock:
                self._forget(image)
        return pixels[..., at]


# Tells the echoes of one series apart, where its images do not number them.

Echo = tuple[float, int]


class Echoes:
    """They differ in their echo times. In GE's research sequence even those are all alike, and
    only the order of a slice's raw numbers tells."""

    def __init__(self, images: Iterable[Image]) -> None:
        numbers, n_echoes = defaultdict[float | None, set[int]](set), 1
        for image in images:
            if image.raw_number is not None:
                numbers[image.place].add(image.raw_number)
                n_echoes = image.n_echoes
        if any(len(each) > n_echoes for each in numbers.values()):
            numbers.clear()  # another sequence, which uses these tags for other things
        self._numbers = {place: sorted(each) for place, each in numbers.items()}

    @property
    def are_known(self) -> bool:
        """Whether each slice has been seen at as many echoes as the others."""
        return len({len(each) for each in self._numbers.values()}) <= 1

    def of(self, image: Image) -> Echo:
        """An earlier echo is less."""
        if image.raw_number is None or (numbers := self._numbers.get(image.place)) is None:
            return image.echo_ms, 0
        is_seen = image.raw_number in numbers
        return image.echo_ms, numbers.index(image.raw_number) if is_seen else len(numbers)
