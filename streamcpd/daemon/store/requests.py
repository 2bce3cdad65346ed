"""Requests to drop or reset a stream, as empty files in the state directory.

So whoever may change the state may make them, and nobody else, whatever sockets the daemon has.
The daemon answers by renaming the file.
"""

import os
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import quote, unquote

from streamcpd.daemon.store.state_dir import snapshot_path, take_lock
from streamcpd.errors import InputError, RunError

Action = Literal["drop", "reset"]
Outcome = Literal["dropped", "reset", "unknown", "removed"]

_PATIENCE_SECONDS = 60.0
_REQUEST = re.compile(r"(drop|reset)\.([0-9a-f]+)\.(.+)")


class Request(NamedTuple):
    action: str
    stream: str
    file: Path

    def answer(self, outcome: Outcome) -> None:
        with suppress(OSError):  # the command has given up
            self.file.rename(self.file.with_name(f"{self.file.name.split('.')[1]}.{outcome}"))


def pending(folder: Path) -> Iterator[Request]:
    """Yield the requests in a folder that have no answer yet."""
    for file in folder.glob("*"):
        if name := _REQUEST.fullmatch(file.name):
            yield Request(name[1], unquote(name[3]), file)


def ask(state_dir: Path, action: Action, stream: str) -> str:
    """The daemon's answer. With no daemon there, the stream's snapshot is "removed"."""
    if state_dir.is_dir() and not os.access(state_dir, os.X_OK):
        raise RunError(f"cannot enter {state_dir}; run this as root, or in the daemon's group")
    if not (state_dir / "snapshots").is_dir():
        raise InputError(f"{state_dir} is no state directory; give the daemon's --state-dir")
    token = secrets.token_hex(8)
    request = state_dir / "requests" / f"{action}.{token}.{quote(stream, safe='')}"
    deadline = time.monotonic() + _PATIENCE_SECONDS
    try:
        with suppress(BlockingIOError), take_lock(state_dir):
            if not (snapshot := snapshot_path(state_dir, stream)).exists():
                return "unknown"
            snapshot.unlink()
            return "removed"
        request.touch()
        while time.monotonic() < deadline:
            for answer in request.parent.glob(f"{token}.*"):
                answer.unlink()
                return answer.suffix[1:]
            time.sleep(0.05)
    except OSError as error:
        raise RunError(f"cannot write to {state_dir}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            request.unlink()
    raise RunError(f"the daemon on {state_dir} did not answer in {_PATIENCE_SECONDS:g} s")
