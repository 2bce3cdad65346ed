"""An alarm, a fault, a state or the faulty channels, in one line for logs and terminals."""

from collections.abc import Mapping, Sequence
from typing import Any

from streamcpd.text.sentences import channel_labels, listed, showing
from streamcpd.text.words import describe_duration, printable

_CHANNELS_SHOWN = 5


def describe_alarm(alarm: Mapping[str, Any]) -> str:
    place = f"record {alarm['index']}"
    if alarm["sample"] != alarm["index"]:
        place += f" (sample {alarm['sample']})"
    delay = alarm["detected_at"] - alarm["index"]
    line = (
        f"alarm {alarm['id']} on {alarm['stream']}: {alarm['kind']} at {place}, "
        f"seen {delay} records later, "
        f"statistic {alarm['statistic']:.1f} > {alarm['threshold']:.1f}, "
        f"effect {alarm['effect']:.2f}"
    )
    if seen := alarm.get("seen"):  # older journals lack it
        line += f" ({seen})"
    if channels := alarm["channel_names"] or alarm["channel_numbers"]:
        line += ", channels " + ", ".join(map(str, channels[:_CHANNELS_SHOWN]))
    if summary := alarm.get("summary"):
        line += f". {summary}"
    if changed_at := alarm.get("changed_at"):
        line += f", {describe_duration(max(alarm['time'] - changed_at, 0))} before the alarm"
    elif seconds := alarm.get("record_seconds"):
        line += f", {delay * seconds:.3g} s before the alarm"
    if cause := alarm.get("cause"):
        line += f" (cause: {cause})"
    if state := state_words(alarm):
        line += f" ({state})"
    return printable(line)


def state_words(item: Mapping[str, Any]) -> str:
    """Such as "new state 3" or "state 1, asleep". Empty until the state is clear."""
    if item.get("state") is None:
        return ""
    words = f"{'new state' if item.get('state_is_new') else 'state'} {item['state']}"
    return f"{words}, {item['state_name']}" if item.get("state_name") else words


def state_sentence(regime: Mapping[str, Any]) -> str:
    ending = ", as expected" * regime["state_is_expected"]
    return f"In {state_words(regime)}{ending}, since record {regime['index']}."


def describe_state(regime: Mapping[str, Any]) -> str:
    alarm = f" (alarm {regime['alarm_id']})" * (regime["alarm_id"] is not None)
    return printable(f"state on {regime['stream']}: {regime['message']}{alarm}")


def fault_sentence(fault: Mapping[str, Any]) -> str:
    """Of its start, or of its end."""
    if not fault["ended"]:
        return str(fault["summary"])
    what = "the whole rig" if fault["whole_rig"] else listed(channel_labels(fault))
    if fault["ended"] != "recovered":
        return f"The fault ({fault['cause']}) on {what} is no longer followed: {fault['ended']}."
    after = "" if fault["start"] is None else f", after {fault['stop'] - fault['start']:.1f} s"
    over = f"The fault ({fault['cause']}) on {what} is over{after}."
    if len(spans := fault.get("spans", ())) > 1:
        return f"{over} {showing(spans, in_seconds=fault['start'] is not None)}"
    return over


def describe_fault(fault: Mapping[str, Any]) -> str:
    edge = "stop" if fault["ended"] else "start"
    at = f"sample {fault[f'{edge}_sample']}" if fault[edge] is None else f"{fault[edge]:.1f} s"
    what = f"{fault['cause']} {'until' if fault['ended'] else 'from'} {at}"
    return printable(f"fault {fault['id']} on {fault['stream']}: {what}. {fault['message']}")


def describe_faults(faults: Sequence[Mapping[str, Any]]) -> str:
    by_fault: dict[str, list[str]] = {}
    for each in faults:
        by_fault.setdefault(each["fault"], []).append(each["name"] or f"channel {each['channel']}")
    return "; ".join(
        f"{fault}: {', '.join(names[:_CHANNELS_SHOWN])}"
        + f" and {len(names) - _CHANNELS_SHOWN} more" * (len(names) > _CHANNELS_SHOWN)
        for fault, names in by_fault.items()
    )
