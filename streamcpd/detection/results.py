"""What a test, an alarm and a monitor report."""

import math
from dataclasses import asdict, dataclass, field, fields
from numbers import Real
from typing import Any, Literal

import numpy as np

from streamcpd.sizes import Size

Kind = Literal["shift", "spread_up", "spread_down"]
Seen = Literal["level", "spread", "dynamics", "distribution", "flat", "bridged", "drift"]
Test = Literal["graph", "cusum", "trend", "flat_run", "jump", "novelty", "recurrence"]
Direction = Literal["up", "down", "noisier", "quieter", "flat"]


@dataclass(frozen=True, eq=False)
class Scan:
    """The statistic at each candidate split; `t` is the first record after the split.

    `z_w` and `z_diff` are the graph's two parts, and 0 where the graph was not scanned.
    """

    t: np.ndarray
    z_w: np.ndarray
    z_diff: np.ndarray
    statistic: np.ndarray


@dataclass(frozen=True)
class Dependence:
    """The allowance made for serial dependence.

    Records at most `gap` apart are never neighbours; 0 means that they were taken as independent.
    `advice` names the remedy when there are too few records for the dependence, else it is None.
    """

    gap: int
    advice: str | None = None


@dataclass(frozen=True)
class ChannelChange:
    """How one column changed.

    `shift` is the change of its mean, in standard deviations within the two sides. `spread_ratio`
    is its standard deviation after the change over that before. `direction` names the clearer of
    the two, and is "flat" for a column that has become constant.
    """

    channel: int
    direction: Direction
    shift: float
    spread_ratio: float


@dataclass(frozen=True)
class Change:
    """A change-point and its explanation.

    `index` is the first record of the new regime, and `index_range` the first and last plausible
    values for it. `seen` says what changed: "level", "spread", "dynamics", "distribution", "flat",
    "bridged" or "drift". `kind` is coarser: "spread_up" or "spread_down" when the later records are
    more or less scattered, and otherwise "shift". `effect` runs from 0 (the sides mix freely) to 1
    (wholly distinct, if only in one channel). `channels` lists columns, most changed first, and
    `channel_changes` describes each of them. Given a DataFrame or an MNE `Raw`, `channel_names`
    names them, and `time` is the label of the row at `index`. `size` says how large the change is
    in the records' own values; it is None if no channel is named.

    `test` raised it: "graph", or one of the scans; None if it was stored without. `graph_statistic`
    and `graph_p_value` are the graph test's own at `index`, or None with too few records for it.

    `state` numbers the state of the regime that it starts, from 0 in order of first appearance,
    and `state_is_new` is False for a return. Both are None until that is clear: a `Monitor` then
    fills them in, on the alarm that it has already returned.
    """

    index: int
    index_range: list[int]
    statistic: float
    threshold: float
    p_value: float
    kind: Kind
    effect: float
    channels: list[int]
    channel_changes: list[ChannelChange]
    dependence: Dependence
    seen: Seen = field(default="distribution", kw_only=True)
    channel_names: list[str] | None = field(default=None, kw_only=True)
    time: Any = field(default=None, kw_only=True)
    test: Test | None = field(default="graph", kw_only=True)
    graph_statistic: float | None = field(default=None, kw_only=True)
    graph_p_value: float | None = field(default=None, kw_only=True)
    size: Size | None = field(default=None, kw_only=True)
    state: int | None = field(default=None, kw_only=True, compare=False)
    state_is_new: bool | None = field(default=None, kw_only=True, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Every field but the scan, as plain finite values that are ready for JSON."""
        plain = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "scan"}
        plain["channel_changes"] = [asdict(change) for change in self.channel_changes]
        plain["dependence"] = asdict(self.dependence)
        plain["size"] = self.size and asdict(self.size)
        if self.time is not None:
            is_number = isinstance(self.time, Real) and math.isfinite(self.time)
            plain["time"] = float(self.time) if is_number else str(self.time)
        labels = ("channel_names", "time")
        return {key: v for key, v in plain.items() if v is not None or key not in labels}


@dataclass(frozen=True)
class Result(Change):
    """The best split of a sequence. It is a change only if `significant`.

    If it is not, `advice` says what to try.
    """

    significant: bool
    scan: Scan = field(repr=False, compare=False)

    @property
    def advice(self) -> str | None:
        if self.significant:
            return None
        return (
            f"No significant change; the best candidate is record {self.index}, with p = "
            f"{self.p_value:.2g}. segment(x, n_changes=5) ranks the strongest places anyway, "
            'scans="keen" counts bursts and brief states, and raw signals need features such as '
            "power in bins (streamcpd.features)."
        )


@dataclass(frozen=True)
class Alarm(Change):
    """A change in a stream, raised when `detected_at` records had been pushed."""

    detected_at: int


@dataclass
class MonitorStatus:
    """A monitor's running totals, and its latest test (None before the first)."""

    records: int = 0
    records_skipped: int = 0  # pushed, but without one finite value
    values_filled: int = 0  # NaN or infinite, and replaced by the channel's last good value
    tests: int = 0
    tests_skipped: int = 0  # at the caller's request
    tests_postponed: int = 0  # the window held too few records as yet
    alarms: int = 0
    silenced: int = 0  # significant tests whose effect was below min_effect
    transients: int = 0  # too few records at the window's start to be a regime, and so cut off
    unconfirmed: int = 0  # significant by the graph, but not corroborated, or not without the index
    index_fallbacks: int = 0  # times that exact search stood in for the index
    window_records: int = 0
    statistic: float | None = None
    threshold: float | None = None
    recall: float | None = None
    dependence: Dependence | None = None
    scan: Scan | None = field(default=None, repr=False)
    drifting: int = 0  # significant tests that saw a drift which had been reported already
    fillers: int = 0  # changes that were only the edge of a stretch of held values
    too_small: int = 0  # significant tests whose size was below min_fold
