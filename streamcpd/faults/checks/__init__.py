"""The checks of each cause, grouped by subject."""

from streamcpd.faults.causes import Floors
from streamcpd.faults.checks import amplitude, geometry, loss, noise, wiring
from streamcpd.faults.rig import KIND_WORDS, Kind, Rig
from streamcpd.faults.rule import Check, Rule

# The first that fits is the likeliest.
RULES = (
    loss.HARDWARE,
    loss.CLOCK,
    loss.MISSING,
    loss.FROZEN,
    loss.RAILED,
    loss.FLAT,
    loss.DROPOUTS,
    wiring.BRIDGED,
    amplitude.GAIN,
    amplitude.FILTER,
    noise.REFERENCE,
    noise.POPS,
    noise.NOISY,
    noise.HUM,
    amplitude.OFFSET,
    wiring.INVERTED,
    wiring.SWAPPED,
    wiring.DETACHED,
    geometry.MOVED,
    geometry.STRIPES,
    geometry.MOTION,
    noise.BURSTS,
)


def why_skipped(cause: Rule, check: Check, rig: Rig, kind: Kind, floors: Floors) -> str | None:
    if cause.name in floors.off:
        return "it is switched off"
    if kind not in check.kinds:
        return f"it does not apply to {KIND_WORDS[kind]}"
    return check.unless(rig)
