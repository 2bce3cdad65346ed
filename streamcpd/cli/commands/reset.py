"""`streamcpd reset`: start a stream afresh."""

from streamcpd.basics.options import spreads
from streamcpd.cli.stream_requests import DaemonFlags, Name


@spreads(DaemonFlags)
def command(stream: Name, *, daemon: DaemonFlags) -> None:
    """Forget a stream's window and fitted features, and go on monitoring it."""
    daemon.request("reset", stream)
