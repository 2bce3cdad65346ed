"""`streamcpd states`: list the states that a daemon remembers, or label one."""

import json
import sys
from typing import Annotated, Any

from typer import Argument, Option

from streamcpd.cli.over_http import DEFAULT_ADDRESS, Address, ask, given
from streamcpd.errors import InputError
from streamcpd.text.words import describe_duration, printable


def command(
    stream: Annotated[str | None, Argument(metavar="STREAM", help="Only this stream.")] = None,
    state: Annotated[int | None, Argument(metavar="STATE", min=0, help="Its number.")] = None,
    name: Annotated[str | None, Option(metavar="TEXT", help="A name for it; '' for none.")] = None,
    expected: Annotated[
        bool | None, Option("--expected/--not-expected", help="Whether a return calls nobody.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="One JSON object a line.")] = False,
    http: Address = DEFAULT_ADDRESS,
) -> None:
    """List the states with the time spent in each, or name one and mark it as expected."""
    if not (label := given(name=name, expected=expected)):
        rows = _listed(http, stream, state)
    elif state is None:
        raise InputError("give the stream and the state, as in: states eeg 1 --name asleep")
    else:
        rows = [ask(http, "/states/label", {"stream": stream, "state": state, **label})]
    for row in rows:
        print(json.dumps(row) if as_json else _line(row))


def _listed(http: str, only: str | None, state: int | None) -> list[dict[str, Any]]:
    streams = [each for each in ask(http, "/status")["streams"] if only in (None, each["name"])]
    if only is not None and not streams:
        raise InputError(f"there is no stream {only!r}")
    rows = [
        {"stream": stream["name"], **each}
        for stream in streams
        for each in stream.get("states", [])
        if state in (None, each["state"])
    ]
    if state is not None and not rows:
        raise InputError(f"there is no state {state} on a stream {only!r}")
    notes = [stream.get("states_problem") for stream in streams]
    for note in filter(None, notes + ["no state is clear yet"] * (not rows)):
        print(printable(f"note: {note}"), file=sys.stderr)
    return rows


def _line(row: dict[str, Any]) -> str:
    seconds, visits = row["seconds"], row["visits"]
    spent = f"{row['records']:,} records" if seconds is None else describe_duration(seconds)
    facts = [f"{spent} in {visits:,} visit{'s' * (visits != 1)}" if visits else "not visited yet"]
    facts += ["expected"] * row["state_is_expected"] + ["now"] * row["is_present"]
    name = f" ({row['state_name']})" * bool(row["state_name"])
    return printable(f"{row['stream']}: state {row['state']}{name}: {', '.join(facts)}")
