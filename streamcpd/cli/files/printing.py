"""What `check` and `detect` print for one file: lines and tables for people, or for programs."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamcpd import export
from streamcpd.errors import InputError
from streamcpd.faults.fault import is_fault
from streamcpd.faults.spans import joined, length
from streamcpd.faults.usability import extent_of, spans_of, verdict
from streamcpd.text.sentences import showing, telling_size
from streamcpd.text.words import counted, printable

if TYPE_CHECKING:
    from streamcpd.batch.changes import Detected
    from streamcpd.report.page import Checked

_CHANNELS_SHOWN = 3
_OF_WORDS = ("significant", "kind", "seen", "seam", "state", "size", "channels", "how it began")


def faults_text(
    checked: "Checked", form: str, *, is_first: bool, remarks: Sequence[str] = ()
) -> str:
    """Return a file's faults in a `--format` of `check`.

    The first file's table has a header. In the form "text", a study's `remarks` follow the verdict.
    """
    faults = [{k: v for k, v in fault.items() if k != "trace"} for fault in checked.faults]
    if form in ("bids", "annotations") and checked.overview.rate_hz is None:
        raise InputError(f"{checked.title}: onsets in seconds need the sample rate; give --rate")
    if form == "json":
        return "".join(f"{json.dumps(fault, allow_nan=False)}\n" for fault in faults)
    if form == "text":
        return "".join(f"{printable(line)}\n" for line in _lines(checked, remarks))
    try:
        return export.faults_text(faults, form, checked.overview, header=is_first)
    except ValueError as error:
        raise InputError(f"{checked.title}: {error}") from None


def _lines(checked: "Checked", remarks: Sequence[str]) -> list[str]:
    overview, unit = checked.overview, "s" if checked.overview.rate_hz else "samples"
    lines = [" ".join([f"{checked.title}:", verdict(checked.faults, overview).text, *remarks])]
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


def changes_text(found: "Detected", form: str, kind: str, *, is_first: bool, to_file: bool) -> str:
    """Return a file's changes in a `--format` of `detect`, as a `kind` of table."""
    rows = (found.regimes or []) if kind == "regimes" else found.changes
    if form in ("csv", "bids"):
        return export.rows_text(rows, form, kind, header=is_first)
    if form == "json":
        return "".join(f"{json.dumps(row, allow_nan=False)}\n" for row in rows)
    if kind == "regimes":
        return _table(found, [_regime_cells(regime) for regime in rows], to_file)
    return _table(found, [_cells(change, found.is_ranked) for change in rows], to_file)


def _regime_cells(regime: dict[str, Any]) -> dict[str, str]:
    return {
        "record": str(regime["index"]),
        "records": str(regime["records"]),
        "sample": str(regime["sample"]),
        "seconds": _seconds(regime["seconds"]),
        "duration": _seconds(regime["duration"]),
        "state": _state(regime),
        "how it began": printable(regime["summary"] or ""),
    }


def _seconds(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"


def _state(change: dict[str, Any]) -> str:
    if change["state"] is None:
        return ""
    return f"{change['state']} new" if change["state_is_new"] else str(change["state"])


def _table(found: "Detected", rows: list[dict[str, str]], to_file: bool) -> str:
    headline = _headline(found) + "\n"
    if not rows:
        return headline
    console = Console(
        force_terminal=False if to_file else None, markup=False, emoji=False, highlight=False
    )
    if not console.is_terminal:
        console.width = 1000  # a pipe or a file gets whole lines
    if all(row["sample"] == row["record"] for row in rows):
        rows = [row | {"sample": ""} for row in rows]
    shown = [name for name in rows[0] if any(row[name] for row in rows)]
    table = Table(box=None, pad_edge=False, padding=(0, 1), header_style="dim")
    for name in shown:
        table.add_column(name, justify="left" if name in _OF_WORDS else "right", overflow="fold")
        table.columns[-1].no_wrap = name not in ("size", "channels", "how it began")
    for row in rows:
        table.add_row(*(Text(row[name]) for name in shown))
    with console.capture() as capture:
        console.print(table)
    return headline + "".join(f"{line.rstrip()}\n" for line in capture.get().splitlines())


def _headline(found: "Detected") -> str:
    n_changes = sum(change["significant"] for change in found.changes)
    verdict = {0: "no significant change", 1: "a change"}.get(n_changes, f"{n_changes} changes")
    size = f"{found.n_records:,} records"
    if found.n_columns is not None:
        size += " of 1 column" if found.n_columns == 1 else f" of {found.n_columns:,} columns"
    ending = "; the best split:" if found.changes and not n_changes else ""
    if found.is_ranked:
        ending = "; the strongest places:"
        verdict = f"at least {verdict}" if 0 < n_changes == len(found.changes) else verdict
    return f"{printable(found.name)}: {verdict} in {size}{ending}"


def _cells(change: dict[str, Any], is_ranked: bool) -> dict[str, str]:
    real = change["significant"] or is_ranked
    significant = "yes" if change["significant"] else "no"
    p_value, size = change["p_value"], telling_size(change)
    labels = change["channel_names"] or change["channel_numbers"]
    moves = [
        f"{printable(str(label))} {detail['direction']}"
        for label, detail in zip(labels[:_CHANNELS_SHOWN], change["channel_changes"], strict=False)
    ]
    return {
        "record": str(change["index"]),
        "range": "{}-{}".format(*change["index_range"]) if real else "",
        "sample": str(change["sample"]),
        "seconds": _seconds(change["seconds"]),
        "p": "<1e-99" if p_value < 1e-99 else f"{p_value:.2g}",
        "significant": significant if is_ranked else "",
        "effect": f"{change['effect']:.2f}",
        "kind": change["kind"] if real else "",
        "seen": change["seen"] if real else "",
        "seam": "yes" if change["at_seam"] else "",
        "state": _state(change),
        "size": printable(size["text"]) if real and size else "",
        "channels": ", ".join(moves) if real else "",
    }
