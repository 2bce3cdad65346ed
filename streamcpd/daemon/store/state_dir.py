"""The state directory: where it is, its lock, and the files in it."""

import fcntl
import os
import re
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, get_args
from urllib.parse import quote, unquote

from streamcpd.daemon.logs import REAL_CLOCK, Clock, log
from streamcpd.daemon.settings.schema import Config
from streamcpd.daemon.store.documents import (
    ChannelMarks,
    Extracts,
    Mutes,
    StateLabels,
    write_arrays,
)
from streamcpd.daemon.store.history import History
from streamcpd.daemon.store.last_ids import remove_last_id, sync_folder
from streamcpd.daemon.store.run_records import RunRecords
from streamcpd.errors import RunError
from streamcpd.events import Noun

_DAMAGED_KEPT = 3
UNIT_CONFIGS, UNIT_STATES = Path("/etc/streamcpd"), Path("/var/lib")  # as in systemd/


def choose_state_dir(config: Config) -> Path:
    """By default one for each publish endpoint, since that is where alarm ids must keep rising."""
    if chosen := config.state_dir or os.environ.get("STATE_DIRECTORY", "").split(":")[0]:
        return Path(chosen)
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return home / "streamcpd" / re.sub(r"[^\w.]+", "-", config.publish)


def find_state_dir(config: Config, file: Path | None) -> Path:
    """For a command, which does not have the environment that systemd gave the daemon."""
    own = choose_state_dir(config)
    if config.state_dir or "STATE_DIRECTORY" in os.environ:
        return own
    if file is None:
        is_service = not own.exists() and config.publish == Config().publish
        units = ["streamcpd"] if is_service else []
    elif file.absolute().parent.resolve() != UNIT_CONFIGS.resolve():
        units = []
    elif file.stem == "streamcpd":
        units = ["streamcpd", "streamcpd@streamcpd"]
    else:
        units = [f"streamcpd@{file.stem}"]
    return next(filter(Path.exists, (UNIT_STATES / unit for unit in units)), own)


def take_lock(path: Path) -> IO[str]:
    """Raises BlockingIOError if a daemon has it. The kernel drops it however a process ends."""
    with ExitStack() as stack:
        lock = stack.enter_context((path / "lock").open("a"))
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        stack.pop_all()
        return lock


def snapshot_path(path: Path, stream: str) -> Path:
    """Return where the state directory at `path` keeps a stream's snapshot."""
    return path / "snapshots" / f"{quote(stream, safe='')}.npz"


