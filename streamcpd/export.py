"""Results and alarms as tables: a DataFrame, MNE annotations, CSV, or a BIDS events file."""

import csv
import io
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from numbers import Real
from typing import Any

from streamcpd.basics.escaping import printable
from streamcpd.basics.extras import import_extra
from streamcpd.basics.sentences import channel_labels, summary_of

__all__ = ["to_annotations", "to_dataframe", "to_text"]

_OF_ANY = ("seconds", "index", "sample", "seen", "effect", "p_value", "channels", "summary")
_COLUMNS = {
    "results": ("file", *_OF_ANY, "significant"),
    "alarms": ("id", "stream", "run", "raised", *_OF_ANY, "verdict", "note"),
}
_FORMULA = tuple("=+-@")


def _row(change: Any, rate_hz: float | None) -> dict[str, Any]:
    fields = dict(change if isinstance(change, Mapping) else change.to_dict())
    if fields.get("seconds") is None:
        label = None if "stream" in fields else fields.get("time")
        place = fields.get("sample", fields["index"])
        fields["seconds"] = (
            place / rate_hz if rate_hz else label if isinstance(label, Real) else None
        )
    if "stream" in fields:
        fields["raised"] = datetime.fromtimestamp(fields["time"], UTC).isoformat(
            "T", "milliseconds"
        )
    review = fields.get("review") or {}
    return fields | {
        "seen": fields.get("seen", fields["kind"]),
        "channels": channel_labels(fields),
        "summary": summary_of(fields),
        "verdict": review.get("verdict"),
        "note": review.get("note"),
    }


def _rows(changes: Any, rate_hz: float | None) -> list[dict[str, Any]]:
    is_one = isinstance(changes, Mapping) or hasattr(changes, "to_dict")
    return [_row(change, rate_hz) for change in ([changes] if is_one else changes)]


def _columns(rows: list[dict[str, Any]]) -> tuple[str, ...]:
    return _COLUMNS["alarms" if rows and "stream" in rows[0] else "results"]


def to_dataframe(changes: Any, rate_hz: float | None = None) -> Any:
    """One row for each `Result`, `Alarm` or alarm message.

    `rate_hz` gives `seconds` to those that have none: in records a second for a `Result` or an
    `Alarm`, and in the rig's samples a second for a message.
    """
    rows = _rows(changes, rate_hz)
    columns = [name for name in _columns(rows) if not rows or any(name in row for row in rows)]
    return import_extra("pandas", "pandas").DataFrame(rows, columns=columns)


def to_annotations(changes: Any, rate_hz: float | None = None) -> Any:
    """The significant ones as `mne.Annotations`, with descriptions such as "change/flat"."""
    rows = [row for row in _rows(changes, rate_hz) if row.get("significant", True)]
    if any(row["seconds"] is None for row in rows):
        raise ValueError("these changes have no time; give rate_hz")
    onsets, kinds = [row["seconds"] for row in rows], [f"change/{row['seen']}" for row in rows]
    return import_extra("mne", "mne").Annotations(onsets, [0.0] * len(rows), kinds)


def to_text(changes: Any, form: str = "csv", rate_hz: float | None = None) -> str:
    """As "csv", or as "bids": an events.tsv of the significant ones, by onset."""
    rows = _rows(changes, rate_hz)
    return table_text(rows, form, _columns(rows))


def rows_text(changes: Iterable[Any], form: str, kind: str, *, header: bool = True) -> str:
    """`kind` is "results" or "alarms", so that an empty table has the right columns too."""
    return table_text(_rows(changes, None), form, _COLUMNS[kind], header=header)


def table_text(
    rows: list[dict[str, Any]], form: str, columns: tuple[str, ...], *, header: bool = True
) -> str:
    if form not in ("csv", "bids"):
        raise ValueError(f'form must be "csv" or "bids", got {form!r}')
    if form == "bids":
        # BIDS counts its own `sample` from the start of the file, where ours is the rig's.
        rest = (
            name for name in columns if name not in ("seconds", "seen", "significant", "sample")
        )
        columns = ("onset", "duration", "trial_type", *rest, "rig_sample")
        events = (_event(row) for row in rows if row.get("significant", True))
        rows = sorted(events, key=lambda row: (row.get("run") or 0, row["onset"] or 0))
    out, absent = io.StringIO(), "n/a" * (form == "bids")
    writer = csv.writer(out, delimiter="\t" if form == "bids" else ",", lineterminator="\n")
    writer.writerows([columns] * header)
    writer.writerows([_cell(row.get(name)) or absent for name in columns] for row in rows)
    return out.getvalue()


def _event(row: dict[str, Any]) -> dict[str, Any]:
    own = {"onset": row["seconds"], "duration": 0, "trial_type": f"change/{row['seen']}"}
    return row | own | {"rig_sample": row.get("sample")}


def _cell(value: Any) -> str:
    if isinstance(value, list):
        value = "; ".join(value)
    if not isinstance(value, str):
        return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
    text = printable(value)
    return "'" * text.lstrip().startswith(_FORMULA) + text  # or a spreadsheet would run it
