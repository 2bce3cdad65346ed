"""`streamcpd alarms` and `ack`: list, export and review the alarms or faults in a journal."""

import json
import sys
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlencode

from typer import Argument, Option

from streamcpd.cli.daemon_commands.over_http import (
    DEFAULT_ADDRESS,
    Address,
    Day,
    Run,
    State,
    Stream,
    ask,
    ask_for_text,
    given,
)
from streamcpd.errors import InputError
from streamcpd.text.words import printable

_FORMS = ("text", "json", "csv", "bids")


def alarms(
    stream: Stream = None,
    run: Run = None,
    day: Day = None,
    status: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Only new, acknowledged, real, false, muted, expected, setup, open or ended.",
        ),
    ] = None,
    state: State = None,
    after: Annotated[int, Option(metavar="ID", min=0, help="Only later alarms.")] = 0,
    fault: Annotated[bool, Option("--fault", help="Faults, in place of alarms.")] = False,
    form: Annotated[
        str, Option("--format", metavar="NAME", help="text, json, csv or bids.")
    ] = "text",
    output: Annotated[
        Path | None, Option(metavar="FILE", help="A new file. One that exists is never replaced.")
    ] = None,
    http: Address = DEFAULT_ADDRESS,
) -> None:
    """List the alarms or faults so far with their verdicts, or export them."""
    if form not in _FORMS:
        raise InputError(f"--format must be text, json, csv or bids, not {form!r}")
    from streamcpd.export import bids_sidecar, rows_text

    only = given(stream=stream, run=run, day=day, status=status, state=state)
    noun = "fault" if fault else "alarm"
    runs: set[tuple[str, int | None, bool]] = set()  # and whether an onset is known

    def fetch(after: int) -> Iterator[dict[str, Any]]:
        while page := ask(http, f"/{noun}s?{urlencode({'after': after, **only})}"):
            onset = "start" if fault else "seconds"
            runs.update((row["stream"], row["run"], row[onset] is not None) for row in page)
            yield from page
            after = page[-1]["id"]

    if form in ("csv", "bids"):
        text = rows_text(fetch(after), form, "live faults" if fault else "alarms")
    else:
        line_of = json.dumps if form == "json" else _line
        text = "".join(f"{line_of(message)}\n" for message in fetch(after))
    if fault and form == "bids" and stream is not None and run is not None:
        # Only the daemon knows which times of the run were not checked.
        text = ask_for_text(http, f"/faults?{urlencode({'after': after, 'format': form, **only})}")
    notes = _notes(runs, noun, form)
    if output is None:
        print(text, end="")
    else:
        _create(output, text)
        if form == "bids" and (sidecar := output.with_suffix(".json")).exists():
            notes.append(f"{sidecar} exists, so the columns are not described there")
        elif form == "bids":
            _create(sidecar, bids_sidecar(text))
    if not fault:
        notes += _suggestions(ask(http, "/status")["streams"], stream)
    for note in notes:
        print(printable(f"note: {note}"), file=sys.stderr)


def _create(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists, and is left as it is; give another name") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _line(message: dict[str, Any]) -> str:
    from streamcpd.events import AlarmRaised, event_from

    event = event_from(message)
    line = (
        f"{event.id:5}  {datetime.fromtimestamp(event.time):%Y-%m-%d %H:%M:%S}  "
        f"{event.status:12}  {event.stream}: {message['summary']}"
    )
    if isinstance(event, AlarmRaised) and event.state_words:
        line += f" ({event.state_words})"
    if event.review and event.review.note:
        line += f" ({event.review.note})"
    return printable(line)


def _notes(runs: set[tuple[str, int | None, bool]], noun: str, form: str) -> list[str]:
    if not runs:
        return [f"there are no such {noun}s"]
    notes = []
    if form == "bids" and len({run[:2] for run in runs}) > 1:
        notes.append("these are of several recordings; --stream and --run pick one")
    if form == "bids" and not all(has_onset for *_, has_onset in runs):
        notes.append("some have no onset, since their stream gave no sample rate")
    return notes


def _suggestions(streams: list[Any], only: str | None) -> list[str]:
    notes = []
    for stream in streams:
        if (its := stream["suggestion"]) and only in (None, stream["name"]):
            notes.append(
                f"on {stream['name']}, min_effect = {its['min_effect']} would silence "
                f"{its['silenced']} of {its['false']} false alarms, and none of {its['real']} real"
            )
    return notes


def ack(
    ids: Annotated[list[int] | None, Argument(metavar="ID...", min=1, help="The alarms.")] = None,
    fault: Annotated[bool, Option("--fault", help="Faults, in place of alarms.")] = False,
    real: Annotated[bool | None, Option("--real/--false", help="Your verdict.")] = None,
    note: Annotated[str | None, Option(metavar="TEXT", help="Kept with the alarm.")] = None,
    every: Annotated[bool, Option("--all", help="All that are new, in place of ids.")] = False,
    stream: Stream = None,
    run: Run = None,
    day: Day = None,
    state: State = None,
    http: Address = DEFAULT_ADDRESS,
) -> None:
    """Acknowledge alarms or faults, and if you wish mark them real or false."""
    verdict = {None: "acknowledged", True: "real", False: "false"}[real]
    noun, review = "fault" if fault else "alarm", {"verdict": verdict, "note": note}
    only = given(stream=stream, run=run, day=day, state=state)
    if bool(ids) == every or (only and not every):
        raise InputError(
            "give either ids, or --all; --stream, --run, --day and --state narrow --all"
        )
    if every:
        count = ask(http, f"/{noun}s/review", review | only)["marked"]
        print(f"{count} new {noun}{' is' if count == 1 else 's are'} marked {verdict}")
    refusals = []
    for number in ids or ():
        try:
            marked = ask(http, f"/{noun}s/{number}/review", review)
        except InputError as error:
            refusals.append(str(error))
        else:
            print(f"{noun} {number} is marked {marked['review']['verdict']}")
    if refusals:
        raise InputError("; ".join(dict.fromkeys(refusals)))
