"""`streamcpd mute`: hold back a stream's notifications for a while."""

from datetime import datetime
from typing import Annotated

from typer import Argument

from streamcpd.cli.over_http import DEFAULT_ADDRESS, Address, ask
from streamcpd.cli.stream_requests import Name
from streamcpd.text.words import parse_duration, printable


def command(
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
