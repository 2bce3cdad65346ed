"""The threads of a folder's input, and the watch on a share that hangs."""

import math
import threading
from functools import partial
from pathlib import Path
from time import monotonic

from streamcpd.daemon.inputs.folder.arrivals import Arrivals
from streamcpd.daemon.inputs.folder.followed import Found
from streamcpd.daemon.inputs.folder.listing import Listing
from streamcpd.daemon.inputs.folder.progress import Progress
from streamcpd.daemon.inputs.folder.reader import Reader
from streamcpd.daemon.inputs.threaded import Closing, ThreadedInput
from streamcpd.daemon.logs import log
from streamcpd.daemon.settings.schema import FolderInputConfig
from streamcpd.daemon.streams.router import Router
from streamcpd.daemon.streams.services import Services
from streamcpd.errors import InputError
from streamcpd.wire.protocol import MessageError

_LOOK_SECONDS, _LOOK_SHARE = 0.25, 0.2  # between looks, and the most of the time that they take
_HANG_SECONDS = 6.0  # longer than any rest of its threads


class FolderInput(ThreadedInput):
    """Follows the recordings that rigs write below one folder."""

    def __init__(self, config: FolderInputConfig, services: Services, router: Router) -> None:
        super().__init__(config.label, router)
        self.state = "listing its files"
        self._config, self._services = config, services
        self._readers: dict[str, Reader] = {}
        self._left_out: set[str] = set()
        self._beats: dict[threading.Thread, float] = {}
        self._is_hanging = self._is_away = self._has_found = False
        self._progress = Progress(services.state_dir.path, config.path, self._cannot_store)
        self._listing = Listing(Path(config.path), self._beat)
        self._arrivals = Arrivals(
            self._listing, self._progress, self, config.catch_up_seconds, self._refuse
        )
        self.start(self._look)

    def _look(self) -> None:
        self._beat()
        self._readers = {name: each for name, each in self._readers.items() if not each.is_idle}
        try:
            self._arrivals.look(self._beat)
        except (OSError, InputError) as error:
            self.disconnects += not self._is_away
            self.complain("folder", f"cannot be followed: {getattr(error, 'strerror', error)}")
            self._is_away, self.state = True, None
        else:
            self.mended("folder")
            if self._listing.unreadable:
                self.complain("folder", f"cannot list {self._listing.unreadable}")
            self._is_away, self.state = False, None if self._has_found else "no new recording yet"
        self.rest(max(_LOOK_SECONDS, self._listing.seconds / _LOOK_SHARE))

    def _beat(self) -> None:
        self._beats[threading.current_thread()] = monotonic()

    def rest(self, seconds: float) -> None:
        self._beats[threading.current_thread()] = monotonic() + seconds
        super().rest(seconds)

    def tick(self, now: float) -> None:
        is_hanging = now - min(list(self._beats.values()), default=now) > _HANG_SECONDS
        if is_hanging and not self._is_hanging:
            self.disconnects += 1
            self.complain("hang", "does not answer: a read of it hangs. Check the share")
        elif not is_hanging:
            self.mended("hang")
        self._is_hanging = is_hanging

    def close(self) -> None:
        super().close()
        self._progress.store(at_once=True)

    def _cannot_store(self, error: OSError) -> None:
        self._throttle.warn("store", f"cannot store how far {self.name} has been read: {error}")

    def _refuse(self, reason: str, path: Path, problem: str) -> None:
        name = str(path.relative_to(self._config.path))[-150:]
        self.hand_over(MessageError(reason, f"{name}: {problem}"))

    def offer(self, found: Found) -> bool:
        stream = self._config.stream_name(found.recording.source, found.recording.kind)
        if not self._config.wants(stream):
            if stream not in self._left_out:
                self._left_out.add(stream)
                log.info("%s leaves out %s; `only` lists the streams to follow", self.name, stream)
            return True
        if (reader := self._readers.get(stream)) is None:
            n_taken = sum(each.takes_a_place for each in self._readers.values())
            if n_taken >= self._services.config.limits.streams:
                return False
            reader = self._readers[stream] = Reader(stream, self, self._router, self._progress)
            self.start(partial(self._read_with, stream, reader), stream)
        self._has_found = True
        reader.offer(found)
        return True

    def _read_with(self, stream: str, reader: Reader) -> None:
        if self._readers.get(stream) is not reader:
            self._beats.pop(threading.current_thread(), None)
            self.mended(f"read {stream}", f"rival {stream}")
            raise Closing
        self._beat()
        reader.turn()

    def has(self, path: Path) -> bool:
        return any(reader.has(path) for reader in self._readers.values())

    def earliest_unfinished(self) -> float:
        return min(
            (each.earliest_unfinished() for each in self._readers.values()), default=math.inf
        )
