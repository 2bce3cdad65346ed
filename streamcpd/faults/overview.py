"""What a monitor saw of a recording besides its faults, and what is usable of it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from streamcpd.faults.causes import BURSTS, CAUSES
from streamcpd.faults.rig import KIND_WORDS

if TYPE_CHECKING:  # it needs numba, which the daemon's main process does without
    from streamcpd.faults.monitor import FaultMonitor

BAD_SHARE = 0.1  # of the recording, from which a faulty channel is better left out than its times
_SPECTRA = 64  # channels, besides some faulty ones

Span = tuple[float, float]


class Overview(msgspec.Struct, kw_only=True):
    """`first` and `last` are in seconds, or in the rig's samples if the rate is not known.

    The lists have an entry for each channel that was checked; images have none. `decibels` has
    the mean spectrum of some channels, by their number.
    """

    kind: str
    rate_hz: float | None
    first: float
    last: float
    numbers: list[int]
    labels: list[str]
    types: list[str] | None
    units: list[str] | None
    hz: list[float]
    decibels: dict[int, list[float | None]]
    notes: list[str]


def overview_of(monitor: "FaultMonitor", first: float, last: float) -> Overview:
    rig = monitor.rig
    channels = range(rig.n_channels * (monitor.kind != "images"))
    shown = {
        *channels[:: -(-rig.n_channels // _SPECTRA)],
        *list(monitor.judge.faulty_channels())[:16],
    }
    hz, decibels = monitor.judge.spectrum.of(sorted(shown))
    return Overview(
        kind=KIND_WORDS[monitor.kind],
        rate_hz=rig.rate_hz,
        first=first,
        last=last,
        numbers=[rig.number(channel) for channel in channels],
        labels=[rig.label(channel) for channel in channels],
        types=None if rig.types is None else list(rig.types),
        units=None if rig.units is None else list(rig.units),
        hz=hz,
        decibels=dict(zip(map(rig.number, sorted(shown)), decibels, strict=False)),
        notes=notes_on(monitor),
    )


def notes_on(monitor: "FaultMonitor") -> list[str]:
    """What was guessed, and what is not looked for."""
    rig, by_reason = monitor.rig, dict[str, list[str]]()
    guess = f"with no preset, these are taken to be {KIND_WORDS[monitor.kind]}"
    notes = [guess] * (rig.preset is None)
    for cause, reason in monitor.judge.skipped.items():
        by_reason.setdefault(reason, []).append(cause)
    notes += [f"not checked: {', '.join(causes)} ({why})" for why, causes in by_reason.items()]
    return notes + monitor.judge.notes()


def span_of(fault: Mapping[str, Any], overview: Overview, channel: object = None) -> Span:
    """In the overview's terms. A `channel` may have come back before the rest."""
    key = "{}_sample" if fault["start"] is None else "{}"
    start, stop = fault[key.format("start")], fault[key.format("stop")]
    if (back := fault.get("recovered", {}).get(str(channel))) is not None:
        stop = back
    return start, overview.last if stop is None else stop


def joined(spans: Iterable[Span]) -> list[Span]:
    result: list[Span] = []
    for start, stop in sorted(spans):
        if result and start <= result[-1][1]:
            start, stop = result[-1][0], max(stop, result.pop()[1])
        result.append((start, stop))
    return result


class Usability(NamedTuple):
    """What is left if the `bad` channels and the `spoilt` spans are left out.

    `shares` and `causes` are by channel number. `spoiling` has the faults behind those spans.
    """

    bad: list[int]
    shares: dict[int, float]
    causes: dict[int, list[str]]
    spoilt: list[Span]
    spoiling: list[Mapping[str, Any]]
    usable_share: float


def usability(faults: Iterable[Mapping[str, Any]], overview: Overview) -> Usability:
    length = (overview.last - overview.first) or 1
    spans, causes = defaultdict(list), defaultdict[int, list[str]](list)
    counted = [
        f for f in faults if not (_is_wide(f, overview) and CAUSES[f["cause"]].is_correctable)
    ]
    for fault in counted:
        if fault["cause"] != BURSTS and not (fault["whole_rig"] and len(overview.numbers) != 1):
            for channel in fault["channels"]:
                spans[channel].append(span_of(fault, overview, channel))
                causes[channel] += [fault["cause"]] * (fault["cause"] not in causes[channel])
    shares = {c: sum(b - a for a, b in joined(each)) / length for c, each in sorted(spans.items())}
    bad = [channel for channel, share in shares.items() if share >= BAD_SHARE]
    spoiling = [f for f in counted if f["whole_rig"] or not set(f["channels"]) <= set(bad)]
    spoilt = joined(span_of(fault, overview) for fault in spoiling)
    usable = 1 - sum(stop - start for start, stop in spoilt) / length
    return Usability(bad, shares, dict(causes), spoilt, spoiling, max(usable, 0))


def _is_wide(fault: Mapping[str, Any], overview: Overview) -> bool:
    return bool(fault["whole_rig"] or len(fault["channels"]) > len(overview.numbers) / 2)
