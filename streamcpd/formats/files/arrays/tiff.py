"""TIFF stacks, through tifffile. A frame or a volume is a sample, and a pixel a channel."""

import itertools
import math
import re
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcpd.errors import InputError
from streamcpd.extras import import_extra
from streamcpd.formats.files.libraries import library_at_work
from streamcpd.formats.files.recording import (
    ReadOptions,
    Recording,
    Rows,
    array_rows,
    choose,
    from_rows,
    stacked,
)
from streamcpd.formats.files.stamps import set_times
from streamcpd.samples.montage import Montage

ENDINGS = (".tif", ".tiff", ".btf")
_SECONDS = {
    unit: seconds
    for units, seconds in (
        ("ns", 1e-9),
        ("us usec microsecond", 1e-6),
        ("ms msec millisecond", 1e-3),
        ("s sec second", 1),
        ("min minute", 60),
        ("h hr hour", 3600),
    )
    for unit in units.split()
}
_MILLIMETRES = {"mm": 1, "um": 1e-3, "micron": 1e-3, "nm": 1e-6}


def read(path: Path, options: ReadOptions) -> Recording:
    """Open a TIFF stack as a recording. Raises InputError if it cannot be read."""
    return read_parts([path], options)


def read_parts(paths: Sequence[Path], options: ReadOptions) -> Recording:
    """Open the files of one movie, joined page by page, since a volume may lie in two of them."""
    tifffile, notes = import_extra("tifffile", "tiff"), list[str]()
    with library_at_work("TIFF", notes):
        file, dataset = tifffile.TiffFile(paths[0]), None
        header = header_of(tifffile, file)
        is_whole = len(paths) == 1 or (not header and file.series[0].is_multifile)
        if header:
            pages, frame = _Pages(tifffile, paths), file.pages.first.shape
            scan = scan_of(header, pages.rows.count, options.dataset, notes)
            order, rate_hz, dataset = scan
            rows, shape = _gathered(pages.rows, order), (*order.shape[1:], *frame)
            stamps = stamps_of(scan, pages.description)
        else:
            rate_hz = _rate(file, notes)
            if not is_whole:
                rows, shape = _Pages(tifffile, paths).rows, file.pages.first.shape
            elif options.dataset is None and (batches := _batches(file, notes)):
                rows, shape = batches
            else:
                stacks = {str(number): series for number, series in enumerate(file.series)}
                details = {
                    n: f"{s.axes}, {' x '.join(map(str, s.shape))}" for n, s in stacks.items()
                }
                name, series = choose(stacks, options.dataset, "series", details=details)
                dataset, axis = (
                    name if len(stacks) > 1 else None,
                    _time_axis(series, options, notes),
                )
                rows, shape = _series(file, series, axis), np.delete(series.shape, axis).tolist()
            stamps = _plane_times(file.ome_metadata or "", int(dataset or 0))
        if len(paths) > 1:
            notes.insert(0, f"joined its {len(paths)} files, {paths[0].name} to {paths[-1].name}")
        recording = from_rows(paths[0], rows, notes=notes, rate_hz=rate_hz, dataset=dataset)
        voxel_mm = _pixel_mm(file) if len(shape) == 2 else None
        recording.preset, recording.montage = "fmri", Montage(shape=tuple(shape), voxel_mm=voxel_mm)
        if len(stamps) == rows.count:
            set_times(recording, stamps, rate_hz)
    places = itertools.product(*map(range, shape))
    recording.describe(names=["pixel " + "/".join(map(str, at)) for at in places])
    return recording


def _open_pages(tifffile: Any, path: Path) -> Any:
    """tifffile guesses where old ScanImage's pages lie, and may miss the last.

    That is needed only past 2 GiB, where the file's own links fail.
    """
    return tifffile.TiffFile(path, **{"is_scanimage": False} if path.stat().st_size < 2**31 else {})


