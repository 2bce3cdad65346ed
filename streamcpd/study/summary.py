"""One row for each recording of a study, and what only shows beside the others."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from streamcpd.batch.checking import Levels
from streamcpd.faults.fault import is_fault
from streamcpd.faults.overview import Overview
from streamcpd.faults.spans import length
from streamcpd.faults.usability import NEARLY_ALL, Usability, usability, verdict
from streamcpd.formats.files.bids import recording_name
from streamcpd.study.jobs import Outcome
from streamcpd.text.sentences import first_sentence
from streamcpd.text.words import describe_duration

# Worst first, with what each means.
GRADES = {
    "unreadable": "The file could not be checked.",
    "unusable": "No channel, or no time, is left.",
    "short": "It is far shorter than the others of its kind.",
    "to correct": "A fault on most channels can be undone, and must be before any analysis.",
    "partly usable": "It is usable without some channels or times.",
    "unusual": "It has no fault, but a level is far from those of the others.",
    "unsure": "It has no fault, but some channels or times could not be judged.",
    "sound": "It has no fault, and all of it was judged.",
}
COLUMNS = (
    *("file", "grade", "verdict", "causes", "bad_channels", "marked_before", "n_channels"),
    *("n_usable_channels", "minutes", "usable_minutes", "amplitude", "noise", "hum", "unit"),
    *("mains_hz", "mean_fd_mm", "tsnr", "outliers", "n_compared"),
)
ChannelState = Literal["bad", "marked", "briefly faulty", "faulty with most", "not judged"]

FEWEST_FOR_OUTLIERS = 5  # recordings, for their quartiles to mean anything
_FENCE = 3.0  # interquartile ranges, beyond which Tukey (1977) calls a value far out
_SHORT = 0.5  # of the others' lower quartile, so that runs of two planned lengths both pass


class Level(NamedTuple):
    """A field of `Levels`. A value is an outlier only from `factor` times the median on.

    That keeps a study whose recordings are all alike from blaming a slight difference.
    """

    key: str
    title: str
    factor: float
    worse: Literal["high", "low", "either"]
    causes: tuple[str, ...]  # whose own sentence says enough of an outlier
    unit: str | None = None  # if it is not the recording's


LEVELS = (
    Level("amplitude", "Amplitude", 3.0, "either", ("gain",)),  # as for `gain` between two people
    Level("noise", "Noise", 2.5, "high", ("gain",)),  # the floor of `noisy`
    Level("hum", "Hum", 2.5, "high", ("gain", "hum")),
    Level("mean_fd_mm", "Mean displacement", 2.0, "high", (), "mm"),
    Level("tsnr", "tSNR", 1.5, "low", (), ""),
)


@dataclass(kw_only=True)
class Summary:
    """What is kept in memory of one recording.

    kind: what it recorded, in words. Levels are compared within a kind and unit.
    channels: their names, with those that were marked as bad before and so not checked.
    states: of those channels that are not simply usable.
    reasons: a sentence on each fault. remarks: one on each thing that shows only beside the others.
    duration: in seconds if `has_rate`, and otherwise in samples. `usable` is so much of it.
    spoilt_share: of the time that was judged.
    """

    path: Path
    grade: str
    verdict: str
    kind: str = ""
    causes: list[str] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    channels: tuple[str, ...] = ()
    states: dict[str, ChannelState] = field(default_factory=dict)
    n_usable_channels: int | None = None
    has_rate: bool = True
    duration: float | None = None
    usable: float | None = None
    spoilt_share: float = 0
    levels: Levels = field(default_factory=Levels)
    outliers: list[str] = field(default_factory=list)
    n_compared: int = 0

    def named(self, *states: ChannelState) -> list[str]:
        """Return the channels that are in any of these states, in the file's order."""
        return [name for name in self.channels if self.states.get(name) in states]

    def minutes(self, time: float | None) -> float | None:
        """Return its `duration` or its `usable` time in minutes, if the rate is known."""
        return round(time / 60, 3) if time is not None and self.has_rate else None

    def unit_of(self, level: Level) -> str:
        return (self.levels.unit or "") if level.unit is None else level.unit

    def worsen(self, grade: str) -> None:
        self.grade = min(self.grade, grade, key=list(GRADES).index)

    def badness(self) -> tuple[int, float]:
        """Return a key that sorts the worst first: by grade, and then by the share that is left."""
        left = (self.usable or 0) / (self.duration or 1)
        if self.channels:
            left *= (self.n_usable_channels or 0) / len(self.channels)
        return list(GRADES).index(self.grade), left

    def row(self) -> dict[str, Any]:
        """Return its `COLUMNS`. Lists are of names, and a cell that does not apply is None."""
        levels = {key: _rounded(getattr(self.levels, key)) for key in Levels.__struct_fields__}
        cells = levels | {
            "file": str(self.path),
            "grade": self.grade,
            "verdict": " ".join([self.verdict, *self.remarks]),
            "causes": self.causes,
            "bad_channels": self.named("bad", "marked"),
            "marked_before": self.named("marked"),
            "n_channels": len(self.channels) or None,
            "n_usable_channels": self.n_usable_channels,
            "minutes": self.minutes(self.duration),
            "usable_minutes": self.minutes(self.usable),
            "outliers": self.outliers,
            "n_compared": self.n_compared,
        }
        return {column: cells[column] for column in COLUMNS}


