"""`streamcpd start-run`: say that a recording starts now."""

import sys
from typing import Annotated

from typer import Option

from streamcpd.cli.over_http import DEFAULT_ADDRESS, Address, ask
from streamcpd.cli.stream_requests import Name
from streamcpd.text.words import printable


def command(
    stream: Name,
    label: Annotated[str | None, Option(metavar="TEXT", help="Such as the subject.")] = None,
    http: Address = DEFAULT_ADDRESS,
) -> None:
    """Say that a recording starts now. Its times count from the stream's next sample."""
    run = ask(http, "/runs/start", {"stream": stream, "label": label})
    print(f"run {run['number']} of {printable(stream)} begins")
    if warning := run.get("warning"):
        print(printable(f"warning: {warning}"), file=sys.stderr)