class _Pages:
    """Each page is a row. One file is open at a time, since there may be thousands."""

    def __init__(self, tifffile: Any, paths: Sequence[Path]) -> None:
        self._opened, self._paths = lru_cache(maxsize=1)(partial(_open_pages, tifffile)), paths
        self._shape = self._opened(paths[0]).pages.first.shape
        parts = [self._rows_of(path) for path in paths]
        self._edges = [0, *itertools.accumulate(part.count for part in parts)]
        self.rows = stacked(parts)

    def _rows_of(self, path: Path) -> Rows:
        def frames(start: int, stop: int) -> np.ndarray:
            with library_at_work("TIFF", []):
                block = self._opened(path).asarray(key=range(start, stop))
            return np.reshape(block, (stop - start, -1))

        if self._opened(path).pages.first.shape != self._shape:
            raise InputError(f"the frames of {path.name} differ in size from those before")
        return Rows(len(self._opened(path).pages), frames)

    def description(self, page: int) -> str:
        at = bisect_right(self._edges, page) - 1
        found = self._opened(self._paths[at]).pages[page - self._edges[at]]
        return "" if found.is_virtual else str(found.aspage().description)


def _gathered(pages: Rows, order: np.ndarray) -> Rows:
    def samples(start: int, stop: int) -> np.ndarray:
        wanted = order[start:stop].ravel()
        block = pages.read(int(wanted[0]), int(wanted[-1]) + 1)
        return block[wanted - wanted[0]].reshape(stop - start, -1)

    return Rows(len(order), samples)


def _is_picture(series: Any) -> bool:
    return len(series.shape) < 3 or series.axes[0] in "YX"


def _time_axis(series: Any, options: ReadOptions, notes: list[str]) -> int:
    if _is_picture(series):
        raise InputError(
            f"it is one picture of shape {series.shape}, not a stack of frames; if each frame has "
            "a file, name their folder"
        )
    if "T" in series.axes:
        return int(series.axes.index("T"))
    if series.kind == "ome" and options.rate_hz is None:
        raise InputError(
            f"its axes are {series.axes}, so it is no time series; if the first is time all the "
            "same, give --rate"
        )
    if series.axes[0] in "ZC":  # as ImageJ calls the frames of any plain stack
        notes.append(f"its axes are {series.axes}, without time; the first is taken for it")
    return 0


def _series(file: Any, series: Any, axis: int | None) -> Rows:
    """Without an axis of time it is one sample."""
    shape, axis = (series.shape, axis) if axis is not None else ((1, *series.shape), 0)
    if (place := series.dataoffset) is not None and not series.is_multifile:
        dtype, path = series.dtype.newbyteorder(file.byteorder), file.filehandle.path
        return array_rows(lambda: np.moveaxis(np.memmap(path, dtype, "r", place, shape), axis, 0))
    paged = (shape[:n] for n in range(axis + 1, len(shape)) if math.prod(shape[:n]) == len(series))
    if (outer := next(paged, None)) is None:  # time runs within a page
        return array_rows(cache(lambda: np.moveaxis(series.asarray().reshape(shape), axis, 0)))
    order = np.moveaxis(np.arange(len(series)).reshape(outer), axis, 0)

    def frames(start: int, stop: int) -> np.ndarray:
        with library_at_work("TIFF", []):
            block = file.asarray(key=order[start:stop].ravel().tolist(), series=series)
        return np.reshape(block, (stop - start, -1))

    return Rows(len(order), frames)


def _batches(file: Any, notes: list[str]) -> tuple[Rows, tuple[int, ...]] | None:
    """A movie that was written a frame or a batch at a time has a series for each."""
    every = file.series
    frames = {(s.shape if _is_picture(s) else s.shape[1:], s.dtype) for s in every}
    if len(every) < 2 or len(frames) > 1 or (file.is_ome and not _is_picture(every[0])):
        return None
    if not all(map(_is_picture, every)):
        notes.append(f"joined its {len(every)} series in time; --dataset 0 reads the first alone")
    rows = stacked([_series(file, s, None if _is_picture(s) else 0) for s in every])
    return rows, frames.pop()[0]