def _rounded(value: Any) -> Any:
    return float(f"{value:.4g}") if isinstance(value, float) else value


def summary_of(path: Path, outcome: Outcome) -> Summary:
    """Return a recording's row, as far as it does not depend on the other rows."""
    overview, faults = outcome.overview, list(filter(is_fault, outcome.faults))
    usable, said = usability(outcome.faults, overview), verdict(outcome.faults, overview)
    states = _states(overview, faults, usable)
    n_usable = len(overview.numbers) - len(usable.bad) - len(usable.unjudged_channels)
    channels = _shared(_channels(overview))
    is_all_bad = bool(channels) and all(states.get(name) in ("bad", "marked") for name in channels)
    remarks = []
    if is_all_bad and n_usable:  # they were checked only since there are no others
        n_usable, remarks = 0, ["But every channel is marked as bad."]
    if is_all_bad or usable.spoilt_share >= NEARLY_ALL:
        grade = "unusable"
    elif usable.to_correct:
        grade = "to correct"
    elif faults:
        grade = "partly usable"
    else:
        grade = "sound" if said.grade == "good" else "unsure"
    duration = length(overview.recorded())
    return Summary(
        path=path,
        grade=grade,
        verdict=said.text,
        kind=_kind(overview),
        causes=list(dict.fromkeys(fault["cause"] for fault in faults)),
        reasons=_reasons(faults),
        remarks=remarks,
        channels=channels,
        states=states,
        n_usable_channels=n_usable if overview.numbers else None,
        has_rate=overview.rate_hz is not None,
        duration=duration,
        usable=0.0 if is_all_bad else usable.usable_share * duration,
        spoilt_share=usable.spoilt_share,
        levels=outcome.levels,
        n_compared=outcome.n_peers,
    )


def _states(
    overview: Overview, faults: Sequence[Any], usable: Usability
) -> dict[str, ChannelState]:
    labels = dict(zip(overview.numbers, overview.labels, strict=True))
    marked = overview.listing.bad_names() if overview.listing else []
    touched = {channel for fault in faults for channel in fault["channels"] if channel in labels}
    states: dict[str, ChannelState] = {labels[c]: "faulty with most" for c in touched}
    states |= {labels[channel]: "briefly faulty" for channel in usable.shares}
    states |= {labels[channel]: "not judged" for channel in usable.unjudged_channels}
    states |= {labels[channel]: "bad" for channel in usable.bad}
    return states | dict.fromkeys(marked, "marked")


def _channels(overview: Overview) -> tuple[str, ...]:
    if overview.listing is None or not overview.labels:
        return tuple(overview.labels)
    order = {row["name"]: place for place, row in enumerate(overview.listing.rows)}
    names = overview.labels + overview.marked_before()
    return tuple(sorted(names, key=lambda name: order.get(name, len(order))))


@lru_cache(maxsize=32)
def _shared(channels: tuple[str, ...]) -> tuple[str, ...]:
    """The recordings of one rig then hold their names once between them."""
    return channels


def _kind(overview: Overview) -> str:
    [(commonest, _)] = Counter(overview.types or [""]).most_common(1)
    return f"{commonest.upper()} channels" if commonest else overview.kind


