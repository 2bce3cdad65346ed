"""`streamcpd ready` and `mark`: whether a rig can record, and which channels not to wait for."""

import json
import sys
import time
from typing import Annotated, Any
from urllib.parse import urlencode

import typer
from typer import Argument, Option

from streamcpd.cli.daemon_commands.control import Name
from streamcpd.cli.daemon_commands.over_http import DEFAULT_ADDRESS, Address, ask
from streamcpd.errors import InputError, RunError
from streamcpd.text.words import parse_duration, printable

NOT_READY = 3  # the exit status, as that of `check` for a recording with faults
_ASK_SECONDS = 0.25


def ready(
    stream: Name,
    wait: Annotated[
        str | None, Option(metavar="TIME", help="Wait up to this long for it, such as 10min.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="One JSON object.")] = False,
    http: Address = DEFAULT_ADDRESS,
) -> None:
    """Say whether a rig is ready to record. It exits with 0 if it is, and with 3 if it is not."""
    deadline = time.monotonic() + (0 if wait is None else parse_duration(wait, may_be_zero=True))
    last_said = None
    while time.monotonic() < deadline:
        try:
            readiness = _readiness(http, stream)
        except (InputError, RunError) as error:  # the rig or the daemon may yet be started
            reason = str(error)
        else:
            if readiness["is_ready"]:
                break
            reason = f"{readiness['verdict'].replace('_', ' ')}. {readiness['reason']}"
        if (gist := "".join(each for each in reason if not each.isdigit())) != last_said:
            print(printable(f"waiting: {reason}"), file=sys.stderr, flush=True)
            last_said = gist
        time.sleep(_ASK_SECONDS)
    else:
        readiness = _readiness(http, stream)
    line = f"{stream} is {'ready' if readiness['is_ready'] else 'not ready'}. {readiness['reason']}"
    print(json.dumps(readiness) if as_json else printable(line))
    raise typer.Exit(0 if readiness["is_ready"] else NOT_READY)


def _readiness(http: str, stream: str) -> dict[str, Any]:
    return ask(http, f"/ready?{urlencode({'stream': stream})}", also=503)


def mark(
    stream: Name,
    channels: Annotated[
        list[str] | None, Argument(metavar="CHANNEL...", help="Their names, or numbers.")
    ] = None,
    bad: Annotated[bool, Option("--bad", help="They are known to be bad.")] = False,
    unused: Annotated[bool, Option("--unused", help="Nothing is connected to them.")] = False,
    clear: Annotated[bool, Option("--clear", help="Take their marks away.")] = False,
    http: Address = DEFAULT_ADDRESS,
) -> None:
    """Mark channels as bad or unused, so that they call nobody; or list the marked ones."""
    if bad + unused + clear != bool(channels):
        raise InputError("give channels with one of --bad, --unused and --clear, or give neither")
    chosen = None
    if not clear:
        chosen = "bad" if bad else "unused"
    marks = ask(
        http, "/channels/mark", {"stream": stream, "channels": channels or [], "mark": chosen}
    )["marks"]
    for name, its in marks.items():
        print(printable(f"{name}: {its}"))
    if not marks:
        print(f"no channel of {printable(stream)} is marked")
