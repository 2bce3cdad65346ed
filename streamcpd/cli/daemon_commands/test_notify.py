"""`streamcpd test-notify`: have a daemon send a test message."""

from typing import Annotated

from typer import Argument

from streamcpd.cli.over_http import DEFAULT_ADDRESS, Address, ask
from streamcpd.errors import RunError
from streamcpd.text.words import printable


def command(
    name: Annotated[str | None, Argument(help="Only this receiver.")] = None,
    http: Address = DEFAULT_ADDRESS,
) -> None:
    """Have the daemon send a test message to each receiver, and say which took it."""
    outcomes = ask(http, "/notify/test", {"name": name})
    for each in outcomes:
        print(printable(f"{each['name']}: {each['problem'] or 'sent'}"))
    if failed := sum(bool(each["problem"]) for each in outcomes):
        raise RunError(f"{failed} of {len(outcomes)} did not take the test message")