def _reasons(faults: Sequence[Any]) -> list[str]:
    by_cause = defaultdict(list)
    for fault in faults:
        by_cause[fault["cause"]].append(fault["summary"])
    reasons = []
    for cause, summaries in by_cause.items():
        more = f" And {len(summaries) - 1} more of the cause {cause}." if summaries[1:] else ""
        reasons.append(first_sentence(summaries[0]) + more)
    return reasons


def grouped(
    summaries: Iterable[Summary], key: Callable[[Summary], Hashable]
) -> list[list[Summary]]:
    """Return the recordings that could be read, in groups of one `key`, the largest first."""
    groups = defaultdict(list)
    for summary in summaries:
        if summary.duration is not None:
            groups[key(summary)].append(summary)
    return sorted(groups.values(), key=len, reverse=True)


def by_kind(summaries: Iterable[Summary]) -> list[list[Summary]]:
    """Return the groups within which levels are compared."""
    return grouped(summaries, lambda each: (each.kind, each.levels.unit, each.has_rate))


def set_side_by_side(summaries: Sequence[Summary]) -> None:
    """Remark on the recordings that are far shorter than the others, or have an outlying level."""
    for kind in by_kind(summaries):
        for protocol in grouped(kind, _protocol):
            is_named_freely = recording_name(protocol[0].path) is None
            _find_short(protocol, kind if is_named_freely and len(protocol) < 3 else protocol)
        for level in LEVELS:
            _find_outliers(kind, level)
        if any(summary.n_compared for summary in kind):
            _tell_uncompared(kind)


def _protocol(summary: Summary) -> Hashable:
    """Recordings of one task should be of one length. Outside BIDS, they differ only in digits."""
    name = recording_name(summary.path)
    if name is None:
        return re.sub(r"\d+", "", summary.path.name)
    return name.suffix, name.entities.get("task"), name.entities.get("acq")


def _find_short(judged: Sequence[Summary], among: Sequence[Summary]) -> None:
    durations = sorted(each.duration or 0 for each in among)
    for summary in judged:
        others, own = list(durations), summary.duration or 0
        others.remove(own)
        if others and own < _SHORT * others[len(others) // 4]:
            lasts, usual = (_lasting(time, summary) for time in (own, others[len(others) // 2]))
            summary.remarks.append(
                f"It is far shorter than the others: {lasts}, where {usual} is usual."
            )
            summary.causes.append("short")
            summary.worsen("short")


def _lasting(time: float, summary: Summary) -> str:
    return describe_duration(time) if summary.has_rate else f"{time:,.0f} samples"


def _find_outliers(kind: Sequence[Summary], level: Level) -> None:
    values = [(each, getattr(each.levels, level.key)) for each in kind]
    known = [(summary, value) for summary, value in values if value is not None]
    if len(known) < FEWEST_FOR_OUTLIERS:
        return
    low, median, high = np.quantile([value for _, value in known], [0.25, 0.5, 0.75])
    highest = max(high + _FENCE * (high - low), level.factor * median)
    # Levels cannot fall below 0, so the lower fence is taken on their logarithms.
    lowest = min(low * (low / high) ** _FENCE, median / level.factor) if high else 0
    for summary, value in known:
        is_high = value > highest and level.worse != "low"
        is_low = value < lowest and level.worse != "high"
        if level.key == "hum":  # which is next to nothing in a good study, and then no measure
            is_high = is_high and value > (summary.levels.noise or 0)
        if not is_high and not is_low:
            continue
        summary.outliers.append(level.key)
        summary.worsen("unusual")
        if set(level.causes).isdisjoint(summary.causes):
            own, usual = (amount(each, summary.unit_of(level)) for each in (value, median))
            name = level.title if level.key == "tsnr" else level.title.lower()
            summary.remarks.append(f"Its {name} is {own}, where {usual} is usual.")


def _tell_uncompared(kind: Sequence[Summary]) -> None:
    for summary in kind:
        if not summary.n_compared:
            summary.remarks.append(
                "Too few others have its channels and sample rate for it to be compared with them."
            )


def amount(value: float, unit: str = "") -> str:
    """Return a level to three digits, with its unit."""
    return f"{float(f'{value:.3g}'):,g} {unit}".strip()


def tally(summaries: Sequence[Summary]) -> dict[str, int]:
    """Return how many recordings have each grade that occurs, the worst first."""
    counts = Counter(summary.grade for summary in summaries)
    return {grade: counts[grade] for grade in GRADES if counts[grade]}
