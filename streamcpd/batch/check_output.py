"""The forms in which `check` and `channels` print a file's faults."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcpd import export
from streamcpd.errors import InputError
from streamcpd.faults.causes import BURSTS
from streamcpd.faults.overview import Span, joined, span_of
from streamcpd.report.page import Checked, verdict
from streamcpd.text.escaping import printable


def text_of(checked: Checked, form: str, *, is_first: bool) -> str:
    faults = [{k: v for k, v in fault.items() if k != "trace"} for fault in checked.faults]
    if form in ("bids", "annotations") and checked.overview.rate_hz is None:
        raise InputError(f"{checked.title}: onsets in seconds need the sample rate; give --rate")
    if form == "json":
        return "".join(f"{json.dumps(fault, allow_nan=False)}\n" for fault in faults)
    if form == "text":
        return "".join(f"{printable(line)}\n" for line in _lines(checked))
    return export.faults_text(faults, form, checked.overview, header=is_first)


def _lines(checked: Checked) -> list[str]:
    overview, unit = checked.overview, "s" if checked.overview.rate_hz else "samples"
    lines, bursts = [f"{checked.title}: {verdict(overview, checked.faults)}"], []
    for fault in checked.faults:
        start, stop = span_of(fault, overview)
        if fault["cause"] == BURSTS:
            bursts.append(stop - start)
            continue
        when = f"{start:.10g} " + (
            f"{unit} on" if fault["stop_sample"] is None else f"to {stop:.10g} {unit}"
        )
        lines.append(f"  {fault['cause']:10} {when:18} {fault['summary']}")
    if bursts:
        lines.append(
            f"  {BURSTS:10} {len(bursts)} of them, {sum(bursts):.4g} {unit} in all: muscle, "
            "movement or blinks. They are no fault; --json lists them."
        )
    return lines


def by_channel(checked: Checked, pauses: Sequence[Span]) -> list[dict[str, Any]]:
    """Each cause on each channel, with where it begins and its share of the recorded time."""
    overview, entries, spans = checked.overview, dict[Any, Any](), dict[Any, list[Any]]()
    for fault in checked.faults:
        names = fault["channel_names"] or [None] * len(fault["channels"])
        for channel, name in zip(fault["channels"], names, strict=True):
            if fault["cause"] != BURSTS:
                entry = {"channel": channel, "name": name, "fault": fault["cause"]}
                since = {"sample": fault["start_sample"], "seconds": fault["start"]}
                entries.setdefault(key := (channel, fault["cause"]), entry | since)
                spans.setdefault(key, []).append(span_of(fault, overview, channel))

    def recorded(stretches: list[Span]) -> float:
        starts, stops = np.reshape(pauses, (-1, 2)).T
        return sum(
            b - a - float(np.sum(stops.clip(a, b) - starts.clip(a, b)))
            for a, b in joined(stretches)
        )

    length = recorded([(overview.first, overview.last)])
    return [entries[key] | {"share": recorded(spans[key]) / length} for key in sorted(entries)]
