"""A report as a table for people."""

from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamcpd.batch.jobs import Report
from streamcpd.text.sentences import telling_size
from streamcpd.text.words import printable

_CHANNELS_SHOWN = 3
_OF_WORDS = ("significant", "kind", "seen", "seam", "state", "size", "channels", "how it began")


def print_report(report: Report) -> None:
    _print_table(report, [_cells(change, report.is_ranked) for change in report.changes])


def print_regimes(report: Report) -> None:
    rows = [
        {
            "record": str(regime["index"]),
            "records": str(regime["records"]),
            "sample": str(regime["sample"]),
            "seconds": _seconds(regime["seconds"]),
            "duration": _seconds(regime["duration"]),
            "state": _state(regime),
            "how it began": printable(regime["summary"] or ""),
        }
        for regime in report.regimes or []
    ]
    _print_table(report, rows)


def _seconds(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"


def _state(change: dict[str, Any]) -> str:
    return "" if change["state"] is None else f"{change['state']}{' new' * change['state_is_new']}"


def _print_table(report: Report, rows: list[dict[str, str]]) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 1000  # a pipe or a file gets whole lines
    console.print(Text(_headline(report), style="bold"), soft_wrap=True)
    if not rows:
        return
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
    print("\n".join(line.rstrip() for line in capture.get().splitlines()), flush=True)


def _headline(report: Report) -> str:
    found = sum(change["significant"] for change in report.changes)
    verdict = {0: "no significant change", 1: "a change"}.get(found, f"{found} changes")
    size = f"{report.n_records:,} records"
    if report.n_columns is not None:
        size += f" of {report.n_columns:,} column{'s' * (report.n_columns != 1)}"
    ending = "; the best split:" if report.changes and not found else ""
    if report.is_ranked:
        ending = "; the strongest places:"
        verdict = f"at least {verdict}" if 0 < found == len(report.changes) else verdict
    return f"{printable(report.name)}: {verdict} in {size}{ending}"


def _cells(change: dict[str, Any], is_ranked: bool) -> dict[str, str]:
    real = change["significant"] or is_ranked
    p_value = change["p_value"]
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
        "significant": ("yes" if change["significant"] else "no") * is_ranked,
        "effect": f"{change['effect']:.2f}",
        "kind": change["kind"] if real else "",
        "seen": change["seen"] if real else "",
        "seam": "yes" * change["at_seam"],
        "state": _state(change),
        "size": printable(size["text"]) if real and (size := telling_size(change)) else "",
        "channels": ", ".join(moves) if real else "",
    }