def _plain(unit: str) -> str:
    unit = re.sub(r"\N{MICRO SIGN}|\N{GREEK SMALL LETTER MU}|\\u00B5|&#181;", "u", unit)
    return re.sub(r"(?<=...)s$", "", unit.strip().lower())


def _attribute(xml: str, name: str) -> str | None:
    found = re.search(rf'\b{name}="([^"]*)"', xml)
    return found[1] if found else None


def _rate(file: Any, notes: list[str]) -> float | None:
    imagej, ome = file.imagej_metadata or {}, file.ome_metadata or ""
    step = float(imagej.get("finterval") or _attribute(ome, "TimeIncrement") or 0)
    unit = str(imagej.get("tunit") or _attribute(ome, "TimeIncrementUnit") or "s")
    if step > 0 and _plain(unit) in _SECONDS:
        return 1 / (step * _SECONDS[_plain(unit)])
    if step > 0:
        notes.append(
            f"its frames are {step:g} {unit!r} apart, an unknown unit; --rate sets the rate"
        )
    elif fps := imagej.get("fps"):
        notes.append(
            f"ImageJ's fps is the speed of playback; give --rate {fps} if it was recorded so too"
        )
    return None


def _plane_times(ome: str, image: int) -> np.ndarray:
    """OME may give each plane's time. A volume has that of its first."""
    times: dict[int, float] = {}
    for pixels in re.split(r"<(?:\w+:)?Pixels\b", ome)[1:][image : image + 1]:
        for plane in re.findall(r"<(?:\w+:)?Plane\b[^>]*>", pixels):
            unit = _SECONDS.get(_plain(_attribute(plane, "DeltaTUnit") or "s"), math.nan)
            seconds = float(_attribute(plane, "DeltaT") or "nan") * unit
            times.setdefault(int(_attribute(plane, "TheT") or 0), seconds)
    return np.array([times[at] for at in sorted(times)])


def _pixel_mm(file: Any) -> tuple[float, ...] | None:
    if ome := file.ome_metadata:
        sizes = [float(_attribute(ome, f"PhysicalSize{axis}") or 0) for axis in "YX"]
        unit = _attribute(ome, "PhysicalSizeXUnit") or "um"
    else:
        sizes = [1 / (each or math.inf) for each in file.pages.first.resolution[::-1]]
        unit = str((file.imagej_metadata or {}).get("unit", ""))
    found = tuple(size * _MILLIMETRES.get(_plain(unit), 0) for size in sizes)
    return found if all(0 < size < math.inf for size in found) else None


# The order of ScanImage's pages. Its header has what was planned, so the pages are counted.

# Today's keys, and what versions 3 to 5.0 called them.
_OLD_KEYS = {
    "hChannels.channelSave": "channelsSave",
    "hScan2D.logAverageFactor": "acqNumAveragedFrames numAvgFramesSave",
    "hStackManager.framesPerSlice": "acqNumFrames numberOfFrames",
    "hStackManager.numSlices": "stackNumSlices numberOfZSlices",
    "hFastZ.enable": "fastZEnable",
    "hRoiManager.scanFrameRate": "scanFrameRate frameRate",
}
_SETTING = re.compile(
    r"(?:^|\r)(?:(?:scanimage\.)?SI\d?|state\.acq)\.([\w.]+) ?= ?([^\r\n]*)", re.M
)
_STAMP = re.compile(r"frameTimestamps_sec = *([-+\d.e]+)")


class Scan(NamedTuple):
    """`pages` has an axis for time, and one each for planes and channels if there are several."""

    pages: np.ndarray
    rate_hz: float | None
    dataset: str | None


def header_of(tifffile: Any, file: Any) -> dict[str, Any]:
    """Return ScanImage's header, or an empty one. Before 2016 it stood in each page's tags."""
    if header := (file.scanimage_metadata or {}).get("FrameData"):
        return dict(header)
    texts = dict(_SETTING.findall(f"{file.pages.first.software}\n{file.pages.first.description}"))
    texts |= {
        k: texts[old] for k, olds in _OLD_KEYS.items() for old in olds.split() if old in texts
    }
    header = {f"SI.{key}": tifffile.matlabstr2py(text) for key, text in texts.items() if text}
    if count := header.get("SI.numberOfChannelsSave"):
        header["SI.hChannels.channelSave"] = list(range(count))
    return header


