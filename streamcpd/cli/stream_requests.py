"""What `drop` and `reset` have in common."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from streamcpd.errors import InputError, RunError
from streamcpd.text.words import printable

Name = Annotated[str, Argument(metavar="STREAM", help="The stream's name.")]

_OUTCOMES = {
    "dropped": "is dropped, with its snapshot; its next message starts it anew",
    "reset": "is reset, and warms up again",
    "removed": "has its snapshot removed; no daemon is running there",
}


def require_unix() -> None:
    if sys.platform == "win32":
        raise RunError(
            "the daemon needs Linux. Run it on another host or under WSL, and send to it from "
            "here with streamcpd.client, or share the rig's folder with it"
        )
    if sys.platform != "linux":
        print("streamcpd: the daemon needs Linux, and is untried on this system", file=sys.stderr)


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
        listed = "; the config lists it, so it stays" * ((action, outcome) == ("drop", "reset"))
        print(f"{printable(stream)} {_OUTCOMES[outcome]}{listed}")
