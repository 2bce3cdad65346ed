"""Logs on stderr, plain, for journald or as JSON; and the clock by which things are timed."""

import json
import logging
import os
import sys
import threading
from collections.abc import Callable
from datetime import datetime
from time import monotonic, time
from typing import NamedTuple

from streamcpd.text.words import printable

log = logging.getLogger("streamcpd.daemon")

_REPEAT_SECONDS = 60.0
_DETAIL_CHARACTERS = 600
_SYSLOG_PRIORITY = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3, "CRITICAL": 2}


class Clock(NamedTuple):
    """`time` is the Unix time, and `monotonic` counts seconds that never step back."""

    time: Callable[[], float]
    monotonic: Callable[[], float]


REAL_CLOCK = Clock(time, monotonic)


class _Formatter(logging.Formatter):
    def __init__(self, *, as_json: bool, journald: bool) -> None:
        super().__init__()
        self._as_json = as_json
        self._journald = journald

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created).astimezone().isoformat("T", "milliseconds")
        level, message = record.levelname.lower(), super().format(record)
        stream = getattr(record, "stream", None)
        if self._as_json:
            entry = {"time": when, "level": level, "message": message}
            line = json.dumps(entry | {"stream": stream} if stream else entry)
        else:
            line = printable(f"[{stream}] {message}" if stream else message)
            if not self._journald:
                line = f"{when} {level:7} {line}"
        return f"<{_SYSLOG_PRIORITY[record.levelname]}>{line}" if self._journald else line


def configure_logging(level: str, log_format: str) -> None:
    """Log to stderr from this `level` up, as "text" or as "json"."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json=log_format == "json", journald=_stderr_is_journald()))
    log.setLevel(level.upper())
    logging.captureWarnings(True)
    for logger in log, logging.getLogger("waitress"), logging.getLogger("py.warnings"):
        logger.handlers, logger.propagate = [handler], False


def log_native_output() -> None:
    """What C libraries print to stderr becomes lines of the log. Call `configure_logging` next."""
    sys.stderr = os.fdopen(os.dup(2), "w", buffering=1, errors="backslashreplace")
    reader, writer = os.pipe()
    os.dup2(writer, 2)
    os.close(writer)

    def relay() -> None:
        for line in os.fdopen(reader, errors="replace"):
            log.info("%s", line.rstrip())

    threading.Thread(target=relay, name="stderr", daemon=True).start()


def error_priority() -> str:
    """What makes journald take a line on stderr for an error."""
    return f"<{_SYSLOG_PRIORITY['ERROR']}>" if _stderr_is_journald() else ""


def _stderr_is_journald() -> bool:
    if "JOURNAL_STREAM" not in os.environ:
        return False
    stderr = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{stderr.st_dev}:{stderr.st_ino}"


class Throttle:
    """Lets each kind of message through once a minute. Kinds must come from a fixed set."""

    def __init__(self) -> None:
        self._kinds: dict[str, tuple[float, int]] = {}

    def is_open(self, kind: str) -> bool:
        return kind not in self._kinds or monotonic() >= self._kinds[kind][0]

    def admit(self, kind: str, message: str) -> str | None:
        """The message, with the number held back since the last; None if it is held back too."""
        quiet_until, held = self._kinds.get(kind, (0.0, 0))
        if monotonic() < quiet_until:
            self._kinds[kind] = (quiet_until, held + 1)
            return None
        self._kinds[kind] = (monotonic() + _REPEAT_SECONDS, 0)
        message = message[:_DETAIL_CHARACTERS]
        return f"{message} (and {held} like it since the last report)" if held else message

    def warn(self, kind: str, message: str) -> None:
        if admitted := self.admit(kind, message):
            log.warning("%s", admitted)
