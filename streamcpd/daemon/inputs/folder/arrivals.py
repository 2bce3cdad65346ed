"""Tells a folder's new recordings from its old ones, and opens each once it can be."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import monotonic, time

from streamcpd.daemon.inputs.folder.followed import Found
from streamcpd.daemon.inputs.folder.listing import MOST_DEPTH, File, Listing
from streamcpd.daemon.inputs.folder.progress import Progress
from streamcpd.daemon.inputs.folder.reader import Readers
from streamcpd.daemon.logs import log
from streamcpd.errors import InputError
from streamcpd.extras import MissingExtraError
from streamcpd.formats.files.dicom.images import ENDINGS, MARK_ENDS, is_dicom, read_image
from streamcpd.formats.files.dicom.series import VolumeReader
from streamcpd.formats.files.recording import OtherFormatError
from streamcpd.formats.growing.dicom import MOST_FILE_BYTES, GrowingSeries
from streamcpd.formats.growing.rigs import is_growing, open_growing
from streamcpd.formats.growing.source import NoSamplesError

_DAY_SECONDS = 86_400.0  # no wrong time zone puts a share's clock further off
_PATIENCE_SECONDS = 5.0  # for a file to become readable, before it is refused
_FIRST_SAMPLES_SECONDS = 40.0  # beyond the time for which the rig's buffers hold them back
_RETRY_SECONDS, _GIVE_UP_SECONDS = 2.0, 3600.0  # for a refused file, whose rest may yet come
_SERIES_KEPT = 64
_NO_DICOM = (".bin", ".dat", ".meta", ".npy", ".oebin", ".rhd", ".rhs", ".txt", ".xml")
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart")


@dataclass
class _Awaited:
    """`last_seen` is what has to stay the same for one turn: the header, or the file's size."""

    file: File
    since: float
    last_seen: object = None
    is_refused: bool = False
    next_try: float = 0.0


