"""A fault monitor's state as arrays, and the migrations of its older versions.

With it, a restart neither ends a fault nor repeats it.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from streamcpd.faults.causes import BURSTS
from streamcpd.faults.images import anatomy
from streamcpd.faults.images import findings as of_images
from streamcpd.faults.images.anatomy import Geometry
from streamcpd.faults.images.findings import MOVEMENT, Book
from streamcpd.faults.images.inspector import Memory
from streamcpd.faults.images.judge import Header, packed
from streamcpd.faults.images.steps import Past
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.rig import Kind, Rig
from streamcpd.faults.signals.bursts import Burst
from streamcpd.faults.signals.check import Finding
from streamcpd.faults.signals.judge import SignalJudge
from streamcpd.faults.signals.ledger import Episode
from streamcpd.faults.signals.past import EPOCH_FRAMES, N_LEVELS, RECENT_FRAMES, Levels

VERSION = 4
_KINDS_BEFORE_VERSION_4 = {"images": "fmri", "counts": "spikes"}


class _Header(msgspec.Struct):
    version: int
    kind: str
    is_guessing: bool
    position: int
    n_faults: int


def snapshot(monitor: FaultMonitor) -> dict[str, np.ndarray]:
    """Return a monitor's state as named arrays. Samples of an unfinished frame are left out."""
    position, judge = monitor.position + monitor.n_pending, monitor.judge
    header = _Header(VERSION, monitor.kind, monitor.is_guessing, position, judge.n_faults)
    return judge.snapshot() | {"header": np.frombuffer(msgspec.json.encode(header), np.uint8)}


