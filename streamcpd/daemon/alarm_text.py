"""An alarm in one line, for logs and terminals."""

from collections.abc import Mapping
from typing import Any

from streamcpd.basics.escaping import printable

_CHANNELS_SHOWN = 5


def describe_alarm(alarm: Mapping[str, Any]) -> str:
    place = f"record {alarm['index']}"
    if alarm["sample"] != alarm["index"]:
        place += f" (sample {alarm['sample']})"
    line = (
        f"alarm {alarm['id']} on {alarm['stream']}: {alarm['kind']} at {place}, "
        f"seen {alarm['detected_at'] - alarm['index']} records later, "
        f"statistic {alarm['statistic']:.1f} > {alarm['threshold']:.1f}, "
        f"effect {alarm['effect']:.2f}"
    )
    if seen := alarm.get("seen"):  # older journals lack it
        line += f" ({seen})"
    if channels := alarm["channel_names"] or alarm["channel_numbers"]:
        line += ", channels " + ", ".join(map(str, channels[:_CHANNELS_SHOWN]))
    return printable(line)
