"""The files of the rigs' history: each run's summary, its profile, and a short form of its record.

They are no part of the journals or of a stream's own files, so [retention] leaves them alone.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import msgspec
from msgspec.structs import replace

from streamcpd.daemon.logs import log
from streamcpd.daemon.store.documents import read_document, replacing, write_document
from streamcpd.daemon.store.past_runs import MOST_BASELINES, Key, PastRun, baselines_among
from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.faults.profile import Profile
from streamcpd.text.words import printable

MOST_OF_A_STREAM, MOST_IN_ALL = 2000, 10_000  # runs: five a day for a year, on five rigs
MOST_PROFILES = 1000  # that of a probe takes 130 kB
_SUMMARY, _PROFILE, _RECORD = "json", "profile", "record"


class History:
    """Any thread may use it, and one that only reads never waits for the disk.

    `edition` rises with each change. Methods that change something may raise OSError.
    """

    def __init__(self, folder: Path) -> None:
        self.edition = 0
        self._folder, self._lock = folder, threading.RLock()
        # Each stream's is replaced and never changed, so readers take no lock.
        self._runs: dict[str, dict[int, PastRun]] = {}
        self._unread: set[Key] = set()
        self._channels: dict[tuple[str, ...], tuple[str, ...]] = {}
        for file in folder.glob(f"*.{_SUMMARY}"):
            self._load(file)

    def _load(self, file: Path) -> None:
        name, _, number = file.stem.rpartition(".")
        if not number.isdecimal():
            return
        key = unquote(name), int(number)
        try:
            run = msgspec.convert(read_document(file), PastRun)
        except msgspec.ValidationError:
            run = None
        if run is None or run.key != key:
            _complain(file, "its run is left out of the history")
            self._unread.add(key)
        else:
            self._runs.setdefault(run.stream, {})[run.number] = self._sharing_channels(run)

    def _sharing_channels(self, run: PastRun) -> PastRun:
        """A probe's thousands of runs all have the same hundreds of labels."""
        if run.findings is None:
            return run
        shared = self._channels.setdefault(run.findings.channels, run.findings.channels)
        return replace(run, findings=replace(run.findings, channels=shared))

    def _path(self, key: Key, kind: str) -> Path:
        return self._folder / f"{quote(key[0], safe='')}.{key[1]}.{kind}"

    def get(self, key: Key) -> PastRun | None:
        return self._runs.get(key[0], {}).get(key[1])

    def of_stream(self, stream: str) -> list[PastRun]:
        """Return a stream's runs, oldest first."""
        return [run for _, run in sorted(self._runs.get(stream, {}).items())]

    def of_rig(self, run: PastRun) -> list[PastRun]:
        """Return all runs of this one's rig, on any stream, oldest first."""
        if run.equipment is None or run.equipment.serial is None:
            return list(filter(run.is_of_the_rig_of, self.of_stream(run.stream)))
        return _by_age(list(filter(run.is_of_the_rig_of, self._all())))

    def _all(self) -> list[PastRun]:
        return [run for runs in list(self._runs.values()) for run in runs.values()]

    def streams(self) -> list[str]:
        return sorted(name for name, runs in list(self._runs.items()) if runs)

    def highest_run(self, stream: str) -> int:
        """Return the highest number that a run of the stream has here, or 0."""
        unread = [number for name, number in self._unread if name == stream]
        return max([*self._runs.get(stream, {}), *unread], default=0)

    def is_unread(self, key: Key) -> bool:
        """Say whether a run's file is damaged, or of a later release."""
        return key in self._unread

    def enter(self, key: Key, began: float, **fields: Any) -> PastRun:
        """Set these fields of a run, which is added if it is new, and return the run.

        If the disk fails, that lasts until the daemon stops.
        """
        with self._lock:
            old = self.get(key)
            run = replace(old or PastRun(stream=key[0], number=key[1], began=began), **fields)
            if run != old:
                self._hold(run)
                if old is None:
                    self._end_those_before(run)
                    self._prune_runs(run.stream)
            if run != old or not self._path(key, _SUMMARY).exists():
                self._write(run)
            return run

    def amend(self, key: Key, news: Callable[[PastRun], dict[str, Any]]) -> PastRun | None:
        """Set the fields that `news` gives for a run. If the disk fails, nothing is changed."""
        with self._lock:
            if (old := self.get(key)) is None:
                return None
            if (run := replace(old, **news(old))) != old:
                self._write(run)
                self._hold(run)
            return run

    def _write(self, run: PastRun) -> None:
        if self.get(run.key):  # else it was too old to be kept
            write_document(self._path(run.key, _SUMMARY), msgspec.to_builtins(run))

    def _hold(self, run: PastRun) -> None:
        own = {run.number: self._sharing_channels(run)}
        self._runs[run.stream] = self._runs.get(run.stream, {}) | own
        self.edition += 1

    def _end_those_before(self, run: PastRun) -> None:
        """A run that nobody saw end has lasted as long as it recorded."""
        for old in self.of_stream(run.stream):
            if old.number < run.number and old.ended is None:
                seconds = (old.findings and old.findings.recorded_seconds) or 0.0
                ended = max(min(old.began + seconds, run.began), old.began)
                self.enter(old.key, old.began, ended=ended)

    def _prune_runs(self, stream: str) -> None:
        """Beyond the total, the stream with the most runs gives way, so none loses all its past."""
        for run in self.of_stream(stream)[:-MOST_OF_A_STREAM]:
            self._remove(run)
        while sum(map(len, self._runs.values())) > MOST_IN_ALL:
            most = max(map(len, self._runs.values()))
            longest = [self.of_stream(name) for name, its in self._runs.items() if len(its) == most]
            self._remove(_by_age([runs[0] for runs in longest])[0])

    def _remove(self, run: PastRun) -> None:
        left = dict(self._runs[run.stream])
        del left[run.number]
        self._runs[run.stream] = left
        if not left:
            del self._runs[run.stream]
        for kind in _PROFILE, _RECORD, _SUMMARY:
            with suppress(OSError):
                self._path(run.key, kind).unlink()

    def keep_profile(self, run: PastRun, profile: Profile, n_frames: int) -> None:
        """Keep the profile of a run that is in the history, which rests on so many frames."""
        with self._lock:
            path, text = self._path(run.key, _PROFILE), profile.to_json().encode()
            if not path.exists() or path.read_bytes() != text:
                self._folder.mkdir(exist_ok=True)
                with replacing(path) as file:
                    file.write(text)
            self.enter(run.key, run.began, profile_frames=n_frames)
            if not run.profile_frames:
                self._prune_profiles(run)

    def _prune_profiles(self, latest: PastRun) -> None:
        """A rig keeps its baselines, however many faulty runs follow, and some that may yet be."""
        runs = [run for run in self.of_rig(latest) if run.profile_frames]
        # Those before a new normal are needed again if that is taken back.
        sound = [run for run in runs if run.is_sound][-2 * MOST_BASELINES :]
        wanted = [*baselines_among(runs), *sound, *runs[-MOST_BASELINES:]]
        surplus = [run for run in runs if run not in wanted]
        others = [run for run in self._all() if run.profile_frames and run not in surplus]
        for run in surplus + _by_age(others)[:-MOST_PROFILES]:
            self.enter(run.key, run.began, profile_frames=0)
            self._path(run.key, _PROFILE).unlink(missing_ok=True)

    def profile(self, run: PastRun) -> Profile | None:
        """Return a run's profile. One that cannot be read is not tried again."""
        if not run.profile_frames:
            return None
        path = self._path(run.key, _PROFILE)
        try:
            return Profile.load(path)
        except (OSError, ValueError):
            _complain(path, "its run is no baseline")
        with suppress(OSError):
            self.amend(run.key, lambda _: {"profile_frames": 0})
        return None

    def keep_record(self, stream: str, record: RunRecord) -> None:
        """Keep what a run's verdict is worked out from, without its spectra and displacements."""
        if record.overview is None:
            return
        short = replace(record.overview, hz=[], decibels={}, displacement=None)
        fields = msgspec.to_builtins(replace(record, overview=short), str_keys=True)
        with self._lock:
            if self.get((stream, record.run)):
                write_document(self._path((stream, record.run), _RECORD), fields)

    def record(self, key: Key) -> RunRecord | None:
        """Return the short form of a run's record, if it is kept."""
        with suppress(msgspec.ValidationError):
            return RunRecord.from_stored(read_document(self._path(key, _RECORD)) or {})
        return None


def _by_age(runs: list[PastRun]) -> list[PastRun]:
    return sorted(runs, key=lambda run: (run.began, run.number))


def _complain(file: Path, consequence: str) -> None:
    log.warning("%s is damaged or of a later release, so %s", printable(str(file)), consequence)
