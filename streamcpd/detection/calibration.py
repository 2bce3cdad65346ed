"""Monitor settings from a baseline recording."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from streamcpd.detection.dependence import needed_gap, stretch_evidence
from streamcpd.detection.offline.scan_segmenter import ScanSegmenter
from streamcpd.detection.online.monitor import Monitor
from streamcpd.detection.records import as_sequence, float_type
from streamcpd.detection.results import Alarm
from streamcpd.detection.settings import RECORDS_PER_GAP, MonitorSettings
from streamcpd.graph.static import NeighbourSearch
from streamcpd.runtime import progress
from streamcpd.runtime.first_use import compile_kernels
from streamcpd.scans.scanner import LEAST_SIDE
from streamcpd.states.memory import StateMemory
from streamcpd.text.words import counted

_LEAST_RECORDS = 200
_USUAL_WINDOW, _LONGEST_WINDOW = 1000, 4000
_AMPLE_RECORDS_PER_GAP = 2 * RECORDS_PER_GAP
# Up to 0.8 only: sides that far apart are a change in the baseline, not its background.
_EFFECTS = [step / 20 for step in range(17)]

_RECURRING = 3  # fewer alarms than this say nothing about how large the next will be


@dataclass(frozen=True)
class Calibration:
    """Settings for a `Monitor`.

    `bin` is the number of the given records to average into one; the other fields count the
    records that result. `supported_arl` is the run length that the baseline itself vouches for,
    with 95% confidence. `notes` explain the choices. `states` are the baseline's, if they were
    asked for.
    """

    window: int
    hop: int
    bin: int
    dependence: str | int
    min_effect: float
    arl: float
    supported_arl: float
    notes: list[str]
    states: StateMemory | None = field(default=None, kw_only=True, compare=False)


def calibrate(
    records: ArrayLike,
    *,
    arl: float = 1_000_000,
    window: int | None = None,
    hop: int | None = None,
    k: int = 5,
    metric: str = "euclidean",
    seed: int = 0,
    scans: str = "auto",
    on_progress: progress.OnProgress | None = None,
    learn_states: bool = False,
) -> Calibration:
    """Choose settings under which recordings like `records` alarm once in `arl` records at most.

    The window and bins are made long enough for the baseline's dependence. The baseline is then
    monitored, and `min_effect` raised until its own small changes are within the budget.

    Parameters
    ----------
    records
        The baseline, with one record per row. It needs 200 records or more.
    arl
        The least mean number of records between alarms, counted after any binning.
    window, hop
        In records. They are chosen unless they are given.
    k, metric, seed, scans
        As for `Monitor`.
    on_progress
        Called with the fraction of the present pass through the baseline that is done.
    learn_states
        Keep the baseline's states in the result, and leave `min_effect` at 0.
    """
    given: dict[str, Any] = {"hop": hop, "arl": arl, "k": k}
    given |= {"metric": metric, "seed": seed, "scans": scans}
    MonitorSettings(window=window or _LONGEST_WINDOW, **given)
    baseline = as_sequence(records, "euclidean")
    if len(baseline) < _LEAST_RECORDS:
        raise ValueError(f"a baseline needs {_LEAST_RECORDS} records, and this has {len(baseline)}")

    with progress.reporting(on_progress):
        factor, chosen, gaps = _choose_scale(baseline, window, metric, seed)
    chosen = max(chosen, hop or 0)
    baseline = _binned(baseline, factor)
    n, usual, high = len(baseline), _quantile(gaps, 0.5), _quantile(gaps, 0.75)
    if usual:
        notes = [f"Records depend on each other over about {counted(usual, 'record')}."]
    else:
        notes = ["Records look independent."]
    dependence: str | int = "auto"
    if high * RECORDS_PER_GAP > chosen:
        notes.append("That is too long for this window; a longer baseline allows coarser bins.")
    elif high > usual:
        dependence = high
        notes.append(f"At times that rises to {high}, so it is fixed there.")

    @cache
    def monitored(min_effect: float) -> tuple[list[Alarm], StateMemory]:
        monitor = Monitor(
            window=chosen, engine="exact", dependence=dependence, min_effect=min_effect, **given
        )
        raised = []
        with progress.reporting(on_progress):
            for at in progress.steps(range(0, n, chosen)):
                with progress.stage(0, 0):  # a search for neighbours says nothing of the whole
                    raised += monitor.push(baseline[at : at + chosen])
        monitor.restart(keep_states=True)  # which ends the last regime
        return raised, monitor.states

    def alarms(min_effect: float) -> list[Alarm]:
        return monitored(min_effect)[0]

    budget, min_effect = math.floor(n / arl), 0.0
    if len(alarms(0.0)) >= budget + _RECURRING and not learn_states:
        goal = max(budget, len(alarms(_EFFECTS[-1])))
        min_effect = _EFFECTS[bisect_left(_EFFECTS, True, key=lambda e: len(alarms(e)) <= goal)]
        notes.append(f"Without min_effect the baseline raises {len(alarms(0.0))} alarms.")
    left, states = monitored(min_effect)
    if learn_states:
        states.pin(states.numbers)
        changes, known = counted(len(left), "change"), counted(len(states.numbers), "state")
        notes.append(
            f"The baseline has {changes} and {known}. "
            "A return to such a state is expected, and notifies nobody."
        )
    elif len(left) > budget:
        places = ", ".join(f"{alarm.index} (effect {alarm.effect:.2f})" for alarm in left[:8])
        notes.append(
            f"Alarms left on the baseline: {len(left)}, for a budget of {n / arl:.2g}, at {places}"
            f"{' and more' if len(left) > 8 else ''}. They look like changes; "
            "if they are of no interest, raise min_effect above theirs."
        )
    supported = n / float(gammaincinv(len(left) + 1, 0.95))
    if supported < arl:
        notes.append(
            f"These {n} records can vouch for a run length of {supported:.0f}. The rest of the way "
            f"to {arl:.0f} rests on the analytic threshold; to check it would take {3 * arl:.0f} "
            "records without an alarm."
        )
    step, kept = MonitorSettings(window=chosen, **given).step, states if learn_states else None
    return Calibration(
        chosen, step, factor, dependence, min_effect, arl, supported, notes, states=kept
    )


def _choose_scale(
    baseline: np.ndarray, window: int | None, metric: str, seed: int
) -> tuple[int, int, list[int]]:
    """The finest bins, and then the shortest window, that are ample for the dependence."""
    factor = 1
    while True:
        records = as_sequence(_binned(baseline, factor), metric)
        n = len(records)
        compile_kernels(np.dtype(float_type(records)))
        changes = ScanSegmenter(records, LEAST_SIDE, keen=False).run(NeighbourSearch()).steps
        longest = window or min(_LONGEST_WINDOW, n // 2)
        length = window or min(_USUAL_WINDOW, longest)
        while True:
            parts = list(pairwise(np.linspace(0, n, max(1, n // length) + 1).astype(int).tolist()))
            parts = parts[:: math.ceil(len(parts) / 32)]
            gaps = [needed_gap(*stretch_evidence(records, seed, changes, *part)) for part in parts]
            # A window that the user chose is only binned when it cannot be tested otherwise.
            per_gap = RECORDS_PER_GAP if window else _AMPLE_RECORDS_PER_GAP
            if _quantile(gaps, 0.5) * per_gap <= length:
                return factor, length, gaps
            if length == longest:
                break
            length = min(2 * length, longest)
        if n // 2 < 2 * (window or _USUAL_WINDOW):
            return factor, length, gaps
        factor *= 2


def _binned(records: np.ndarray, factor: int) -> np.ndarray:
    if factor == 1:
        return records
    whole = len(records) // factor
    return records[: whole * factor].reshape(whole, factor, -1).mean(axis=1, dtype=float)


def _quantile(gaps: list[int], share: float) -> int:
    return int(np.quantile(gaps, share, method="higher"))
