"""The causes, with all that is known of each besides its checks. Light to import, for configs."""

import math
from typing import TYPE_CHECKING, Literal, NamedTuple

import msgspec

from streamcpd.detection.settings import is_number


class Cause(NamedTuple):
    """What callers and settings need to know of a cause.

    floor: the least size that is reported by default. Unless a source is named, it lies between
        what the ordinary recordings of benchmarks/rig_faults reach and the smallest planted fault
        that would spoil an analysis. It is 0 where the size is in the signal's own terms, since
        the checks then judge it against the signal.
    neutral: its size when all is well, which is 1 for a factor.
    is_unsteady: it goes on changing the signal while it lasts, and not only at its edges.
    is_correctable: on most channels at once it costs no data, since it can be undone afterwards.
    is_of_rig: on most channels at once it is the rig's doing, and no fault of those channels.
    """

    name: str
    floor: float
    neutral: float = 0.0
    is_unsteady: bool = False
    is_correctable: bool = False
    is_of_rig: bool = False


_CAUSES = (
    Cause("hardware", 1.0, is_of_rig=True),
    # 1% moves mains hum by half a hertz, and crystals are good to 0.01%.
    Cause("clock", 0.01, is_correctable=True, is_of_rig=True),
    Cause("missing", 0.5, is_unsteady=True),
    Cause("frozen", 0.001, is_of_rig=True),
    Cause("railed", 0.05, is_unsteady=True),
    Cause("flat", 20.0, neutral=1, is_unsteady=True),
    Cause("dropouts", 0.0, is_unsteady=True, is_of_rig=True),
    Cause("no_signal", 0.0, is_of_rig=True),
    Cause("bridged", 14.0, neutral=1),
    Cause("interference", 0.0),
    Cause("gain", 1.7, neutral=1, is_correctable=True, is_of_rig=True),
    Cause("filter", 4.0, neutral=1, is_correctable=True, is_of_rig=True),
    Cause("reference", 0.0, is_of_rig=True),
    Cause("pops", 0.0, is_unsteady=True),
    Cause("noisy", 2.5, neutral=1, is_unsteady=True),
    Cause("hum", 0.0, is_correctable=True),
    Cause("offset", 0.0),
    Cause("inverted", 0.5),
    Cause("swapped", 1.25, neutral=1, is_of_rig=True),
    Cause("detached", 0.65),
    Cause("moved", 0.0, is_correctable=True, is_of_rig=True),
    Cause("stripes", 10.0, is_of_rig=True),
    # Millimetres of framewise displacement, as in Power et al. (2012) and by default in fMRIPrep.
    Cause("motion", 0.5, is_of_rig=True),
    Cause("other", 0.0),
    Cause("bursts", 3.0, neutral=1),
)
CAUSES = {cause.name: cause for cause in _CAUSES}
CAUSE_NAMES = tuple(CAUSES)
BURSTS = "bursts"  # the subject's doing, and so no fault
FAULT_NAMES = tuple(name for name in CAUSE_NAMES if name != BURSTS)


class _Floors(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A field for each cause, and `off`, which lists the causes that are not looked for."""

    off: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, cause in CAUSES.items():
            value = getattr(self, name)
            if not is_number(value) or not (
                cause.neutral < value < math.inf or value == cause.floor
            ):
                raise ValueError(f"{name} must be a number above {cause.neutral:g}, not {value!r}")
        if isinstance(self.off, str) or not set(self.off) <= set(CAUSES):
            raise ValueError(f"off must list some of {', '.join(CAUSES)}, not {self.off!r}")

    def of(self, cause: str) -> float:
        return float(getattr(self, cause))


if TYPE_CHECKING:
    Floors = _Floors
else:
    Floors = msgspec.defstruct(
        "Floors",
        [
            *((cause.name, float, cause.floor) for cause in _CAUSES),
            ("off", tuple[Literal[CAUSE_NAMES], ...], ()),
        ],
        bases=(_Floors,),
        module=__name__,
        kw_only=True,
    )
