"""`streamcpd drop`: stop monitoring a stream."""

from streamcpd.basics.options import spreads
from streamcpd.cli.stream_requests import DaemonFlags, Name


@spreads(DaemonFlags)
def command(stream: Name, *, daemon: DaemonFlags) -> None:
    """Stop monitoring a stream, forget its window, and free its place. Its alarms stay."""
    daemon.request("drop", stream)
