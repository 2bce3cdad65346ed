"""Brings what earlier releases stored in the state directory up to date, as it is read.

No other code of the daemon knows of their forms, but for the two formats of a journal's file.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from time import time
from typing import Any
from urllib.parse import unquote

import numpy as np

from streamcpd.daemon.store.documents import read_document, write_document
from streamcpd.events import Event, Subject, TroubleStarted
from streamcpd.text.sentences import sentence

Fields = dict[str, Any]


def excuse_in(row: Mapping[str, Any]) -> str | None:
    """Return a row's `excuse`. Releases up to 12b8ce5 stored only what it follows from."""
    if "excuse" in row:
        return row["excuse"]
    if row.get("muted"):
        return "muted"
    return "expected" if row.get("state_is_expected") else None


def upgraded_row(noun: str, row: Fields) -> Fields:
    """Return a journal's row with the fields that the release which wrote it lacked."""
    if "excuse" in row:
        return row
    row = row | {"excuse": excuse_in(row)}
    if noun == "alarm" and "summary" not in row and "channel_changes" in row:  # of c3d8b8b
        row["summary"] = sentence(row)
        row["seen"] = "level" if row["kind"] == "shift" else "spread"
    return row


def upgraded_run_record(record: Fields) -> Fields:
    """Return a run's record with its `marks`. The only ones of 12b8ce5 were its `bursts`."""
    if record.get("bursts"):
        return record | {"marks": {"bursts": record["bursts"]}}
    return record


def run_in_snapshot(path: Path) -> Fields | None:
    """Return the document of a stream's latest run, which 67d0dc6 kept only in its snapshot."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            state = json.loads(archive["header"].tobytes())["runs"]
        run = state["runs"][-1]
        return {
            "run": [run["number"], run["first_sample"], run.get("label"), run.get("began", 0.0)],
            "highest": run["number"],
            "has_samples": True,
            "last_sample": state["last_sample"],
            "next_sample": state["next_sample"] or 0,
            "last_arrival": path.stat().st_mtime,
        }
    except Exception:  # it has no run; or it is damaged, which the worker reports
        return None


def runs_before_the_history(folder: Path) -> dict[tuple[str, int], Fields]:
    """Return the runs that releases up to 12b8ce5 have left, by stream and number, in order.

    Those kept a record of each run that was checked, and the label and times of only the latest.
    """
    runs: dict[tuple[str, int], Fields] = {}
    for file in folder.glob("runs/*.json"):
        name, _, number = file.stem.rpartition(".")
        if number.isdecimal():
            runs[unquote(name), int(number)] = {}
    for file in folder.glob("streams/*.json"):
        match stored := read_document(file) or {}:
            case {"run": [int(run), _, label, float(began), *_], "has_samples": True}:
                times = {"began": began, "ended": stored.get("ended")}
                runs[unquote(file.stem), run] = times | {"label": label}
    return dict(sorted(runs.items()))


def move_troubles(folder: Path, append: Callable[[TroubleStarted], Event]) -> None:
    """Give the trouble that 12b8ce5 kept with each receiver to the journal, by `append`.

    Each receiver then still gets the starts that it had yet to be sent, and the ends of the rest.
    Raises OSError.
    """
    stored = {file: read_document(file) or {} for file in folder.glob("*.troubles.json")}
    starts: dict[Subject, Event] = {}
    for trouble in (each for document in stored.values() for each in _troubles_in(document)):
        if (subject := _subject_of(trouble)) not in starts:
            message = trouble.get("message") or "it began before streamcpd was upgraded"
            starts[subject] = append(
                TroubleStarted(**subject._asdict(), time=time(), message=message)
            )
    for file, document in stored.items():
        key, episodes, due = file.name.partition(".")[0], [], defaultdict(list)
        for trouble in _troubles_in(document):
            cause, stream, source = subject = _subject_of(trouble)
            start = starts[subject].id
            episode: Fields = {"stream": stream, "cause": cause, "input": source, "channels": []}
            episodes.append(episode | {"id": start, "open": [start]})
            if trouble.get("message") and not trouble.get("is_over"):
                due[stream].append(start)
        if episodes:
            last = list(starts.values())[-1]
            outbox = {"journal": last.journal, "id": last.id, "due": due, "notes": episodes}
            write_document(folder / f"{key}.warnings.json", outbox)
        write_document(folder / f"{key}.failure.json", {"failure": document.get("failure")})
        file.unlink()


def _troubles_in(document: Fields) -> list[Fields]:
    """Faulty channels were a kind of trouble too, and are now told only as faults."""
    return [each for each in document.get("troubles", []) if each["event"] != "channel_fault"]


def _subject_of(trouble: Fields) -> Subject:
    return Subject(trouble["event"], trouble["stream"], trouble.get("input"))
