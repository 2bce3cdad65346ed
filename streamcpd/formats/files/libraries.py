"""What other people's libraries say while they read a file, as notes and errors."""

import io
import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from streamcpd.errors import InputError

_LOGGERS = ("mne", "neo", "pyxdf", "tifffile", "nibabel.global", "pydicom", "hdmf", "pynwb")
# Warnings of no matter, or of what the readers see to themselves.
_NO_NEWS = (
    "naming conventions",
    "clock-segments differ",
    "deprecat",
    "'boundary' events",
    "found jitter",
    "read will be slow",
    "epoch has multiple events",
)
_LONGEST = 240  # characters
_MOST_REMARKS = 5
_AT_WORK = threading.RLock()  # the handlers of warnings, and stdout, are the whole process's


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.texts.append(record.getMessage())


def _statement(text: str) -> str:
    """A library's own words, on one line."""
    line = " ".join(text.split()).rstrip(".: ")
    return line if len(line) <= _LONGEST else f"{line[:_LONGEST]}..."


def _is_news(text: str) -> bool:
    return not any(phrase in text.lower() for phrase in _NO_NEWS)


@contextmanager
def library_at_work(name: str, notes: list[str]) -> Iterator[None]:
    """Turn a library's warnings into `notes`, and its errors into ones that `name` the format.

    What the library prints is dropped, since stdout is for results.
    """
    collector, logs = _Collector(), [logging.getLogger(each) for each in _LOGGERS]
    with _AT_WORK, redirect_stdout(io.StringIO()), warnings.catch_warnings(record=True) as caught:
        before = [(log.handlers, log.propagate) for log in logs]
        warnings.simplefilter("always")
        for log in logs:
            log.handlers, log.propagate = [collector], False
        try:
            yield
        except (InputError, PermissionError, MemoryError):
            raise
        except FileNotFoundError as error:
            lacking = error.filename or _statement(str(error))
            raise InputError(f"as {name}, it needs a file that is missing: {lacking}") from error
        except Exception as error:
            is_obscure = isinstance(error, KeyError | IndexError | AttributeError | AssertionError)
            cause = "" if is_obscure else _statement(str(error))
            cause = cause or "it is damaged, or laid out otherwise"
            raise InputError(f"cannot be read as {name}: {cause}") from error
        finally:
            for log, (handlers, propagates) in zip(logs, before, strict=True):
                log.handlers, log.propagate = handlers, propagates
    told = [str(w.message) for w in caught if issubclass(w.category, UserWarning | RuntimeWarning)]
    texts = (_statement(text) for text in told + collector.texts if _is_news(text))
    remarks = list(dict.fromkeys(filter(None, texts)))
    if remarks:
        n_more = len(remarks) - _MOST_REMARKS
        more = f"; and {n_more:,} more" if n_more > 0 else ""
        notes.append(f"oddities in the file: {'; '.join(remarks[:_MOST_REMARKS])}{more}")
