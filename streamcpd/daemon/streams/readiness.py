"""Whether a rig is ready to record, and each channel's state. Nothing is sound by default."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple, get_args

from streamcpd.daemon.status import ChannelState, ChannelStatus, RigVerdict, RunStatus
from streamcpd.daemon.store.documents import Mark
from streamcpd.daemon.worker.messages import RigNow
from streamcpd.events import FaultEvent
from streamcpd.faults.present import ChannelPlan
from streamcpd.text.sentences import listed
from streamcpd.text.words import counted, describe_duration

_LATE_SECONDS = 5.0  # of lag, beyond which the checks do not tell how things stand now
_MOST_NAMED = 3  # faults, in a reason


class Verdict(NamedTuple):
    verdict: RigVerdict
    reason: str


class Situation(NamedTuple):
    """All that a verdict goes by.

    failure: why the stream's data cannot be tested, if they cannot.
    silence: for how many seconds samples have been overdue, or None if they come.
    lag: the age of the oldest sample that is not yet checked, in seconds.
    now, plan: what the worker last said of the present run, if anything.
    faults: those that are open.
    marks: what people have said of channels, by their labels.
    """

    run: RunStatus | None
    failure: str | None
    silence: float | None
    lag: float
    is_checked: bool
    now: RigNow | None
    plan: ChannelPlan | None
    faults: list[FaultEvent]
    marks: Mapping[str, Mark]


def _why_unseen(rig: Situation) -> Verdict | None:
    """Why nothing is known of the channels just now."""
    if rig.failure:
        return Verdict("failing", f"It cannot be monitored: {rig.failure}.")
    if rig.run is None:
        return Verdict("idle", "No samples have come yet.")
    if rig.run.ended or (rig.run.is_after_end and rig.silence is not None):
        return Verdict("idle", "Its run has ended.")
    if rig.silence is not None:
        return Verdict("silent", f"No samples have come for {describe_duration(rig.silence)}.")
    if not rig.is_checked:
        return Verdict("unchecked", "Faults are not looked for, since channel_health is false.")
    if rig.lag > _LATE_SECONDS:
        return Verdict("behind", f"The checks lag {describe_duration(rig.lag)} behind the rig.")
    if rig.now is None or rig.plan is None:
        return Verdict("checking", "The first samples are being checked.")
    return None


def _showing(rig: Situation) -> dict[int, tuple[FaultEvent, list[int]]]:
    """The faults that show now, by their numbers, each with the places of its channels.

    In set-up a person is waiting, so a fault that comes and goes counts only while it shows.
    """
    assert rig.now is not None
    present, found = rig.now.present, {}
    pausing = present.pausing if rig.now.phase == "recording" else {}
    for fault in rig.faults:
        is_there = fault.number in present.showing or fault.number in pausing
        if is_there and fault.run == rig.now.run and fault.status != "false":
            places = present.showing.get(fault.number, []) + pausing.get(fault.number, [])
            found[fault.number] = fault, sorted(places)
    return found


def channel_states(rig: Situation) -> list[ChannelStatus]:
    """Return each checked channel's present state."""
    if (plan := rig.plan) is None:
        return []
    unseen = _why_unseen(rig)
    faults: dict[int, FaultEvent] = {}
    if unseen is None:
        for showing, places in _showing(rig).values():
            faults = dict.fromkeys(places, showing) | faults  # the earliest explains a channel
    channels = []
    for place, label in enumerate(plan.labels):
        fault = faults.get(place)
        state, cause, detail = _state_of(rig, place, fault, unseen)
        channels.append(
            ChannelStatus(
                number=plan.numbers[place],
                name=label,
                state=rig.marks.get(label, state),
                cause=cause,
                fault_id=fault.id if fault else None,
                detail=detail,
                position=plan.positions[place],
            )
        )
    return channels


def _state_of(
    rig: Situation, place: int, fault: FaultEvent | None, unseen: Verdict | None
) -> tuple[ChannelState, str | None, str | None]:
    """With its cause, and a sentence."""
    if unseen or rig.now is None:
        return "unknown", None, unseen.reason if unseen else None
    present = rig.now.present
    if fault:
        return "faulty", fault.cause, fault.summary
    if cause := present.doubtful.get(place):
        return "doubtful", cause, f"It may have a fault ({cause}). A few more seconds will tell."
    if not present.is_known:
        return "unknown", None, "Its first seconds are being checked."
    if why := present.unjudged.get(place):
        return "unknown", None, f"It is not judged: {why}."
    return "sound", None, None


def count_states(channels: list[ChannelStatus]) -> dict[str, int]:
    """Return how many channels are in each state, with 0 for those that none is in."""
    counts = Counter(channel.state for channel in channels)
    return {state: counts[state] for state in get_args(ChannelState)}


def verdict_on(rig: Situation, channels: list[ChannelStatus]) -> Verdict:
    """Return whether a rig with these `channel_states` is ready, and why."""
    if unseen := _why_unseen(rig):
        return unseen
    assert rig.now is not None
    is_setup, counts = rig.now.phase == "setup", count_states(channels)
    if wrong := _what_is_wrong(rig, channels):
        return Verdict("setting_up" if is_setup else "faulty", wrong)
    unsure: RigVerdict = "setting_up" if is_setup else "checking"
    if doubtful := [each.name for each in channels if each.state == "doubtful"]:
        return Verdict(unsure, f"There may be a fault on {listed(doubtful)}.")
    if not rig.now.present.is_known:
        return Verdict(unsure, "The first seconds are being checked.")
    if channels and not counts["sound"]:
        return Verdict("unchecked", "No channel can be called sound.")
    if is_setup and not rig.now.is_settled:
        return Verdict(unsure, "All channels look sound, and must stay so for a few seconds.")
    return Verdict("ready", _all_is_well(counts) if channels else "The images show no fault.")


def _what_is_wrong(rig: Situation, channels: list[ChannelStatus]) -> str | None:
    by_cause: dict[str, list[str]] = {}
    for channel in channels:
        if channel.state == "faulty" and channel.cause:
            by_cause.setdefault(channel.cause, []).append(channel.name)
    named = [f"{listed(names)} ({cause})" for cause, names in by_cause.items()]
    if len(named) > _MOST_NAMED:
        named[_MOST_NAMED:] = ["others"]
    if by_cause:
        n_faulty = sum(map(len, by_cause.values()))
        verb = "is" if n_faulty == 1 else "are"
        return (
            f"{n_faulty} of {counted(len(channels), 'channel')} {verb} faulty: {'; '.join(named)}."
        )
    of_images = [fault.finding for fault, places in _showing(rig).values() if not places]
    return " ".join(of_images[:_MOST_NAMED]) or None


def _all_is_well(counts: dict[str, int]) -> str:
    n_channels, n_marked = sum(counts.values()), counts["bad"] + counts["unused"]
    if counts["sound"] == n_channels:
        return (
            "Its channel is sound." if n_channels == 1 else f"All {n_channels} channels are sound."
        )
    reason = f"{counts['sound']} of {n_channels} channels are sound"
    if n_marked:
        reason += f", with {n_marked} marked as bad or unused"
    if counts["unknown"]:
        reason += f", and {counts['unknown']} cannot be judged"
    return f"{reason}."
