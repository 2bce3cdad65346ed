"""A recording that a rig has split into many files."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.clock import Clock, Gaps, gaps_between, united
from streamcpd.formats.files.recording import Recording, Rows, naming_the_file, stacked
from streamcpd.samples.stored import Stored

# What differs between the names of the parts, for the rigs that are known to split.
_OF_RIGS = re.compile(
    r"_\d{6}_\d{6}(?=\.rh[ds]$)"  # Intan: the date and time
    r"|(?<=_t)\d+(?=\.[\w.]+\.(meta|bin)$)"  # SpikeGLX: the trigger
    r"|(?<=[/\\]recording)\d+(?=[/\\]structure\.oebin$)"  # Open Ephys
    r"|\d+(?=(\.ome)?\.(tiff?|btf)$)",
    re.IGNORECASE,
)
_LAST_NUMBER = re.compile(r"\d+(?=[^\d/\\]*(\.\w+)$)")
_LONGEST_CHANGE_SECONDS = 60  # from file to file; after longer, it may be another subject's


def visible(folder: Path, pattern: str = "*") -> Iterator[Path]:
    """Yield what `Path.glob` does, but no name that starts with a dot, nor anything below one.

    macOS puts a ._NAME beside each file on a share or an exFAT drive.
    """
    for path in folder.glob(pattern):
        if not any(part.startswith(".") for part in path.relative_to(folder).parts):
            yield path


def in_order(files: Iterable[Path]) -> list[Path]:
    """Return the files sorted with part 9 before part 10."""
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), str(file)))


def series_among(files: Iterable[Path]) -> list[list[Path]]:
    """Return the files whose names differ only as those of one recording's parts do."""
    series = defaultdict(list)
    for file in in_order(files):
        pattern = _OF_RIGS if _OF_RIGS.search(str(file)) else _LAST_NUMBER
        series[pattern.sub("*", str(file))].append(file)
    return list(series.values())


def note_on_siblings(file: Path) -> list[str]:
    """Return a note if a file is named like one of several parts, or else no note."""
    if not _OF_RIGS.search(file.name) or not file.parent.is_dir():
        return []
    series = series_among(visible(file.parent, f"*{file.suffix}"))
    count = next((len(parts) for parts in series if file in parts), 1)
    note = f"it is one of {count} files that are named like parts; name their folder to join them"
    return [note] if count > 1 else []


def joined(
    files: Sequence[Path], read: Callable[[Path], Recording], *, are_parts: bool = False
) -> Recording:
    """Return the `files` as one recording.

    Unless the files are known to be parts, their times must show it.

    Only one is open at a time, since there may be thousands.
    """
    are_parts = are_parts or _OF_RIGS.search(str(files[0])) is not None

    @lru_cache(maxsize=1)
    def opened(number: int) -> Recording:
        with naming_the_file(Path(files[number].name)):
            return read(files[number])

    first, sizes, clocks, firsts, notes = opened(0), [], [], [], dict[str, None]()
    for number, file in enumerate(files):
        part = opened(number)
        if _layout(part) != _layout(first):
            raise InputError(
                f"{file.name} has other channels or another rate than {files[0].name}, so they are "
                "not one recording; name a file"
            )
        sizes.append(part.n_samples)
        clocks.append(part.clock)
        firsts.append(part.first_sample)
        notes |= dict.fromkeys(part.notes)
    edges = np.cumsum([0, *sizes])
    clock = _joined_clock(clocks, edges, first.rate_hz, are_parts)

    def rows_of(number: int) -> Rows:
        def stored(start: int, stop: int) -> Stored:
            return opened(number).rows.stored(start, stop)

        return Rows.of_stored(sizes[number], stored, is_mapped=bool(first.rows.mapped))

    def numbering(row: int) -> int:
        number = min(int(np.searchsorted(edges, row, "right")), len(files)) - 1
        return opened(number).sample_number(row - int(edges[number]))

    return replace(
        first,
        rows=stacked([rows_of(number) for number in range(len(files))]),
        notes=[f"joined its {len(files)} files, {files[0].name} to {files[-1].name}", *notes],
        numbering=numbering if (np.diff(firsts) >= sizes[:-1]).all() else None,
        times=None,
        clock=clock,
    )


def _layout(part: Recording) -> tuple[object, ...]:
    return part.n_channels, part.channel_names, part.montage.units, part.rate_hz


def _joined_clock(
    clocks: list[Clock], edges: np.ndarray, rate_hz: float | None, are_parts: bool
) -> Clock:
    origins = np.array([clock.origin for clock in clocks], float)
    inner = np.cumsum([0, *(clock.gaps.seconds.sum() for clock in clocks[:-1])])
    missing = np.diff(origins - inner) - np.diff(edges)[:-1] / (rate_hz or np.nan)
    if not are_parts:
        if not ((missing > -1) & (missing < _LONGEST_CHANGE_SECONDS)).all():
            raise InputError("by their times, its files are not one recording; name one of them")
        origins[1:] -= np.cumsum(np.where(abs(missing) < 1, missing, 0))  # headers give seconds
    gaps = [gaps_between(origins - inner, np.diff(edges), rate_hz or np.nan, may_be_losses=False)]
    unobserved = []
    for clock, edge in zip(clocks, edges.tolist(), strict=False):
        gaps.append(Gaps(clock.gaps.rows + edge, clock.gaps.seconds, clock.gaps.is_loss))
        unobserved += [(edge + start, edge + stop) for start, stop in clock.unobserved]
    return replace(clocks[0], gaps=united(gaps), unobserved=tuple(unobserved))
