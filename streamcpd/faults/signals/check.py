"""What a check is given, and what it gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from streamcpd.faults.rig import Rig
from streamcpd.faults.signals.channels import BRAIN, Channels
from streamcpd.faults.signals.measures.meter import Measures
from streamcpd.faults.signals.past import SMOOTHING_FRAMES, Levels, Recent, Start, Usual
from streamcpd.faults.testimony import Told

_BEATS = 5.0  # the kurtosis of an ECG's steps is mostly over 10, and an EEG's under 4


class Evidence(NamedTuple):
    """Of the frames that are judged together. Arrays are (frames, channels).

    now, smooth: each frame's levels, and their running median.
    usual: what the check compares with. While its fault lasts, that stays as it was before.
    earlier: the range of the rig's earlier recordings, or NaN unless it `has_earlier` ones.
    hidden: where a likelier cause explains the channel. has_fault: where one is open on it.
    floor: the size from which the cause counts.
    starts: (frames, 1), the first sample of each frame.
    """

    channels: Channels
    measures: Measures
    told: Told
    recent: Recent
    start: Start
    starts: np.ndarray
    now: Levels
    smooth: Levels
    usual: Usual
    hidden: np.ndarray
    has_fault: np.ndarray
    earlier: Usual
    has_earlier: bool
    floor: float

    @property
    def rig(self) -> Rig:
        return self.channels.rig

    def peers(self, values: np.ndarray, fewest: int = 1) -> np.ndarray:
        """Return the median over the sound channels of the same kind."""
        return self.channels.peers(np.where(self.hidden, np.nan, values), fewest)

    def nearby(self, values: np.ndarray, fewest: int = 1) -> np.ndarray:
        """The same, but on a probe over the nearest sites alone."""
        return self.channels.nearby(np.where(self.hidden, np.nan, values), fewest)

    @property
    def beats(self) -> np.ndarray:
        """Where the peers are as spiky as an ECG, which may come with no type that says so."""
        return np.asarray(self.peers(self.smooth.spikiness) >= _BEATS)

    def windows(self, values: np.ndarray) -> np.ndarray:
        """Return (length, frames, channels): each frame of a `series` with those before it."""
        n = len(self.hidden)
        return np.asarray(values[np.arange(len(values) - n + 1)[:, None] + np.arange(n)])

    def series(self, n_before: int) -> Levels:
        """Return the levels of these frames, and of so many before them."""
        return Levels.of(self.recent.latest(len(self.hidden) + n_before))


class Reading(NamedTuple):
    """Each array is (frames, channels), or can be broadcast to that.

    excess: how far the measure has gone towards its limit. From 1 on, the frame counts.
    size: in the unit in which the fault and its floor are given.
    detail: what else the fault's sentence needs, such as a frequency.
    holding: the excess on a channel whose fault has begun, if that differs.
    span: the samples from and to which a frame is spoilt, from its start, if not all of it is.
    """

    excess: np.ndarray
    size: np.ndarray
    detail: np.ndarray | float = 0.0
    holding: np.ndarray | None = None
    span: tuple[np.ndarray, np.ndarray] | None = None


# For a check that can tell at a glance that it knows nothing, or that nothing is wrong.
UNKNOWN, SOUND = Reading(np.array(np.nan), np.array(np.nan)), Reading(np.array(0.0), np.array(0.0))


def share_of(size: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    """Return the excess of a factor, which is 1 when all is well."""
    return np.asarray((size - 1) / (limit - 1))


def worst(*readings: Reading) -> Reading:
    """Return the reading with the greatest excess in each frame and channel, or NaN."""
    excess, size, detail = readings[0][:3]
    for other in readings[1:]:
        is_worse = other.excess > np.fmax(excess, -np.inf)
        excess = np.where(is_worse, other.excess, excess)
        size, detail = (
            np.where(is_worse, other.size, size),
            np.where(is_worse, other.detail, detail),
        )
    return Reading(excess, size, detail)


def provided(condition: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Return `excess` where the `condition` holds, and 0 elsewhere."""
    return np.where(condition, excess, 0)


