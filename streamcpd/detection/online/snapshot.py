"""A monitor's state as plain arrays. The neighbour graph is not stored; it is rebuilt."""

import json
from dataclasses import asdict, fields
from typing import NamedTuple

import numpy as np

from streamcpd.detection.online.graph_test import DependenceTracker
from streamcpd.detection.online.scanner import OnlineScanner
from streamcpd.detection.results import MonitorStatus
from streamcpd.detection.settings import MonitorSettings
from streamcpd.graph.window import Window
from streamcpd.states.memory import StateMemory
from streamcpd.states.recognition import Regime, RegimeFollower

VERSION = 2
_COUNTS = {field.name for field in fields(MonitorStatus) if field.type is int}
_TOTALS = sorted(_COUNTS - {"window_records"})


class State(NamedTuple):
    """`positions` are of the window's records, and of the earlier ones that the scans keep."""

    window: Window
    positions: np.ndarray
    last_good: np.ndarray
    tracker: DependenceTracker
    scans: OnlineScanner
    status: MonitorStatus
    states: RegimeFollower


def pack(state: State, settings: MonitorSettings) -> dict[str, np.ndarray]:
    """Return a monitor's `state` as arrays, in the present version of the format."""
    window, scans = state.window, state.scans
    header = {
        "version": VERSION,
        "metric": settings.metric,
        "first": window.first,
        "end": window.end,
        "cuts": scans.cuts,
        "tested": scans.tested,
        "drift_seen": scans.drift.seen,
        "regime": asdict(state.states.regime),
        "totals": {name: int(getattr(state.status, name)) for name in _TOTALS},
    }
    past, marks = state.tracker.pack()
    return {
        "header": np.array(json.dumps(header)),
        "records": window.rows(scans.history(window).labels()),
        "positions": state.positions,
        "last_good": state.last_good.copy(),
        "dependence_scores": past,
        "dependence_marks": marks,
        "drift_shares": scans.drift.shares.copy(),
        "states": np.frombuffer(state.states.memory.to_bytes(), np.uint8),
    }


def unpack(arrays: dict[str, np.ndarray], settings: MonitorSettings) -> State:
    """Read a snapshot of any version, or raise ValueError.

    The records serve any `settings` but another metric. A shorter window keeps the newest.
    """
    try:
        header = json.loads(str(arrays["header"]))
        version, metric = header["version"], header["metric"]
        if version == 1:
            arrays, header = _from_version_1(arrays, header)
        state = _read(arrays, header, settings) if version in (1, VERSION) else None
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise ValueError(f"the monitor's snapshot is damaged: {error!r}") from error
    if state is None:
        raise ValueError(
            f"the monitor's snapshot has version {version!r}; this reads 1 to {VERSION}"
        )
    if metric != settings.metric:
        raise ValueError(f"the snapshot was made with metric {metric!r}, not {settings.metric!r}")
    return state


def _from_version_1(arrays: dict[str, np.ndarray], header: dict) -> tuple[dict, dict]:
    """It held the window's own records alone, which no scan has seen."""
    first = header["end"] - len(arrays["records"])
    scans = {"first": first, "cuts": [], "tested": first, "drift_seen": -1}
    totals = header["totals"] | {"drifting": 0}
    return {**arrays, "drift_shares": np.zeros(0)}, header | scans | {"totals": totals}


def _read(arrays: dict[str, np.ndarray], header: dict, settings: MonitorSettings) -> State:
    records, positions = (arrays[name][-settings.window :] for name in ("records", "positions"))
    (n, width), last_good = records.shape, arrays["last_good"]
    if positions.shape != (n,) or last_good.shape != (width,) or header["end"] < n:
        raise ValueError("its arrays do not match")
    if not (np.isfinite(records).all() and np.isfinite(last_good).all()):
        raise ValueError("it holds values that are not finite")
    window = Window.empty(settings.window, width, int(header["end"]) - n)
    window.append(records)
    scans = OnlineScanner(settings, window.first)
    window.first = max(window.first, int(header["first"]))
    scans.cuts = sorted(int(cut) for cut in header["cuts"])
    scans.tested, scans.drift.seen = int(header["tested"]), int(header["drift_seen"])
    scans.drift.shares = arrays["drift_shares"].astype(float)
    drifting = (width,) if scans.drift.seen >= 0 else (0,)
    if max([window.first, *scans.cuts]) > window.end or scans.drift.shares.shape != drifting:
        raise ValueError("its regimes do not match its records")
    tracker = DependenceTracker(settings)
    tracker.unpack(arrays["dependence_scores"], arrays["dependence_marks"])
    stored = {"fillers": 0, "too_small": 0} | header["totals"]
    totals: dict = {name: int(stored[name]) for name in _TOTALS}
    status = MonitorStatus(**totals)
    if "states" in arrays:  # which have a version of their own
        memory = StateMemory.from_bytes(arrays["states"].tobytes())
        regime = Regime(**header["regime"])
    else:
        index = int(positions[-len(window)]) if len(window) else status.records
        memory, regime = StateMemory(), Regime(window.first, index, window.first)
    if width:
        memory.require_width(width)
    states = RegimeFollower(memory, regime, settings.engine)
    return State(window, positions, last_good.copy(), tracker, scans, status, states)
