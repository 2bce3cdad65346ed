"""The memory that a stream will need, judged from its first message and before any is asked for."""

import os
import resource
from contextlib import suppress
from pathlib import Path

import numpy as np

from streamcpd.daemon.logs import log
from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.faults.rig import Rig
from streamcpd.features.settings import find_channels
from streamcpd.runtime.heap import resident_bytes
from streamcpd.samples.montage import Montage
from streamcpd.states import parameters as states
from streamcpd.wire.protocol import Block, MessageError

# Bytes at a worker's peak, rounded up from benchmarks/load/limits.py.
_PER_RECORD, _PER_NEIGHBOUR, _PER_COLUMN = 3000, 250, 200
_PER_SCANNED_VALUE, _MOST_SCANNED = 80, 2048
_PER_CHECKED_CHANNEL = 150_000  # its past measures, correlations and traces
_WINDOW_COPIES, _INDEX_PER_VALUE, _FEATURE_COPIES = 4, 8, 3
_STATE_COPIES = 5  # the exemplars; twice that in their index; and twice in a snapshot
_USABLE_SHARE = 2 / 3  # of the machine; the rest is for the queues and for other programs
_SLACK_BYTES = 512 << 20  # of the main process: the journal's alarms, HTTP, and freed blocks
_IDLE_ADDRESS_SPACE = 1 << 30  # of a worker with an empty window


def needed_bytes(config: StreamConfig, block: Block) -> tuple[int, int]:
    """For each record of the window, and for the features and states."""
    features, channels = config.features, block.samples.shape[1]
    names, size = config.channel_names or block.channel_names, 1
    with suppress(ValueError):  # the worker reports these
        features = features.resolved(block.rate_hz or config.rate_hz)
        size = features.samples_per_record(block.rate_hz or config.rate_hz)
        if features.channels is not None:
            channels = len(find_channels("channels", features.channels, channels, names))
    columns = channels * max(len(features.bands), 1)
    computes = size > 1 or features.changes_values
    itemsize = 4 if np.can_cast(block.samples.dtype, np.float32) and not computes else 8
    per_value = _WINDOW_COPIES * itemsize + _INDEX_PER_VALUE * (config.engine != "exact")
    per_record = _PER_RECORD + _PER_NEIGHBOUR * config.k + per_value * columns
    per_record += _PER_SCANNED_VALUE * min(columns, _MOST_SCANNED)
    held = size * channels + features.baseline * columns * features.needs_fit
    fixed = _FEATURE_COPIES * 8 * held + _PER_COLUMN * block.samples.shape[1]
    exemplars = states.MOST_STATES * states.SAMPLE * min(columns, states.WIDEST)
    fixed += _STATE_COPIES * itemsize * exemplars
    return per_record, fixed + config.channel_health * _checks_bytes(config, block, channels)


def _checks_bytes(config: StreamConfig, block: Block, channels: int) -> int:
    shape = config.record_shape or (block.montage and block.montage.shape)
    rate_hz, preset = block.rate_hz or config.rate_hz, config.features.preset
    rig = Rig(n_channels=channels, rate_hz=rate_hz, preset=preset, montage=Montage(shape=shape))
    per_channel = _PER_COLUMN if rig.kind() == "fmri" else _PER_CHECKED_CHANNEL
    return channels * (per_channel + _FEATURE_COPIES * 8 * rig.frame_samples)


def usable_memory() -> int:
    """Of the machine, or of the control group if that has less."""
    sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1])
            for folder in (group, *group.parents):
                for file in f"{folder}/memory.max", f"/memory{folder}/memory.limit_in_bytes":
                    with suppress(OSError, ValueError):
                        sizes.append(int(Path(f"/sys/fs/cgroup{file}").read_text()))
    return int(_USABLE_SHARE * min(sizes))


class MemoryBudget:
    """What the streams have been granted, by name."""

    def __init__(self) -> None:
        self.granted: dict[str, int] = {}

    def check(self, config: StreamConfig, block: Block, limit: int | None) -> int:
        """The bytes needed. Raises MessageError, which names the window that would fit."""
        per_record, fixed = needed_bytes(config, block)
        others = sum(size for name, size in self.granted.items() if name != block.stream)
        room = (limit or usable_memory()) - others
        for kind in resource.RLIMIT_AS, resource.RLIMIT_DATA:
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room = min(room, max(cap - _IDLE_ADDRESS_SPACE, cap // 8))
        if (needed := config.window * per_record + fixed) <= room:
            return needed
        fitting = (room - fixed) // per_record
        remedy = f"window = {fitting} would fit" if fitting >= 4 * config.shortest_side else ""
        raise MessageError(
            "too_wide",
            f"a window of {config.window} records of {block.samples.shape[1]:,} values needs "
            f"{needed / 2**20:,.0f} MiB, and {max(room, 0) / 2**20:,.0f} MiB are free under "
            f"limits.memory_bytes; {remedy or 'no window would fit'}, and features.channels makes "
            "the records narrower",
        )


class OverrunWatch:
    """ZeroMQ takes in all the frames of a message before anyone can refuse it, and one that never
    ends is never seen. All that shows of it is this process's memory."""

    def __init__(self) -> None:
        self.count = 0
        self._usual, self._is_over = resident_bytes(), False

    def look(self, queued_bytes: int, message_bytes: int) -> None:
        excess = resident_bytes() - self._usual - queued_bytes
        was_over, self._is_over = self._is_over, excess > _SLACK_BYTES + 4 * message_bytes
        if self._is_over and not was_over:
            self.count += 1
            log.warning(
                "%d MiB are held beyond the queues; a sender may be sending a message of very many "
                "frames, or large ones up to an input's high_water_mark",
                excess >> 20,
            )
