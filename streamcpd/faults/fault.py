"""A fault, as callers get it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from streamcpd.faults.causes import BURSTS, CAUSES
from streamcpd.samples.timeline import Timeline

if TYPE_CHECKING:
    from streamcpd.faults.overview import Overview

NEAR_SECONDS = 2.0  # how far from a fault's edge the change that it makes may be placed
_LEADING = 3  # of a change's channels


@dataclass(frozen=True, kw_only=True)
class Fault:
    """Times are seconds from the first sample, or None if the rate is not known.

    `stop` is None while it lasts. `channels` has all of them if it is the `whole_rig`'s, and
    `recovered` the time, or else the sample, at which any came back before the rest. `size` is in
    `unit`. `direction` is for "moved", `still_share` for "motion", `frequency_hz` for "hum" and
    "interference", and `measure` names what changed in a fault whose cause is "other".

    `is_fault` is False for a *mark*: a burst or a small movement, which is the subject's doing.
    `spans` has the stretches that it spoilt, in seconds or else in samples, if those are not all
    the time from its start to its stop.
    """

    cause: str
    channels: Sequence[int]
    channel_names: list[str] | None
    whole_rig: bool
    start: float | None = None
    stop: float | None = None
    detected: float | None = None
    start_sample: int
    stop_sample: int | None
    detected_sample: int
    size: float
    unit: str
    summary: str
    direction: str | None = None
    still_share: float | None = None
    frequency_hz: float | None = None
    measure: str | None = None
    recovered: dict[int, float] = field(default_factory=dict)
    is_fault: bool = True
    spans: list[tuple[float, float]] = field(default_factory=list)

    def placed(self, timeline: Timeline) -> "Fault":
        """Return it with its monitor's positions turned into the rig's samples and seconds."""
        start, stop = timeline.seconds(self.start_sample), self.stop_sample
        return replace(
            self,
            start=start,
            stop=None if stop is None or start is None else timeline.stop(stop),
            detected=timeline.seconds(self.detected_sample),
            start_sample=timeline.number(self.start_sample),
            stop_sample=None if stop is None else timeline.number(stop),
            detected_sample=timeline.number(self.detected_sample),
            recovered={channel: timeline.stop(at) for channel, at in self.recovered.items()},
            spans=[timeline.span(span) for span in self.spans],
        )

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON. The voxels of an image are not listed."""
        channels = [] if isinstance(self.channels, range) else list(self.channels)
        recovered = {str(channel): sample for channel, sample in self.recovered.items()}
        spans = [list(span) for span in self.spans]
        plain = {each.name: getattr(self, each.name) for each in fields(self)}
        return plain | {"channels": channels, "recovered": recovered, "spans": spans}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Fault":
        """Return the fault that `to_dict` gave these values of. Other keys are ignored."""
        values = {each.name: plain[each.name] for each in fields(cls)}
        values["recovered"] = {int(channel): at for channel, at in plain["recovered"].items()}
        values["spans"] = [(start, stop) for start, stop in plain["spans"]]
        return cls(**values)

    @property
    def overview(self) -> "Overview | None":
        """That of the recording in which `check` found it, so that any list of faults has it."""
        return getattr(self, "_overview", None)

    def found_in(self, overview: "Overview") -> None:
        """Set its `overview`, which is no field, since it is no part of the fault's value."""
        object.__setattr__(self, "_overview", overview)


class Event(NamedTuple):
    """A fault began, or ended if it has a `stop_sample`. Both have its `number`.

    A mark has only an end. A fault that has come back `follows` the one with that number.
    """

    number: int
    fault: Fault
    trace: dict[str, Any] | None
    follows: int | None = None

    def ended_at(self, sample: int) -> "Event":
        return self._replace(fault=replace(self.fault, stop_sample=sample))


def is_fault(row: Mapping[str, Any]) -> bool:
    """Return whether a row in JSON form is a fault, and no mark. Old rows do not say which."""
    return bool(row.get("is_fault", row["cause"] != BURSTS))


def cause_of(change: Mapping[str, Any], faults: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the `cause` of the latest fault that explains a change, and its `fault_id` if it has
    one.
    """
    fitting = [fault for fault in faults if is_fault(fault) and explains(fault, change)]
    latest = max(fitting, key=lambda fault: fault["start_sample"], default={})
    return {"cause": latest.get("cause"), "fault_id": latest.get("id")}


def explains(fault: Mapping[str, Any], change: Mapping[str, Any]) -> bool:
    """Return whether a change lies where a fault began, went on or ended, and on its channels.

    Both are in their JSON form, with times from one origin. A fault that is steady, or the whole
    rig's, explains only changes at its edges: in between, the subject goes on changing.
    """
    if change.get("seconds") is None or fault["start"] is None:
        at, start, stop = change["sample"], fault["start_sample"], fault["stop_sample"]
        near = fault["detected_sample"] - start
    else:
        at, start, stop, near = change["seconds"], fault["start"], fault["stop"], NEAR_SECONDS
        near = max(near, 2 * (change.get("record_seconds") or 0))
    is_at_edge = any(edge is not None and abs(at - edge) <= near for edge in (start, stop))
    if fault["whole_rig"]:
        return is_at_edge
    is_within = start <= at and (stop is None or at <= stop)
    if not (is_at_edge or (is_within and CAUSES[fault["cause"]].is_unsteady)):
        return False
    leading = change["channel_numbers"][: _LEADING if is_at_edge else 1]
    return not set(leading).isdisjoint(fault["channels"])
