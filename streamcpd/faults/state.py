"""A fault monitor's state as arrays, so that a restart neither ends a fault nor repeats it."""

from collections.abc import Mapping

import msgspec
import numpy as np

from streamcpd.faults.images import version_2 as old_images
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.rig import Kind
from streamcpd.faults.signals import version_2 as old_signals
from streamcpd.faults.signals.judge import SignalJudge

VERSION = 3


class _Header(msgspec.Struct):
    version: int
    kind: Kind
    is_guessing: bool
    position: int
    n_faults: int


def snapshot(monitor: FaultMonitor) -> dict[str, np.ndarray]:
    position, judge = monitor.position + monitor.n_pending, monitor.judge
    header = _Header(VERSION, monitor.kind, monitor.is_guessing, position, judge.n_faults)
    return judge.snapshot() | {"header": np.frombuffer(msgspec.json.encode(header), np.uint8)}


def _from_version_2(
    monitor: FaultMonitor, arrays: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    header = msgspec.json.decode(arrays["header"].tobytes())
    if isinstance(monitor.judge, SignalJudge):
        return old_signals.from_version_2(arrays, monitor.judge, header)
    return old_images.from_version_2(arrays, monitor.rig, header)


def restore(monitor: FaultMonitor, arrays: Mapping[str, np.ndarray]) -> None:
    """Into a new monitor, which is of no use if this raises ValueError."""
    try:
        header = msgspec.json.decode(arrays["header"].tobytes(), type=_Header)
        monitor.lay_out(header.kind if monitor.is_guessing else monitor.kind)
        if header.version > VERSION or header.kind != monitor.kind:
            raise ValueError("it is of other checks or floors")
        if header.version == 2:
            arrays = _from_version_2(monitor, arrays)
        monitor.judge.restore(arrays)
    except (KeyError, msgspec.MsgspecError) as error:
        raise ValueError(f"it is damaged ({error})") from error
    monitor.position, monitor.is_guessing = header.position, header.is_guessing
    monitor.judge.n_faults = header.n_faults
