"""The state directory: where it is, its lock, and the files in it."""

import fcntl
import os
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from streamcpd.basics.errors import RunError
from streamcpd.daemon.settings.schema import Config


def choose_state_dir(config: Config) -> Path:
    """By default one for each publish endpoint, since that is where alarm ids must keep rising."""
    if chosen := config.state_dir or os.environ.get("STATE_DIRECTORY", "").split(":")[0]:
        return Path(chosen)
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return home / "streamcpd" / re.sub(r"[^\w.]+", "-", config.publish)


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write an .npz file that, whenever the power goes, is either the old one or the new one."""
    partial = path.with_suffix(".partial")
    try:
        with partial.open("wb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        raise


class StateDir:
    """Holds the directory for one daemon. The kernel drops the lock however the daemon ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.journal = path / "alarms.sqlite"
        self._snapshots = path / "snapshots"
        self._windows = path / "windows"
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = (path / "lock").open("a")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            for folder in (self._snapshots, self._windows):
                folder.mkdir(exist_ok=True)
                for leftover in folder.glob("*.partial"):
                    leftover.unlink()
        except BlockingIOError:
            self._lock.close()
            raise RunError(
                f"another daemon is using the state directory {path}; "
                "stop it, or give this one its own --state-dir and ports"
            ) from None
        except OSError as error:
            raise RunError(
                f"cannot write to the state directory {path}: {error.strerror}; "
                "choose another with --state-dir"
            ) from None

    def snapshot(self, stream: str) -> Path:
        return self._snapshots / f"{quote(stream, safe='')}.npz"

    def streams_saved_within(self, seconds: float) -> list[str]:
        """Most recently saved first."""
        ages = {file: time.time() - file.stat().st_mtime for file in self._snapshots.glob("*.npz")}
        recent = sorted((age, file.name) for file, age in ages.items() if age < seconds)
        return [unquote(name.removesuffix(".npz")) for _, name in recent]

    def keep_window(self, alarm_id: int, arrays: Mapping[str, Any], *, at_most: int) -> None:
        """Raises OSError."""
        kept = sorted(int(f.stem) for f in self._windows.glob("*.npz") if f.stem.isdecimal())
        for old in kept[: max(0, len(kept) + 1 - at_most)]:
            (self._windows / f"{old}.npz").unlink(missing_ok=True)
        write_arrays(self._windows / f"{alarm_id}.npz", arrays)

    def close(self) -> None:
        self._lock.close()
