"""What a channel's name tells of its electrodes: their place on the scalp, and their pairing.

Places follow the rule of the 10-10 system, on a sphere whose equator runs through Fpz, T7, Oz and
T8. A row crosses the midline at its letters' tenth of the way from nose to neck, and meets the
equator at the same tenth of the way round. Its numbers divide that arc evenly.
"""

import math
import re

import numpy as np

_TENTH = math.pi / 8  # of the way from nose to neck; Fpz and Oz are eight tenths apart
_TENTH_ROUND = math.pi / 10  # of the way round one side of the head
_STEPS_TO_EQUATOR = 4  # from the midline, as in Cz, C1, C3, C5, T7
# The tenths from the middle row towards the nose. Over the temples, three rows change their name.
_ROWS = {"Fp": 4, "AF": 3, "F": 2, "FC": 1, "C": 0, "CP": -1, "P": -2, "PO": -3, "O": -4}
_TEMPORAL = {"FC": "FT", "C": "T", "CP": "TP"}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}

# EDF+ puts the type first, and Nihon Kohden's exports put POL before further electrodes.
_TYPE = re.compile(r"(?:S?EEG|IEEG|ECOG|POL)[ _:.-]*")
_EARS = r"(?:[AM][12]|\(?[AM][12][+/]?[AM][12]\)?(?:/2)?|[AM]12)"
_REFERENCE = rf"(?:{_EARS}|REF\w*|AV[GRE]?|AVERAGE|C?AR|C?LE|LER|RE|LM|COM|CMS|CS2|G2|GND)"
_COPY = r"(?:-\d+)?"  # MNE numbers the channels that share a name
_REFERENTIAL = re.compile(rf"([A-Z]+\d*?)(?:[-:_/ ]?{_REFERENCE})?{_COPY}")
_ELECTRODE = r"[A-Z]+'?\d*"
_PAIR = re.compile(rf"({_ELECTRODE})[-:_/]({_ELECTRODE}|\d+){_COPY}")
_CONTACT = re.compile(r"([A-Z]+'?)(\d+)")


def position_of(name: str) -> tuple[float, float, float] | None:
    """Return an electrode's place on the unit sphere: x to the right, y to the nose and z up.

    It is None unless the name is that of one 10-10 electrode, alone or against a common reference.
    """
    found = _REFERENTIAL.fullmatch(_plain(name))
    site = _site(found[1]) if found else None
    return None if site is None else _PLACES[site]


def derivation_of(name: str) -> tuple[str, str] | None:
    """Return the two electrodes of a bipolar derivation, such as ("T8", "P8") for "EEG T4-T6"."""
    found = _PAIR.fullmatch(_plain(name))
    if found is None or re.fullmatch(_REFERENCE, found[2]):
        return None
    first, second = found.groups()
    contact = _CONTACT.fullmatch(first)
    if second.isdecimal():  # "LA1-2" is short for "LA1-LA2", but "T8-1" is a copy of T8
        if contact is None or _site(first) or int(second) != int(contact[2]) + 1:
            return None
        second = contact[1] + second
    other = _CONTACT.fullmatch(second)
    if _site(first) or _site(second):
        is_pair = bool((_site(first) or contact) and (_site(second) or other))
    else:
        is_pair = bool(contact and other and contact[1] == other[1])
    return (_normalised(first), _normalised(second)) if is_pair else None


def _plain(name: str) -> str:
    """In capitals, without its type, and without the dots that fill BCI2000's names."""
    text = re.sub(r"\s*([-:+/])\s*", r"\1", name.upper().strip(" .\0"))
    kind = _TYPE.match(text)
    return text[kind.end() :] if kind else text


def _site(electrode: str) -> str | None:
    return _SPELLINGS.get(_OLD_NAMES.get(electrode, electrode))


def _normalised(electrode: str) -> str:
    if site := _site(electrode):
        return site
    return re.sub(r"(?<!\d)0+(?=\d)", "", electrode)


def _on_sphere(from_top: float, from_nose: float) -> np.ndarray:
    """The second angle goes round by the right ear."""
    outward = math.sin(from_top)
    return np.array(
        [outward * math.sin(from_nose), outward * math.cos(from_nose), math.cos(from_top)]
    )


def _along_row(middle: np.ndarray, end: np.ndarray, share: float) -> np.ndarray:
    """On the circle through a row's middle and its two ends, a share of the way to the right."""
    inward = np.array([0, end[1], end[2]]) - middle
    depth = float(np.linalg.norm(inward))
    radius = (end[0] ** 2 + depth**2) / (2 * depth)
    angle = share * math.atan2(end[0], radius - depth)
    sideways = np.array([radius * math.sin(angle), 0, 0])
    return np.asarray(middle + sideways + radius * (1 - math.cos(angle)) * inward / depth)


def _places() -> dict[str, tuple[float, float, float]]:
    equator, below = math.pi / 2, math.pi / 2 + _TENTH
    midline = {"Nz": _on_sphere(below, 0), "Iz": _on_sphere(below, math.pi)}
    right = {("I", 2): _on_sphere(below, math.pi - _TENTH_ROUND)}
    for row, tenths in _ROWS.items():
        middle = midline[f"{row}z"] = _on_sphere(tenths * _TENTH, 0)
        from_nose, outer = math.pi / 2 - tenths * _TENTH_ROUND, _TEMPORAL.get(row, row)
        end = _on_sphere(equator, from_nose)
        right[outer, 10] = _on_sphere(below, from_nose)
        if row in ("Fp", "O"):  # these lie on the equator from end to end
            right[row, 2] = end
        else:
            right[outer, 8] = end
            for step in range(1, _STEPS_TO_EQUATOR):
                right[row, 2 * step] = _along_row(middle, end, step / _STEPS_TO_EQUATOR)
    places = midline
    for (row, number), place in right.items():
        places[f"{row}{number}"] = place
        places[f"{row}{number - 1}"] = place * [-1, 1, 1]
    return {name: (float(x), float(y), float(z)) for name, (x, y, z) in places.items()}


_PLACES = _places()
_SPELLINGS = {site.upper(): site for site in _PLACES}
