"""The state of the judge of images, as arrays."""

from collections.abc import Mapping

import msgspec
import numpy as np

from streamcpd.faults.images.episodes import Book
from streamcpd.faults.images.inspector import Memory
from streamcpd.faults.images.steps import Past

_IMAGE = "image."


class Header(msgspec.Struct):
    """`floors` has None for a cause that is off. It is itself None if any floors will do."""

    memory: Memory
    past: Past
    book: Book
    displacement_from: int
    floors: dict[str, float | None] | None


def packed(
    header: Header, images: Mapping[str, np.ndarray], displacement: list[float]
) -> dict[str, np.ndarray]:
    arrays = {_IMAGE + name: image for name, image in images.items()}
    arrays["images"] = np.frombuffer(msgspec.json.encode(header), np.uint8)
    arrays["displacement"] = np.array(displacement, float)
    return arrays


def unpacked(arrays: Mapping[str, np.ndarray]) -> tuple[Header, dict[str, np.ndarray], list[float]]:
    header = msgspec.json.decode(arrays["images"].tobytes(), type=Header)
    images = {key.removeprefix(_IMAGE): arrays[key] for key in arrays if key.startswith(_IMAGE)}
    return header, images, arrays["displacement"].tolist()
