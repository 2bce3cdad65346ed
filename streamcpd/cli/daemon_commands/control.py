"""The commands that steer a running daemon's streams, runs, states and receivers."""

import json
import sys
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from streamcpd.cli.daemon_commands.over_http import DEFAULT_ADDRESS, Address, ask, given
from streamcpd.cli.daemon_commands.running import require_unix
from streamcpd.cli.options import expand_options
from streamcpd.errors import InputError, RunError
from streamcpd.text.words import counted, describe_duration, parse_duration, printable

Name = Annotated[str, Argument(metavar="STREAM", help="The stream's name.")]

_OUTCOMES = {
    "dropped": "is dropped, with its snapshot; its next message starts it anew",
    "reset": "is reset, and warms up again",
    "removed": "has its snapshot removed; no daemon is running there",
}


@dataclass(frozen=True)
class DaemonFlags:
    """These say which daemon is meant, as they did when it was started."""

    config: Annotated[Path | None, Option(metavar="FILE", help="The daemon's config.")] = None
    state_dir: Annotated[Path | None, Option(metavar="DIR", help="Its state directory.")] = None
    publish: Annotated[str | None, Option(metavar="ENDPOINT", help="Its alarm socket.")] = None

    def request(self, action: Literal["drop", "reset"], stream: str) -> None:
        require_unix()
        from streamcpd.daemon.settings.loading import Flags, load_config
        from streamcpd.daemon.store.requests import ask
        from streamcpd.daemon.store.state_dir import find_state_dir
        from streamcpd.wire.protocol import check_stream_name

        try:
            check_stream_name(stream)
        except ValueError as error:
            raise InputError(str(error)) from None
        flags = Flags(publish=self.publish, state_dir=self.state_dir)
        state_dir = find_state_dir(load_config(self.config, flags), self.config)
        outcome = ask(state_dir, action, stream)
        if outcome not in _OUTCOMES:
            raise InputError(f"there is no stream {stream!r} in {state_dir}")
        line = f"{printable(stream)} {_OUTCOMES[outcome]}"
        if (action, outcome) == ("drop", "reset"):
            line += "; the config lists it, so it stays"
        print(line)


def start_run(
    stream: Name,
    label: Annotated[str | None, Option(metavar="TEXT", help="Such as the subject.")] = None,
    setup: Annotated[bool, Option("--setup", help="The run begins with its set-up.")] = False,
    http: Address = DEFAULT_ADDRESS,
) -> None:
    """Say that a recording starts now. Its times count from the stream's next sample."""
    run = ask(http, "/runs/start", {"stream": stream, "label": label, "setup": setup})
    print(f"run {run['number']} of {printable(stream)} begins")
    if warning := run.get("warning"):
        print(printable(f"warning: {warning}"), file=sys.stderr)


def end_setup(stream: Name, http: Address = DEFAULT_ADDRESS) -> None:
    """Say that set-up is over, and that the recording begins within the same run."""
    run = ask(http, "/runs/phase", {"stream": stream, "phase": "recording"})
    print(f"run {run['number']} of {printable(stream)} is a recording from its next samples on")


def end_run(stream: Name, http: Address = DEFAULT_ADDRESS) -> None:
    """Say that a recording has ended, so that the stream's silence is no trouble."""
    run = ask(http, "/runs/end", {"stream": stream})
    print(f"run {run['number']} of {printable(stream)} has ended")


def mute(
    stream: Name,
    time: Annotated[str, Argument(metavar="TIME", help="Such as 30min or 8h; or off.")] = "30min",
    http: Address = DEFAULT_ADDRESS,
) -> None:
    """Mute a stream for a while. Its alarms are still journalled and published."""
    seconds = 0.0 if time == "off" else parse_duration(time, may_be_zero=True)
    until = ask(http, "/mute", {"stream": stream, "seconds": seconds})["muted_until"]
    state = (
        f"muted until {datetime.fromtimestamp(until):%Y-%m-%d %H:%M:%S}" if until else "not muted"
    )
    print(f"{printable(stream)} is {state}")


def states(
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
        print(json.dumps(row) if as_json else _state_line(row))


def _listed(http: str, only: str | None, state: int | None) -> list[dict[str, Any]]:
    streams = [each for each in ask(http, "/status")["streams"] if only in (None, each["name"])]
    if only is not None and not streams:
        raise InputError(f"there is no stream {only!r}")
    rows = [
        {"stream": stream["name"], **each}
        for stream in streams
        for each in stream["states"]
        if state in (None, each["state"])
    ]
    if state is not None and not rows:
        raise InputError(f"there is no state {state} on a stream {only!r}")
    notes = [stream["states_problem"] for stream in streams]
    if not rows:
        notes.append("no state is clear yet")
    for note in filter(None, notes):
        print(printable(f"note: {note}"), file=sys.stderr)
    return rows


def _state_line(row: dict[str, Any]) -> str:
    seconds, visits = row["seconds"], row["visits"]
    spent = f"{row['records']:,} records" if seconds is None else describe_duration(seconds)
    facts = [f"{spent} in {counted(visits, 'visit')}" if visits else "not visited yet"]
    if row["state_is_expected"]:
        facts.append("expected")
    if row["is_present"]:
        facts.append("now")
    name = f" ({row['state_name']})" if row["state_name"] else ""
    return printable(f"{row['stream']}: state {row['state']}{name}: {', '.join(facts)}")


@expand_options(DaemonFlags)
def reset(stream: Name, *, daemon: DaemonFlags) -> None:
    """Forget a stream's window, fitted features and states, and go on monitoring it."""
    daemon.request("reset", stream)


@expand_options(DaemonFlags)
def drop(stream: Name, *, daemon: DaemonFlags) -> None:
    """Stop monitoring a stream, forget its window, and free its place. Its alarms stay."""
    daemon.request("drop", stream)


def test_notify(
    name: Annotated[str | None, Argument(help="Only this receiver.")] = None,
    http: Address = DEFAULT_ADDRESS,
) -> None:
    """Have the daemon send a test message to each receiver, and say which took it."""
    outcomes = ask(http, "/notify/test", {"name": name})
    for each in outcomes:
        print(printable(f"{each['name']}: {each['problem'] or 'sent'}"))
    if failed := sum(bool(each["problem"]) for each in outcomes):
        raise RunError(f"{failed} of {len(outcomes)} did not take the test message")
