"""The forms in which `check` prints a file's faults."""

import json
from collections import defaultdict

from streamcpd import export
from streamcpd.errors import InputError
from streamcpd.faults.fault import is_fault
from streamcpd.faults.spans import joined, length
from streamcpd.faults.usability import extent_of, spans_of
from streamcpd.faults.verdict import verdict
from streamcpd.report.page import Checked
from streamcpd.text.sentences import showing
from streamcpd.text.words import counted, printable


def text_of(checked: Checked, form: str, *, is_first: bool) -> str:
    faults = [{k: v for k, v in fault.items() if k != "trace"} for fault in checked.faults]
    if form in ("bids", "annotations") and checked.overview.rate_hz is None:
        raise InputError(f"{checked.title}: onsets in seconds need the sample rate; give --rate")
    if form == "json":
        return "".join(f"{json.dumps(fault, allow_nan=False)}\n" for fault in faults)
    if form == "text":
        return "".join(f"{printable(line)}\n" for line in _lines(checked))
    try:
        return export.faults_text(faults, form, checked.overview, header=is_first)
    except ValueError as error:
        raise InputError(f"{checked.title}: {error}") from None


def _lines(checked: Checked) -> list[str]:
    overview, unit = checked.overview, "s" if checked.overview.rate_hz else "samples"
    lines = [f"{checked.title}: {verdict(checked.faults, overview).text}"]
    marks = defaultdict(list)
    for fault in checked.faults:
        if not is_fault(fault):
            marks[fault["cause"]].append(fault)
            continue
        start, stop = extent_of(fault, overview)
        until = f"{unit} on" if fault["stop_sample"] is None else f"to {stop:.10g} {unit}"
        when = f"{start:.10g} {until}"
        line = f"  {fault['cause']:10} {when:18} {fault['summary']}"
        if (spans := spans_of(fault, overview)) != [(start, stop)]:
            line += f" {showing(spans, in_seconds=bool(overview.rate_hz))}"
        lines.append(line)
    for cause, each in marks.items():
        time = length(joined(span for mark in each for span in spans_of(mark, overview)))
        line = f"  {cause:10} {counted(len(each), 'mark')}, {time:g} {unit} in all (no fault)."
        if len(each) > 1:
            line += " --json lists them. The first:"
        lines.append(f"{line} {each[0]['summary']}")
    if overview.displacement and (summary := overview.displacement.summary()):
        lines.append(f"  {summary}")
    return lines