def stamps_of(scan: Scan, description: Callable[[int], str]) -> np.ndarray:
    """Return each sample's seconds, or none.

    Pages are slow to parse, so even stretches are filled in.
    """

    def stamp(sample: int) -> float:
        found = _STAMP.search(description(int(scan.pages[sample].flat[0])))
        return float(found[1]) if found else math.nan

    if not scan.rate_hz or (last := len(scan.pages) - 1) < 1:
        return np.empty(0)
    known, waiting = {0: stamp(0), last: stamp(last)}, [(0, last)]
    while waiting:
        low, high = waiting.pop()
        excess = (known[high] - known[low]) * scan.rate_hz - (high - low)
        if math.isnan(excess):
            return np.empty(0)
        if abs(excess) > 0.5 and high - low > 1:
            middle = (low + high) // 2
            known[middle] = stamp(middle)
            waiting += [(middle, high), (low, middle)]
    samples = sorted(known)
    return np.interp(np.arange(last + 1), samples, [known[sample] for sample in samples])


def scan_of(header: Mapping[str, Any], n_pages: int, wanted: str | None, notes: list[str]) -> Scan:
    """Return how ScanImage laid out `n_pages`, by its `header`. `wanted` is what --dataset
    names.
    """

    def count(*keys: str) -> int:
        """0 if it is absent or endless."""
        values = (header.get(f"SI.{key}") for key in keys)
        return next((int(v) for v in values if isinstance(v, int | float) and 0 < v < math.inf), 0)

    channels = np.size(header.get("SI.hChannels.channelSave", 1)) or 1
    averaged = count("hScan2D.logAverageFactor") or 1
    each = count("hStackManager.framesPerSlice") // averaged
    is_stack = header.get("SI.hStackManager.enable", True)
    slices = count("hStackManager.actualNumSlices", "hStackManager.numSlices") if is_stack else 1
    is_fast = header.get("SI.hFastZ.enable") or header.get("SI.hStackManager.stackMode") == "fast"
    planes = frames = 1
    if is_fast and is_stack:
        planes = (slices or 1) * max(each, 1) if slices > 1 else 1
        flyback = count("hFastZ.numDiscardFlybackFrames") * count("hFastZ.discardFlybackFrames")
        stated = count("hStackManager.numFramesPerVolumeWithFlyback", "hFastZ.numFramesPerVolume")
        frames = max(stated, planes + flyback)
    if frames > planes:
        notes.append(f"left out {frames - planes} flyback frame(s) of each volume")
    n_samples, spare = divmod(n_pages, frames * channels)
    if spare:
        notes.append(f"left out {spare} page(s) at the end, which are not a whole sample")
    pages = np.arange(n_pages - spare).reshape(n_samples, frames, channels)[:, :planes]
    pages, dataset = pages.reshape(n_samples, *(n for n in (planes, channels) if n > 1)), None
    if not is_fast and slices != 1 and 0 < each < n_samples:
        # A slow stack stays on each slice for a while, so only one slice is a time series.
        parts = {str(i // each): pages[i : i + each] for i in range(0, n_samples, each)}
        dataset, pages = choose(parts, wanted, f"slices (of {each} frames each)")
    frame_hz = header.get("SI.hRoiManager.scanFrameRate")
    rate_hz = frame_hz / frames / averaged if frame_hz else None
    volume_hz = header.get("SI.hRoiManager.scanVolumeRate")
    if (
        frames > 1
        and volume_hz
        and not (rate_hz and math.isclose(volume_hz, rate_hz * averaged, rel_tol=0.02))
    ):
        told = f", but its frames give {rate_hz * averaged:g} Hz" if rate_hz else ""
        notes.append(f"it states {volume_hz:g} volumes a second, which is used{told}")
        rate_hz = volume_hz / averaged
    return Scan(pages, rate_hz, dataset)
