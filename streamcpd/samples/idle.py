"""Channels that hold no signal by design. They have types of their own, and are not checked."""

import re
from collections.abc import Sequence

import numpy as np

UNUSED = "unused"  # the rig says so
REFERENCE = "reference"  # against which the others were measured, so that it holds only zeros

_REFERENCE_NAME = re.compile(r"(v ?|vertex )?ref(erence)?(-ref)?|(?P<electrode>\w+)-(?P=electrode)")
# EGI numbers a net's 32 to 256 electrodes from E1, and stores the vertex reference after them.
_NET_SIZES = (32, 64, 128, 256)
_SPREAD_SAMPLES = 10_000  # enough for a rough size, without a copy of a long recording


def is_idle(kind: str) -> bool:
    return kind.lower() in (UNUSED, REFERENCE)


def named_as_reference(names: Sequence[str]) -> list[int]:
    """Such as VREF or Cz-Cz, but not Cz-Ref; and the vertex of an EGI net."""
    plain = [name.lower().strip().removeprefix("eeg ") for name in names]
    found = {i for i, name in enumerate(plain) if _REFERENCE_NAME.fullmatch(name)}
    net = [i for i, name in enumerate(plain) if re.fullmatch(r"e[1-9]\d{0,2}", name)]
    if len(net) > _NET_SIZES[0] / 2:  # some may have been dropped as bad
        last = net[-1]
        if int(plain[last][1:]) - 1 in _NET_SIZES:
            found.add(last)
        elif plain[last + 1 : last + 2] == ["cz"]:
            found.add(last + 1)
    return sorted(found)


def with_references(types: Sequence[str], names: Sequence[str], samples: np.ndarray) -> list[str]:
    """The types, with REFERENCE where both the name and the `samples` (n, channels) show one.

    A name alone will not do, since the channel has a signal once the data are referenced anew.
    """
    marked = list(types)
    for channel in named_as_reference(names):
        values = samples[:, channel]
        known = np.isfinite(values)
        if not known.any() or values[known].min() < values[known].max():
            continue
        # A file's whole counts may miss zero by a little, but a channel at its rail is far off.
        some = np.flatnonzero(known)[:_SPREAD_SAMPLES]
        with np.errstate(invalid="ignore", over="ignore"):
            spreads = samples[some].std(axis=0, dtype=float)
        if abs(float(values[known][0])) <= np.median(spreads[np.isfinite(spreads)]):
            marked[channel] = REFERENCE
    return marked
