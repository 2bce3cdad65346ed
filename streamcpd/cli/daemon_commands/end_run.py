"""`streamcpd end-run`: say that a recording has ended."""

from streamcpd.cli.over_http import DEFAULT_ADDRESS, Address, ask
from streamcpd.cli.stream_requests import Name
from streamcpd.text.words import printable


def command(stream: Name, http: Address = DEFAULT_ADDRESS) -> None:
    """Say that a recording has ended, so that the stream's silence is no trouble."""
    run = ask(http, "/runs/end", {"stream": stream})
    print(f"run {run['number']} of {printable(stream)} has ended")
