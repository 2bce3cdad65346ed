"""One recording in a followed folder: how far it has grown, and what tells it from others."""

import secrets
import zlib
from time import monotonic, time
from typing import NamedTuple

from streamcpd.daemon.inputs.folder.listing import File
from streamcpd.errors import InputError
from streamcpd.formats.growing.source import Growing, NoSamplesError

_PROMPT_SECONDS = 3.0  # between two looks, within which the daemon's clock dates what was added


class Found(NamedTuple):
    """One that `is_joined_late` was there before the daemon, and is read from its present end.

    `written` is when the latest file of a series was.
    """

    recording: Growing
    identity: str
    file: File
    is_joined_late: bool = False
    written: float = 0.0


class Followed:
    """Times are monotonic, but for `recorded_at`, which is the Unix time of its last row.

    row: the next to be read. It is sought anew as the file grows, until it `has_been_read`.
    shift: is added to the file's sample numbers.
    key: its name in `Progress`.
    label: that of its run, once it has had one.
    """

    def __init__(self, found: Found) -> None:
        self.found, self.recording = found, found.recording
        self.found_at = self.offered_at = self.grew_at = self._looked_at = monotonic()
        self.recorded_at = self.written = found.written
        self.row: int | None = None
        self.rows = self.shift = 0
        self.fingerprint = ""
        self.is_closed = self.has_been_read = False
        self.label: str | None = None
        self.key = self.new_key()

    def new_key(self) -> str:
        return self.found.identity if self.recording.is_of_many_files else secrets.token_hex(8)

    @property
    def has_unread(self) -> bool:
        return self.row is None or self.row < self.rows

    @property
    def burst_seconds(self) -> float:
        return self.recording.seconds_of(self.recording.burst_rows)

    def note_rows(self, rows: int, now: float) -> None:
        """What was added unseen, as while the share was away, goes by its file's date."""
        is_prompt, self._looked_at = self.rows and now - self._looked_at < _PROMPT_SECONDS, now
        if rows == self.rows:
            return
        if self.recording.is_of_many_files:
            self.recorded_at = min(self.written, time())
        else:
            self.fingerprint = fingerprint(self.recording, rows, self.fingerprint)
            self.recorded_at = (
                time() if is_prompt else min(File.at(self.found.file.path).written, time())
            )
        self.grew_at = now if self.rows else now - (time() - self.recorded_at)
        self.rows = rows


_DIGITS, _STRIDE = 8, 4  # of each checksum; and how many times further on each next row lies


def fingerprint(recording: Growing, n_rows: int, known: str = "") -> str:
    """Return checksums of rows 0, 1, 4, 16 and so on, which go on from the `known` ones."""
    while (row := _STRIDE ** (len(known) // _DIGITS) // _STRIDE) < n_rows:
        name = f"{recording.source}.{recording.kind}:{recording.number(0)}".encode(errors="replace")
        try:
            content = recording.read(row, row + 1)[0].samples.tobytes()
        except NoSamplesError:
            raise
        except InputError:  # the reader will say so when it gets there
            content = b""
        known += f"{zlib.crc32(name + content):0{_DIGITS}x}"
    return known


def agree(one: str, other: str, *, is_same_file: bool) -> bool:
    """Return whether two fingerprints agree as far as both go.

    Rows that are all alike, as a dead rig's are, prove nothing.
    """
    shorter, longer = sorted([one, other], key=len)
    is_blank = not shorter.replace(shorter[:_DIGITS], "")
    return longer.startswith(shorter) and (is_same_file or not is_blank)
