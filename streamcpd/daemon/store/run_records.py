"""What is kept of each run for its report, besides its alarms and faults."""

from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import msgspec

from streamcpd.daemon.selection import Selection
from streamcpd.daemon.store.documents import read_document, write_document
from streamcpd.daemon.store.index import Index
from streamcpd.daemon.store.migrations import upgraded_run_record
from streamcpd.faults.overview import Overview
from streamcpd.faults.spans import Span

_KEPT = 1000  # runs, of all streams together


class Setup(msgspec.Struct, omit_defaults=True):
    """One stretch of set-up, in seconds into its run. `mended_at` is when a channel last came
    right in it. `has_fitted` says that the features have learnt from its samples."""

    began: float
    mended_at: float | None = None
    has_fitted: bool = False
    is_over: bool = False


class RunRecord(msgspec.Struct, omit_defaults=True):
    """`began` is by the clock, and all other times are in the terms of the overview.

    marks: their spans, by their cause.
    checked: how far the checks have come, and the rig's number for that sample.
    n_faults, n_alarms: how many the journals have had of it. Older records do not say.
    n_told: that of its `RunStart`, as far as that has been followed.
    """

    run: int
    began: float
    overview: Overview | None = None
    marks: dict[str, list[Span]] = {}
    checked: tuple[float, int] | None = None
    n_faults: int | None = None
    n_alarms: int | None = None
    label: str | None = None
    setups: list[Setup] = []
    n_told: int | None = None

    @property
    def setup_spans(self) -> list[Span]:
        """The times in which the rig was being worked on. What followed counts as recorded."""
        return [(each.began, each.mended_at) for each in self.setups if each.mended_at is not None]

    @classmethod
    def from_stored(cls, fields: dict[str, Any]) -> "RunRecord":
        """Raises msgspec.ValidationError."""
        return msgspec.convert(upgraded_run_record(fields), cls, str_keys=True)

    def ids_in(self, index: Index, stream: str) -> list[int]:
        """Its rows in a journal. Older versions could use a run's number again."""
        found = index.select(Selection(stream=stream, run=self.run))
        return list(map(int, found.ids[found.times >= self.began]))


class RunRecords:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, stream: str, run: int) -> Path:
        return self._folder / f"{quote(stream, safe='')}.{run}.json"

    def keep(self, stream: str, record: RunRecord) -> None:
        """Raises OSError."""
        is_new = not (path := self._path(stream, record.run)).exists()
        write_document(path, msgspec.to_builtins(record, str_keys=True))
        if not is_new:
            return
        with suppress(FileNotFoundError):  # another stream's thread has pruned it
            files = self._folder.glob("*.json")
            for old in sorted(files, key=lambda file: file.stat().st_mtime)[:-_KEPT]:
                old.unlink()

    def remove_all(self, stream: str) -> None:
        """Raises OSError."""
        for file in self._folder.glob("*.json"):
            if file.stem.rpartition(".")[0] == quote(stream, safe=""):
                file.unlink()

    def of(self, stream: str, run: int) -> RunRecord | None:
        with suppress(msgspec.ValidationError):
            return RunRecord.from_stored(read_document(self._path(stream, run)) or {})
        return None
