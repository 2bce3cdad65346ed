"""Until when each stream is muted. It outlasts a restart."""

import threading
import time
from pathlib import Path

from streamcpd.daemon.logs import log
from streamcpd.daemon.storage.documents import read_document, write_document


class Mutes:
    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        stored = (read_document(path) or {}).get("until")
        if not isinstance(stored, dict):
            stored = {}
            if path.exists():
                log.warning("%s cannot be read, so no stream is muted", path)
        self._until = {name: end for name, end in stored.items() if isinstance(end, float)}

    def until(self, stream: str) -> float | None:
        end = self._until.get(stream, 0.0)
        return end if end > time.time() else None

    def set(self, stream: str, seconds: float) -> None:
        """Raises OSError, and then changes nothing."""
        with self._lock:
            now = time.time()
            ends = self._until | {stream: now + seconds}
            lasting = {name: end for name, end in ends.items() if end > now}
            write_document(self._path, {"until": lasting})
            self._until = lasting