class Arrivals:
    """For one thread. `refuse` is given a reason, the path and a sentence."""

    def __init__(
        self,
        listing: Listing,
        progress: Progress,
        readers: Readers,
        catch_up_seconds: float,
        refuse: Callable[[str, Path, str], None],
    ) -> None:
        self._listing, self._progress, self._readers = listing, progress, readers
        self._catch_up_seconds, self._refuse = catch_up_seconds, refuse
        self._old_until = progress.since
        self._newest = -math.inf
        self._volumes = VolumeReader(MOST_FILE_BYTES)
        self._old_sizes: dict[Path, int] = {}
        self._awaited: dict[Path, _Awaited] = {}
        self._series: dict[str, Found | None] = {}  # None for those that are passed over

    def look(self, beat: Callable[[], None]) -> None:
        """Raises what `Listing.look` does."""
        self._sort(self._listing.look())
        for folder in self._listing.too_deep:
            why = f"it lies over {MOST_DEPTH} folders down, so nothing in it is followed"
            self._refuse("too_deep", folder, f"{why}; give a path that is nearer")
        for each in sorted(self._awaited.values(), key=lambda a: (a.file.written, a.file.path)):
            if self._readers.has(each.file.path):
                each.since = monotonic()
            elif monotonic() >= each.next_try:
                beat()
                self._try(each)
        waiting = [a.file.changed for a in self._awaited.values() if not a.is_refused]
        unfinished = min([*waiting, self._readers.earliest_unfinished()])
        if self._newest > -math.inf:
            self._progress.advance(min(self._newest, math.nextafter(unfinished, 0)))
        self._progress.store()

    def _sort(self, files: list[File]) -> None:
        now, was_watching = time(), self._listing.was_watching
        changes = [file.changed for file in files if file.changed < now + _DAY_SECONDS]
        self._newest = max([self._newest, *changes])
        if self._old_until is None and files:
            self._old_until = 0.0 if was_watching else max(changes, default=now)
            self._progress.advance(self._old_until)
        elif self._progress.since is None:  # it is empty, so only the daemon's clock can tell
            self._progress.advance(now)
        oldest = now - max(self._catch_up_seconds, _DAY_SECONDS * was_watching)
        begun, too_old = self._progress.paths() if files else set(), dict[Path, int]()
        for file in files:
            may_grow = is_growing(file.path.name)
            if not may_grow and file.path.name.lower().endswith((*_NO_DICOM, *_UNFINISHED)):
                continue
            if file.path in self._old_sizes:
                is_new = file.size != self._old_sizes[file.path]
            elif (is_new := file.changed > (self._old_until or 0)) and file.written < oldest:
                is_new = str(file.path) in begun
                if not is_new and (may_grow or file.path.suffix.lower() in ENDINGS):
                    too_old[file.path.parent] = too_old.get(file.path.parent, 0) + 1
            if is_new:
                self._awaited.setdefault(file.path, _Awaited(file, monotonic())).next_try = 0
            elif may_grow:
                self._old_sizes[file.path] = file.size
        for folder, n_files in too_old.items():
            why = "are too old to be followed (catch_up_seconds); `streamcpd check` reads them"
            self._refuse("too_old", folder, f"{n_files} new file(s) {why}")

    def _try(self, each: _Awaited) -> None:
        path = each.file.path
        try:
            is_done = self._try_recording(each) if is_growing(path.name) else self._try_image(each)
        except FileNotFoundError:
            self._listing.forget(path)
            is_done = True
        except (InputError, OSError) as error:
            waited = monotonic() - each.since
            patience = _PATIENCE_SECONDS
            if isinstance(error, NoSamplesError):
                patience = _FIRST_SAMPLES_SECONDS + error.due_seconds
            if not each.is_refused and (waited > patience or isinstance(error, MissingExtraError)):
                each.is_refused = True
                self._refuse("file", path, getattr(error, "strerror", None) or str(error))
            each.next_try = monotonic() + (_RETRY_SECONDS if each.is_refused else 0)
            is_done = waited > _GIVE_UP_SECONDS
        except Exception:
            del self._awaited[path]  # a bug must not keep the files behind it from their turn
            raise
        if is_done:
            del self._awaited[path]

    def _try_recording(self, each: _Awaited) -> bool:
        path, size = each.file.path, each.file.path.stat().st_size
        recording = open_growing(path)
        header, each.last_seen = each.last_seen, recording.header
        if header != recording.header:
            return False
        identity, is_joined_late = recording.identity(), size > self._old_sizes.get(path, math.inf)
        if self._offer(each, Found(recording, identity, each.file, is_joined_late)):
            self._old_sizes.pop(path, None)
            return True
        each.next_try = monotonic() + _RETRY_SECONDS  # a place may come free
        return monotonic() - each.since > _GIVE_UP_SECONDS

    def _offer(self, each: _Awaited, found: Found) -> bool:
        is_taken = self._readers.offer(found)
        if not (is_taken or each.is_refused):
            each.is_refused = True
            self._refuse("too_many_streams", each.file.path, "limits.streams is reached")
        return is_taken

    def _try_image(self, each: _Awaited) -> bool:
        file = File.at(each.file.path)
        is_named = file.path.suffix.lower() in ENDINGS
        if not is_named and not is_dicom(file.path):
            is_begun = file.size < MARK_ENDS or file != each.last_seen
            each.last_seen = file
            return not is_begun or monotonic() - each.since > _PATIENCE_SECONDS
        if file != each.last_seen:  # a share may give a file its size before its content
            each.last_seen, each.since, each.next_try = file, monotonic(), 0
            return False
        if each.is_refused and each.next_try:  # nothing has changed since
            return monotonic() - each.since > _GIVE_UP_SECONDS
        try:
            image, pixels = read_image(file.path, MOST_FILE_BYTES)
        except OtherFormatError:
            return True
        if image.series not in self._series:
            if image.oddity:
                log.info("passes over the series %r, which is %s", image.label, image.oddity)
            found = Found(GrowingSeries(image, self._volumes), image.series, each.file)
            self._series[image.series] = None if image.oddity else found
        self._series[image.series] = its = self._series.pop(image.series)
        if len(self._series) > _SERIES_KEPT:
            del self._series[next(iter(self._series))]
        if its is not None:
            assert isinstance(its.recording, GrowingSeries)
            self._volumes.keep(image, pixels)
            try:
                its.recording.add(image, monotonic())
            except InputError as error:
                self._refuse("file", file.path, str(error))
            self._offer(each, its._replace(written=file.written))
        return True
