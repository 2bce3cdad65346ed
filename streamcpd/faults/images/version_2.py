"""Opens the state of a stream of images that was stored in version 2."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcpd.faults.images import anatomy, saved
from streamcpd.faults.images.episodes import Book, Episode
from streamcpd.faults.images.findings import MOVEMENT, Finding
from streamcpd.faults.images.geometry import Geometry
from streamcpd.faults.images.inspector import Memory
from streamcpd.faults.images.steps import Past
from streamcpd.faults.rig import Rig

_SIGNS = {"dropouts": "dropped", "stripes": "stripes", "motion": MOVEMENT}
_FIRST_CHECK = 2  # its arrays are numbered after those of the history, and the last image


def from_version_2(
    arrays: Mapping[str, np.ndarray], rig: Rig, header: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """Gives what `ImageJudge.restore` takes. Raises ValueError or KeyError if they do not fit.

    That version kept no displacements, and its floors were in other units, so they bind nothing.
    """
    shape, last = Geometry(rig).shape, arrays["1._last"]
    n_volumes = int(arrays["0.n_frames"].item())
    memory, past, images = Memory(), Past(), {"held": np.zeros(shape, np.uint8)}
    if last.size:
        if last.size != rig.n_channels:
            raise ValueError("it is of other channels")
        scale = float(np.abs(last).max())
        image = (last / scale).reshape(shape)
        changes = np.roll(arrays["0.values"].ravel(), -n_volumes) / scale  # it was a ring
        past = Past(changes[np.isfinite(changes)].tolist(), start=None)
        memory = Memory(scale, anatomy.is_centred(image), is_settled=True, n_seen=n_volumes)
        images |= dict.fromkeys(("previous", "sound", "reference"), image)

    book, causes = Book(n_volumes=n_volumes), [cause for cause, _ in header["checks"]]
    if "motion" in causes:
        book.n_moved = int(arrays[f"{_FIRST_CHECK + causes.index('motion')}.times_counted"].item())
    for old in header["episodes"]:
        cause, start = causes[old["tracker"]], old["start"]
        size, unit, sentence, _, still_share = old["finding"]
        if cause == "motion":  # the share and the advice, which follow, are now added when told
            sentence = sentence.partition(". ")[0] + "."
        stop = max(int(arrays[f"{_FIRST_CHECK + old['tracker']}.until"].item()), start + 1)
        if cause == "motion":
            past.since_moved = header["position"] - stop
        book.open[_SIGNS[cause]] = Episode(
            Finding(_SIGNS[cause], cause, size or 0.0, unit, sentence),
            spans=[(start, stop)],
            found=stop - 1,
            grave=stop - 1,
            number=old["number"],
            detected=old["detected"],
            still_share=still_share,
        )
    return saved.packed(saved.Header(memory, past, book, header["position"], None), images, [])