class Case(NamedTuple):
    """A fault to put into words. `size` is the median of its channels, and `details` has theirs."""

    channels: Channels
    places: np.ndarray
    size: float
    details: np.ndarray

    @property
    def where(self) -> str:
        return self.channels.rig.listed(self.places)

    @property
    def unit(self) -> str:
        return self.channels.unit(self.places[0])

    @property
    def detail(self) -> float:
        """One that a channel really has, and the middle one of those."""
        return float(np.sort(self.details)[len(self.details) // 2])

    @property
    def modality(self) -> str:
        return str(self.channels.modality[self.places[0]])

    @property
    def is_wide(self) -> bool:
        return bool(len(self.places) > max(self.channels.n_peers[self.places[0]] / 2, 1))

    @property
    def contact(self) -> str:
        """What to look at, if one channel has gone wrong."""
        return _CONTACTS.get(self.modality, "the electrode's contact and its lead")

    @property
    def ground(self) -> str:
        """What to look at, if all have."""
        return "the shielded room's door" if self.modality == "meg" else "the ground"


_CONTACTS = {
    "bipolar": "the contact and the lead of both its electrodes",
    "depth": "the contact's lead and its connector",
    "meg": "the sensor's tuning, and heat it if it has trapped flux",
    "probe": "the site's impedance, and the connector",
    "slow": "the sensor and its cable",
    "sensor": "the sensor and its cable",
}


class Finding(NamedTuple):
    """A fault in words, with its size in the given unit."""

    size: float
    unit: str
    sentence: str
    direction: str | None = None
    frequency_hz: float | None = None
    measure: str | None = None


class Timing(NamedTuple):
    """In frames.

    lasts: a fault begins once that many of the latest frames, and four fifths of them, count;
    repeats: or once that many separate stretches have counted within 15 s.
    lag, end_lag: how late its measure shows the fault's start, and its end.
    """

    lasts: int | None
    repeats: int | None = None
    lag: int = 0
    end_lag: int = 0


_SMOOTHED = SMOOTHING_FRAMES // 2
AT_ONCE, BRIEFLY, AGAIN = Timing(1), Timing(4), Timing(None, repeats=3)
STEADILY_OR_AGAIN = Timing(8, repeats=3)
BEYOND_A_CLENCH = Timing(16)  # clenches, swallows and shifts of posture last up to some 5 s
# For the running median, these come to 4, 5.5, 9.5 and 17.5 s.
SOON, STEADILY, SURELY, SLOWLY = (Timing(n, None, _SMOOTHED, _SMOOTHED) for n in (5, 8, 16, 32))


@dataclass(frozen=True, eq=False)
class Check:
    """One way in which a cause shows.

    on: the modalities on which it is run. peers: the channels of one kind that it needs.
    against: the past that gives its `usual`.
    margin: the excess from which it counts.
    tested: the levels in which the graph test has to find a lasting change too.
    effect: on the channels that count, "hides" keeps later checks off, and "voids" also discards
        the frame's measures. With "resets" the rig is another one from the fault's start, and
        from its end, so all that is usual is learnt again.
    ignores_suspicion: only faults keep it off a channel.
    settles: the frames after which the new state is taken as the right one, and the fault ends.
    unless: why it cannot be run on a rig, if there is more to that than `on` and `peers`.
    """

    measure: Callable[[Evidence], Reading]
    cause: str
    describe: Callable[[Case], Finding]
    timing: Timing
    on: frozenset[str] = BRAIN
    peers: int = 1
    against: Literal["recent", "start"] = "recent"
    margin: float = 1.0
    tested: Callable[[Levels], list[np.ndarray]] | None = None
    effect: Literal["hides", "voids", "resets"] | None = "hides"
    ignores_suspicion: bool = False
    settles: int | None = None
    unless: Callable[[Channels], str | None] = lambda channels: None

    @property
    def name(self) -> str:
        return f"{self.measure.__name__}-{self.against}"


def check(
    cause: str, describe: Callable[[Case], Finding], timing: Timing, **options: Any
) -> Callable[[Callable[[Evidence], Reading]], Check]:
    """Makes a `Check` of a measure."""
    return lambda measure: Check(measure, cause, describe, timing, **options)


def figure(value: float) -> str:
    """Return a number to two digits, without an exponent where that is short."""
    return f"{float(f'{value:.2g}'):,g}"