class StateDir:
    """Holds the directory for one daemon. Any thread may use it."""

    def __init__(self, path: Path, clock: Clock = REAL_CLOCK) -> None:
        self.path = path
        self.requests = path / "requests"
        self.extracts = Extracts(path / "extracts")
        self.traces = Extracts(path / "traces")
        self.runs = RunRecords(path / "runs")
        self.history = History(path / "history")
        self.mutes = Mutes(path / "mutes.json", clock)
        self.state_labels = StateLabels(path / "state-labels.json")
        self.channel_marks = ChannelMarks(path / "channel-marks.json")
        self.notified = path / "notified"
        self._streams = path / "streams"
        self._snapshots = path / "snapshots"
        self._windows = path / "windows"
        self._lock: IO[str] | None = None
        self._restoring = threading.Lock()
        try:
            self.restore()
            for leftover in [*path.glob("*.partial"), *path.glob("*/*.partial")]:
                leftover.unlink()
        except BlockingIOError:
            raise RunError(
                f"another daemon is using the state directory {path}; "
                "stop it, or give this one its own --state-dir and ports"
            ) from None
        except OSError as error:
            raise RunError(
                f"cannot write to the state directory {path}: {error.strerror}; "
                "choose another with --state-dir"
            ) from None

    def restore(self) -> None:
        """Make whatever is missing, and lock it. Raises OSError."""
        with self._restoring:
            if not self._is_locked():
                self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
                old, self._lock = self._lock, take_lock(self.path)
                if old:
                    old.close()
                    log.error("the state directory %s was removed; it is made anew", self.path)
            last_ids = map(self.last_ids, (*get_args(Noun), "run"))
            for folder in (*last_ids, self.requests, self._snapshots, self._windows):
                if not folder.is_dir():
                    with suppress(OSError):  # what is written there will complain
                        folder.mkdir()

    def _is_locked(self) -> bool:
        with suppress(FileNotFoundError):
            there = (self.path / "lock").stat()
            return bool(self._lock and os.path.samestat(there, os.fstat(self._lock.fileno())))
        return False

    def journal(self, noun: str) -> Path:
        return self.path / f"{noun}s.sqlite"

    def last_ids(self, noun: str) -> Path:
        return self.path / f"last-{noun}s"

    def install_journal(self, new: Path, journal: Path, *, keep_old: bool) -> None:
        """Put a finished file in the journal's place. Raises OSError."""
        with new.open("rb") as file:
            os.fsync(file.fileno())
        with suppress(OSError):
            if keep_old and journal.stat().st_size:
                damaged = sorted(self.path.glob(f"{journal.stem}.damaged-*"))
                for older in damaged[: 1 - _DAMAGED_KEPT]:
                    older.unlink()
                os.link(journal, journal.with_suffix(f".damaged-{time.time_ns()}"))
        for suffix in "-wal", "-shm", "-journal":  # SQLite would apply them to the new file
            Path(f"{journal}{suffix}").unlink(missing_ok=True)
        new.replace(journal)
        sync_folder(self.path)

    def set_aside(self, noun: str, journal: str) -> None:
        """The last ids and the names of kept windows are ids of that other journal."""
        with suppress(OSError):
            if noun == "alarm" and self.kept_windows():
                self._windows.rename(self.path / f"windows-{journal}-{int(time.time())}")
            for file in self.last_ids(noun).iterdir():
                file.unlink()
            self.restore()

    def current_run(self, stream: str) -> Path:
        return self._streams / f"{quote(stream, safe='')}.json"

    def streams_with_runs(self) -> list[str]:
        return sorted(
            unquote(file.name.removesuffix(".json")) for file in self._streams.glob("*.json")
        )

    def snapshot(self, stream: str) -> Path:
        return snapshot_path(self.path, stream)

    def remove_snapshot(self, stream: str) -> None:
        with suppress(OSError):
            self.snapshot(stream).unlink()

    def streams_saved_within(self, seconds: float) -> list[str]:
        """Most recently saved first."""
        files = filter(Path.is_file, self._snapshots.glob("*.npz"))
        ages = {file: time.time() - file.stat().st_mtime for file in files}
        recent = sorted((age, file.name) for file, age in ages.items() if age < seconds)
        return [unquote(name.removesuffix(".npz")) for _, name in recent]

    def streams_last_stored_before(self, when: float) -> list[str]:
        stored: dict[str, float] = {}
        for file in [*self._snapshots.glob("*.npz"), *self._streams.glob("*.json")]:
            with suppress(OSError):
                name = unquote(file.stem)
                stored[name] = max(stored.get(name, 0.0), file.stat().st_mtime)
        return [name for name, at in stored.items() if at < when]

    def remove_stream(self, stream: str) -> None:
        """As far as the disk allows. Its history stays, and its runs count on from that."""
        with suppress(OSError):
            self.runs.remove_all(stream)
            remove_last_id(self.last_ids("run"), stream, keep_highest=False)
            for noun in get_args(Noun):
                remove_last_id(self.last_ids(noun), stream, keep_highest=True)
            self.current_run(stream).unlink(missing_ok=True)
            self.remove_snapshot(stream)

    def kept_windows(self) -> list[int]:
        names = (file.stem for file in self._windows.glob("*.npz"))
        return sorted(int(name) for name in names if re.fullmatch(r"[0-9]{1,15}", name))

    def keep_window(self, alarm_id: int, arrays: Mapping[str, Any], *, at_most: int) -> None:
        """Raises OSError."""
        self.restore()
        kept = self.kept_windows()
        for old in kept[: max(0, len(kept) + 1 - at_most)]:
            (self._windows / f"{old}.npz").unlink(missing_ok=True)
        write_arrays(self._windows / f"{alarm_id}.npz", arrays)

    def close(self) -> None:
        if self._lock:
            self._lock.close()