def _from_version_2(
    monitor: FaultMonitor, arrays: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    header = msgspec.json.decode(arrays["header"].tobytes())
    if isinstance(monitor.judge, SignalJudge):
        return _signals_from_version_2(arrays, monitor.judge, header)
    return _images_from_version_2(arrays, monitor.rig, header)


def restore(monitor: FaultMonitor, arrays: Mapping[str, np.ndarray]) -> None:
    """Put a snapshot into a new monitor, which is of no use if this raises ValueError."""
    try:
        header = msgspec.json.decode(arrays["header"].tobytes(), type=_Header)
        kind = msgspec.convert(_KINDS_BEFORE_VERSION_4.get(header.kind, header.kind), Kind)
        monitor.lay_out(kind if monitor.is_guessing else monitor.kind)
        if header.version > VERSION or kind != monitor.kind:
            raise ValueError("it is of other checks or floors")
        if header.version == 2:
            arrays = _from_version_2(monitor, arrays)
        monitor.judge.restore(arrays)
    except (KeyError, msgspec.MsgspecError) as error:
        raise ValueError(f"it is damaged ({error})") from error
    monitor.position, monitor.is_guessing = header.position, header.is_guessing
    monitor.judge.n_faults = header.n_faults


# Opens the state of a stream of signals that was stored in version 2.
#
# That version numbered its parts: the history, the waveform, the repeats, the spectrum, each block
# of correlations, each check, and the pace. It kept nothing of a run's start but the correlations.

_MEASURES = (
    *("mean", "sd", "span", "step", "jump", "run", "peak", "rig_run"),
    *("band_1", "band_2", "band_3", "band_4", "rms", "fast", "common", "own"),
    *("hum_50", "hum_60", "beside_50", "beside_60", "distance", "likeness"),
)
_FIRST_BLOCK, _WIDEST_BLOCK = 4, 384

Arrays = Mapping[str, np.ndarray]


def _signals_from_version_2(
    arrays: Arrays, judge: SignalJudge, header: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """Fills a new judge, and gives its snapshot. Raises ValueError or KeyError if they do not fit.

    The floors of that version were in other units, so they bind nothing.
    """
    if arrays["0.values"].shape != (RECENT_FRAMES, len(_MEASURES), judge.channels.width):
        raise ValueError("it is of other channels")
    n_frames = judge.recent.n_frames = int(arrays["0.n_frames"])
    in_order = np.roll(arrays["0.values"], -n_frames, axis=0)  # it was a ring
    judge.recent.table[:RECENT_FRAMES] = _as_levels(in_order, judge)
    judge.recent.usual = _as_levels(arrays["0.usual"], judge)

    follower = judge.meter.follower
    follower.tail, follower.run, follower.gap = (arrays[f"1._{k}"] for k in ("tail", "run", "gap"))
    follower.extremes = np.array([arrays[f"1._{k}"] for k in ("least", "greatest", "quantum")])
    follower.rig_run = arrays["2._run"]
    blocks = _old_blocks(judge.rig)
    _take_patterns(arrays, judge, blocks, n_frames)
    first_check = _FIRST_BLOCK + len(blocks)
    for episode in header["episodes"]:
        cause, part = header["checks"][episode["tracker"]][0], first_check + episode["tracker"]
        if cause == BURSTS:
            stop = header["position"]
            size = episode["finding"][0]
            judge.bursts.present = Burst(episode["start"], stop, episode["channels"], size)
        else:
            _take_fault(
                judge, cause, episode, {k: arrays[f"{part}.{k}"] for k in ("until", "before")}
            )
    kept = {f"spectrum.{name}": arrays[f"3.{name}"] for name in judge.spectrum.SAVED}
    kept["pace.excess"] = arrays[f"{first_check + len(header['checks'])}.excess"]
    return judge.snapshot() | kept


def _as_levels(old: np.ndarray, judge: SignalJudge) -> np.ndarray:
    """From (any, old measures, channels). What that version did not measure is unknown."""
    table = np.full((len(old), N_LEVELS, old.shape[2]), np.nan)
    levels = Levels.of(table)
    for place, name in enumerate(_MEASURES):
        if name in Levels._fields:
            getattr(levels, name)[:] = old[:, place]
    levels.move[:] = 0 * levels.mean
    if judge.channels.kind == "wideband":  # there, the common signal began one band higher
        levels.common[:] *= np.hypot(levels.fast, levels.band_2) / levels.fast
        levels.own[:] = np.nan
    return table


def _old_blocks(rig: Rig) -> list[np.ndarray]:
    groups = defaultdict(list)
    for channel in range(rig.n_channels):
        sort = (
            each[channel].strip().lower() if each else ""
            for each in (rig.montage.types, rig.montage.units)
        )
        groups[tuple(sort)].append(channel)
    cut = (np.array_split(each, -(-len(each) // _WIDEST_BLOCK)) for each in groups.values())
    return [block for blocks in cut for block in blocks if len(block) > 1]


def _take_patterns(
    arrays: Arrays, judge: SignalJudge, blocks: list[np.ndarray], n_frames: int
) -> None:
    for wiring in judge.meter.wirings:
        wiring.n_frames, wiring.n_offered = n_frames, n_frames // EPOCH_FRAMES
        for number, block in enumerate(blocks, _FIRST_BLOCK):
            usual, weight = arrays[f"{number}._usual"], arrays[f"{number}._weight"] / EPOCH_FRAMES
            if usual.size:
                _, new, old = np.intersect1d(wiring.block, block, return_indices=True)
                wiring.weight[np.ix_(new, new)] = weight[np.ix_(old, old)]
                wiring.total[np.ix_(new, new)] = (usual * weight)[np.ix_(old, old)]


def _take_fault(judge: SignalJudge, cause: str, old: Mapping[str, Any], check: Arrays) -> None:
    """Every check of its cause is given the fault, which ends once none of them sees it."""
    recovered = {int(channel): sample for channel, sample in old["recovered"].items()}
    failing = np.array([c for c in old["channels"] if c not in recovered], int)
    holders: dict[int, list[str]] = {channel: [] for channel in old["channels"]}
    for tracker in judge.panel.trackers:
        if tracker.check.cause != cause:
            continue
        tracker.began[failing], tracker.until[failing] = old["start"], check["until"][failing]
        tracker.is_frozen[failing] = True
        if not tracker.before.size:
            tracker.before = judge.recent.usual.copy()
        if check["before"].size:
            tracker.before[:, :, failing] = _as_levels(check["before"], judge)[:, :, failing]
        for channel in failing.tolist():
            holders[channel].append(tracker.check.name)
    if any(holders.values()):  # else this rig is no longer checked for that cause
        episode = Episode(cause, "", old["start"], Finding(*old["finding"][:4]), holders)
        episode.number, episode.detected = old["number"], old["detected"]
        episode.spans = [(old["start"], int(check["until"][failing].max()))]
        episode.recovered = recovered
        judge.ledger.book.episodes.append(episode)


# Opens the state of a stream of images that was stored in version 2.

_SIGNS = {"dropouts": "dropped", "stripes": "stripes", "motion": MOVEMENT}
_FIRST_CHECK = 2  # its arrays are numbered after those of the history, and the last image


def _images_from_version_2(
    arrays: Mapping[str, np.ndarray], rig: Rig, header: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """Gives what `ImageJudge.restore` takes. Raises ValueError or KeyError if they do not fit.

    That version kept no displacements, and its floors were in other units, so they bind nothing.
    """
    shape, last = Geometry(rig).shape, arrays["1._last"]
    n_volumes = int(arrays["0.n_frames"].item())
    memory, past, images = Memory(), Past(), {"held": np.zeros(shape, np.uint8)}
    if last.size:
        if last.size != rig.n_channels:
            raise ValueError("it is of other channels")
        scale = float(np.abs(last).max())
        image = (last / scale).reshape(shape)
        changes = np.roll(arrays["0.values"].ravel(), -n_volumes) / scale  # it was a ring
        past = Past(changes[np.isfinite(changes)].tolist(), start=None)
        memory = Memory(scale, anatomy.is_centred(image), is_settled=True, n_seen=n_volumes)
        images |= dict.fromkeys(("previous", "sound", "reference"), image)

    book, causes = Book(n_volumes=n_volumes), [cause for cause, _ in header["checks"]]
    if "motion" in causes:
        book.n_moved = int(arrays[f"{_FIRST_CHECK + causes.index('motion')}.times_counted"].item())
    for old in header["episodes"]:
        cause, start = causes[old["tracker"]], old["start"]
        size, unit, sentence, _, still_share = old["finding"]
        if cause == "motion":  # the share and the advice, which follow, are now added when told
            sentence = sentence.partition(". ")[0] + "."
        stop = max(int(arrays[f"{_FIRST_CHECK + old['tracker']}.until"].item()), start + 1)
        if cause == "motion":
            past.since_moved = header["position"] - stop
        book.open[_SIGNS[cause]] = of_images.Episode(
            of_images.Finding(_SIGNS[cause], cause, size or 0.0, unit, sentence),
            spans=[(start, stop)],
            found=stop - 1,
            grave=stop - 1,
            number=old["number"],
            detected=old["detected"],
            still_share=still_share,
        )
    return packed(Header(memory, past, book, header["position"], None), images, [])
