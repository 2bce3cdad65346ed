"""The test on a sliding window, with a budget for false alarms."""

import warnings
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamcpd.detection.explain.reporting import moved
from streamcpd.detection.online import snapshot
from streamcpd.detection.online.graph_test import DependenceTracker, GraphTest
from streamcpd.detection.online.scanner import OnlineScanner
from streamcpd.detection.online.window_test import WindowTest
from streamcpd.detection.records import unit_length
from streamcpd.detection.results import Alarm, MonitorStatus, Scan
from streamcpd.detection.settings import MonitorSettings, from_arguments
from streamcpd.graph.kernels import OF_STREAMS
from streamcpd.graph.window import Window
from streamcpd.runtime.first_use import compile_kernels
from streamcpd.samples.frames import labelled
from streamcpd.samples.imputation import Gaps, forward_fill
from streamcpd.scans.cumulative_sums import WIDEST
from streamcpd.sizes import AS_THEY_ARE
from streamcpd.states.memory import StateMemory
from streamcpd.states.recognition import Recognition, Regime, RegimeFollower

_LIKELY_A_SERIES = 1000  # values; more than the channels of any probe or cap


class Monitor:
    """Watches a stream of records and raises one alarm for each change.

    Parameters
    ----------
    window
        The most records that a test looks at. Longer windows find smaller changes.
    hop
        Records between tests; a twentieth of the window by default.
    arl
        The least mean number of records between false alarms. Each test has level
        hop / (2 arl).
    k
        Neighbours per record. Beside the scans, independent records of up to 64 values get twice
        as many, up to 10.
    engine
        "hnsw" (an incremental index), "exact" (matrix products), or "auto" for the faster.
    dependence
        "auto", "none", or the number of records over which serial dependence lasts. This is for
        the graph test; the scans always measure their own noise.
    seed
        Breaks ties. The same seed and records give the same alarms, however they are chunked.
    min_size
        The fewest records on either side of a change; 10 by default, for k up to 5.
    min_effect
        Changes with a smaller `effect` (0 to 1) raise no alarm.
    metric
        "euclidean" or "cosine".
    scans
        "auto" runs scans of the channels beside the graph test, within the same `arl`. "none" is
        the graph test alone. "keen" also reports bursts and brief states, beyond the budget.
    min_fold
        Changes with a smaller `size.fold` raise no alarm. A dead channel always does.
    keep_window
        Keep the records that raised the latest alarms in `alarm_window`, as (position of the
        first, records).

    Examples
    --------
    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=(1500, 20))
    >>> x[1200:] += 2
    >>> [(alarm.index, alarm.seen) for alarm in Monitor().push(x)]
    [(1200, 'level')]
    """

    def __init__(
        self,
        *,
        window: int = 1000,
        hop: int | None = None,
        arl: float = 1_000_000,
        k: int = 5,
        engine: str = "hnsw",
        dependence: str | int = "auto",
        seed: int = 0,
        min_size: int | None = None,
        min_effect: float = 0.0,
        metric: str = "euclidean",
        scans: str = "auto",
        min_fold: float = 1.0,
        keep_window: bool = False,
    ) -> None:
        self.settings = from_arguments(MonitorSettings, locals())
        self.alarm_window: tuple[int, np.ndarray] | None = None
        self.alarm_scans: dict[int, Scan] = {}  # of the latest test's alarms, by their index
        self.terms = AS_THEY_ARE  # in which sizes are measured
        self._keep_window = keep_window
        self._status = MonitorStatus()
        self._names: list[str] | None
        self._times: deque[tuple[int, Sequence[Any]]]  # of each frame, by its first position
        self._window = Window.empty(window, 0)
        self._positions = np.zeros(window, np.int64)  # they outrun labels when records are skipped
        self._scans = OnlineScanner(self.settings, 0)
        self._regimes = RegimeFollower(StateMemory(), Regime(0, 0, 0), engine)
        self.restart()

    @property
    def status(self) -> MonitorStatus:
        """A copy of the running totals and the latest test."""
        return replace(self._status, window_records=len(self._window))

    @property
    def width(self) -> int | None:
        """Values per record, learnt from the first."""
        return self._window.width or None

    @property
    def records_until_test(self) -> int:
        return self.settings.step - self._window.end % self.settings.step

    @property
    def oldest_index(self) -> int:
        """No later alarm has a position below this."""
        window = self._window
        return int(self._position(window.first)) if len(window) else self._status.records

    @property
    def state(self) -> int | None:
        """That of the present regime, or None until it is clear."""
        return self._regimes.regime.state

    @property
    def states(self) -> StateMemory:
        """The states seen so far. Assign those of another monitor to go on from them."""
        return self._regimes.memory

    @states.setter
    def states(self, memory: StateMemory) -> None:
        if self.width is not None:
            memory.require_width(self.width)
        self._regimes.use(memory)

    def pause_states(self, is_paused: bool) -> None:
        """Neither recognise nor learn states while `is_paused`. A snapshot does not hold this."""
        self._regimes.is_paused = is_paused

    def take_recognitions(self) -> list[Recognition]:
        """Return the regimes whose states have become clear since the last call, up to 1,024."""
        taken = list(self._regimes.recognitions)
        self._regimes.recognitions.clear()
        return taken

    def push(self, records: ArrayLike, *, skip_tests: bool = False) -> list[Alarm]:
        """Take one record (d,) or many (n, d), and return the alarms that they raise.

        A value that is NaN or infinite takes its column's last good value, and a record with no
        finite value is passed over; `status` counts both. With `skip_tests` the records only enter
        the window, which is nearly free: the next test still finds a change among them. A frame
        whose columns come in a new order is put in the old one.
        """
        given = labelled(records, "records")
        block = self._as_block(given.values)
        if given.names is not None:
            known = self._names or given.names
            if known != given.names and sorted(known) == sorted(given.names):
                block = block[:, [given.names.index(name) for name in known]]
            else:
                self._names = given.names
            if given.times is not None:
                self._times.append((self._status.records, given.times))
        alarms = []
        while len(block):
            size = self.records_until_test
            piece, block = block[:size], block[size:]
            if self._admit(piece) < size:
                continue
            if skip_tests:
                self._status.tests_skipped += 1
            else:
                alarms += self._test()
                self._regimes.follow(
                    self._held, self._graph.tracker.current.gap, self._status.records
                )
        while len(self._times) > 1 and self._times[1][0] <= self.oldest_index:
            self._times.popleft()
        return alarms

    def excerpt(self, start: int, stop: int, columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions and values of the records `start` to `stop` that are still held."""
        window = self._window
        labels = self._held.labels()
        positions = self._position(labels)
        wanted = (start <= positions) & (positions < stop)
        return positions[wanted], window.data[np.ix_(labels[wanted] % window.capacity, columns)]

    def restart(self, *, keep_states: bool = False) -> None:
        """Empty the window, and forget the width and the states. Positions and totals go on
        counting. With `keep_states`, later records must have the states' width."""
        self._end_regime()
        if not keep_states:
            self._regimes.use(StateMemory())
        self._window = Window.empty(self.settings.window, 0, self._window.end)
        self._last_good = np.zeros(0, np.float32)
        self._graph = GraphTest(self.settings, DependenceTracker(self.settings), 0)
        self._scans = OnlineScanner(self.settings, self._window.end)
        self._gaps = Gaps()
        self._names, self._times = None, deque()

    def forget_records(self) -> None:
        """Empty the window but keep what is known of the dependence, so no warm-up follows."""
        self._end_regime()
        self._window.first = self._window.end
        self._scans.forget(self._window.end)
        self._graph.tracker.forget_window()

    def snapshot(self) -> dict[str, np.ndarray]:
        """Return the state, as arrays that `numpy.savez` can store without pickling."""
        window, scans, tracker = self._window, self._scans, self._graph.tracker
        positions = self._position(scans.history(window).labels())
        state = snapshot.State(
            window, positions, self._last_good, tracker, scans, self._status, self._regimes
        )
        return snapshot.pack(state, self.settings)

    def restore(self, arrays: dict[str, np.ndarray]) -> None:
        """Resume from a `snapshot`. On ValueError the monitor is left as it was."""
        state = snapshot.unpack(arrays, self.settings)
        self._window, positions, self._last_good, tracker, self._scans, self._status = state[:6]
        self._regimes = state.states
        labels = self._held.labels()
        self._positions[labels % self._window.capacity] = positions
        self._graph = GraphTest(self.settings, tracker, self._window.width)
        self._gaps, self._names, self._times = Gaps(), None, deque()

    @property
    def _held(self) -> Window:
        return self._scans.history(self._window)

    def _end_regime(self) -> None:
        now = self._status.records
        self._regimes.begin(self._held, self._window.end, now, now)

    def _position(self, label: np.ndarray | int) -> np.ndarray:
        return self._positions[label % self._window.capacity]

    def _as_block(self, block: np.ndarray) -> np.ndarray:
        if block.size == 0 and len(block) == 0:
            return block
        if self.width is None and block.ndim == 1 and len(block) >= _LIKELY_A_SERIES:
            warnings.warn(
                f"these {len(block):,} values are taken as one record. For a series, push "
                "x[:, None]; for one wide record, x[None] avoids this warning",
                stacklevel=3,
            )
        block = block.reshape(len(block) if block.ndim > 1 else 1, -1)
        width = block.shape[1]
        if width == 0:
            raise ValueError("records must have at least one value each")
        if self.width is None:
            self.states.require_width(width)
            self._window = Window.empty(self.settings.window, width, self._window.end)
            self._last_good = np.zeros(width, np.float32)
            self._graph = GraphTest(self.settings, self._graph.tracker, width)
        elif width != self.width:
            raise ValueError(
                f"records must have the stream's width of {self.width}, not {width}; "
                "call restart() to go on at a new width"
            )
        return block

    def _admit(self, piece: np.ndarray) -> int:
        """Put records in the window, and return how many were usable."""
        status, window = self._status, self._window
        positions = np.arange(status.records, status.records + len(piece))
        status.records += len(piece)
        finite = np.isfinite(piece)
        if finite.all():
            self._gaps.see(window.end, len(piece))
        else:
            usable = finite.any(axis=1)
            piece, finite, positions = piece[usable], finite[usable], positions[usable]
            status.records_skipped += len(usable) - len(piece)
            status.values_filled += int(finite.size - finite.sum())
            if not len(piece):
                return 0
            self._gaps.see(window.end, len(piece), finite)
            self._gaps.forget_before(window.end - window.capacity)
            piece = forward_fill(piece, finite, self._last_good)
        self._last_good = piece[-1].copy()
        self._positions[np.arange(window.end, window.end + len(piece)) % window.capacity] = (
            positions
        )
        window.append(unit_length(piece) if self.settings.metric == "cosine" else piece)
        return len(piece)

    def _test(self) -> list[Alarm]:
        status, window, graph = self._status, self._window, self._graph
        compile_kernels(window.data.dtype, OF_STREAMS)
        if not (self._scans.can_test(window) or graph.can_test(window)):
            status.tests_postponed += 1
            return []
        test = WindowTest(self.settings, window, graph, self._scans, status, self.terms).run()

        def position(place: np.ndarray | int) -> np.ndarray:
            return self._position(test.oldest + place)

        alarms = [each for each in test.alarms if not self._gaps.explain(each[0], test.oldest)]
        status.tests += 1
        status.alarms += len(alarms)
        status.fillers += len(test.alarms) - len(alarms)
        status.statistic, status.threshold = test.statistic, test.threshold
        status.scan = replace(test.scan, t=position(test.scan.t))
        status.dependence, status.recall = graph.tracker.current, graph.engine.recall
        self.alarm_scans = {
            int(position(change.index)): replace(scan, t=position(scan.t))
            for (change, _), scan in zip(test.alarms, test.scans, strict=True)
        }
        if alarms and self._keep_window:
            first = alarms[0][1]
            records = window.rows(np.arange(test.oldest + first, window.end))
            self.alarm_window = (int(position(first)), records)
        raised = []
        for change, _ in alarms:
            alarm = self._labelled(Alarm(**moved(change, position), detected_at=status.records))
            start, on_clear = test.oldest + change.index, partial(_fill_in_state, alarm)
            self._regimes.begin(self._held, start, alarm.index, status.records, on_clear)
            raised.append(alarm)
        return raised

    def _labelled(self, alarm: Alarm) -> Alarm:
        if self._names is None:
            return alarm
        at = alarm.index
        time = next((t[at - first] for first, t in self._times if 0 <= at - first < len(t)), None)
        return replace(alarm, channel_names=[self._names[i] for i in alarm.channels], time=time)


def _fill_in_state(alarm: Alarm, recognition: Recognition) -> None:
    """No alarm waits for its state, so these two fields alone are set after it is made."""
    vars(alarm).update(state=recognition.state, state_is_new=recognition.is_new)


def warm_up() -> None:
    """Compile the kernels, or load them from disk, so that no live test has to wait for that."""
    records = np.random.default_rng(0).normal(size=(200, 2))
    records[190:] += 9
    for dtype in (np.float32, np.float64):
        Monitor(window=200, hop=200).push(records.astype(dtype))
        wide = np.tile(records[100:].astype(dtype), WIDEST)  # wide records have their own kernels
        Monitor(window=100, hop=100, engine="exact").push(wide)
        Monitor(window=100, hop=100, scans="none").push(records[:100].astype(dtype))
    Monitor(window=200, hop=200, dependence=2, scans="none").push(records)  # and so has a gap
