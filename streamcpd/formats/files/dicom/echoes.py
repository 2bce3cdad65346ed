"""Tells the echoes of one series apart, where its images do not number them."""

from collections import defaultdict
from collections.abc import Iterable

from streamcpd.formats.files.dicom.images import Image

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
