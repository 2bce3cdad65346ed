"""A stream's runs as people are shown them. GET /runs is a `RunList` as it is."""

from collections.abc import Sequence
from typing import Literal
from urllib.parse import urlencode

from msgspec import Struct

from streamcpd.daemon.store.history import History
from streamcpd.daemon.store.past_runs import Findings, Key, Measure, PastRun, baselines_among

_NOT_CHECKED = Findings(verdict="No check of it is known.", grade="unsure")
_LEFT_RUNNING = Findings(verdict="The rig was left running after the run before.", grade="unsure")
_IN_A_ROW = 2  # runs with the same difference, from which the rig itself may have been changed


class RunRow(Struct, frozen=True, kw_only=True):
    """`noise` and `hum` are RMS values in the `unit`. `report` is relative to the front page."""

    number: int
    label: str | None
    began: float
    ended: float | None
    verdict: str
    grade: Literal["good", "unsure", "bad"]
    is_marked_bad: bool
    is_new_normal: bool
    is_baseline: bool
    n_compared: int
    recorded_seconds: float | None
    usable_seconds: float | None
    channels: Sequence[str]
    faulty: dict[str, str]
    noise: float | None
    hum: float | None
    unit: str | None
    serial: str | None
    report: str | None


class ChangeRow(Struct, frozen=True):
    """From this `run` on, the measure has been `fold` times higher, or else that much lower."""

    run: int
    measure: Measure
    fold: float
    is_worse: bool
    message: str


class RunList(Struct, frozen=True):
    """Both lists have the oldest first. `advice` is given if the latest runs share a difference."""

    stream: str
    runs: list[RunRow]
    changes: list[ChangeRow]
    advice: str | None


def run_list(stream: str, runs: list[PastRun], history: History, first_fault_id: int) -> RunList:
    """Return the list of a stream's `runs`. The journal has its faults from `first_fault_id` on."""
    baselines: set[Key] = set()
    for one_of_a_rig in {run.equipment: run for run in runs}.values():
        baselines |= {run.key for run in baselines_among(history.of_rig(one_of_a_rig))}
    rows = [_row(run, run.key in baselines, first_fault_id) for run in runs]
    changes = [
        ChangeRow(run.number, each.measure, each.fold, each.is_worse, each.message)
        for run in runs
        for each in run.changes
    ]
    return RunList(stream, rows, changes, _advice(runs))


def _row(run: PastRun, is_baseline: bool, first_fault_id: int) -> RunRow:
    found, levels = run.findings or _NOT_CHECKED, run.levels
    if run.is_after_end and levels is None:  # or taking a cap off would count against its channels
        found = _LEFT_RUNNING
    has_its_faults = found.first_fault is None or found.first_fault >= first_fault_id
    report = f"report?{urlencode({'stream': run.stream, 'run': run.number})}"
    return RunRow(
        number=run.number,
        label=run.label,
        began=run.began,
        ended=run.ended,
        verdict=found.verdict,
        grade=found.grade,
        is_marked_bad=run.is_marked_bad,
        is_new_normal=run.is_new_normal,
        is_baseline=is_baseline,
        n_compared=len(run.compared_with),
        recorded_seconds=found.recorded_seconds,
        usable_seconds=found.usable_seconds,
        channels=found.channels,
        faulty=found.faulty,
        noise=levels.noise if levels else None,
        hum=levels.hum if levels else None,
        unit=levels.unit if levels else None,
        serial=run.equipment.serial if run.equipment else None,
        report=report if found.has_report and has_its_faults else None,
    )


def _advice(runs: list[PastRun]) -> str | None:
    streak: list[PastRun] = []
    shared: set[str] = set()
    for run in reversed([each for each in runs if each.profile_frames and not each.is_marked_bad]):
        own = set(run.findings.differences if run.findings and run.compared_with else ())
        if run.is_new_normal:
            return None
        if not (still_shared := own & shared if streak else own):
            break
        streak, shared = [run, *streak], still_shared
    if len(streak) < _IN_A_ROW:
        return None
    first, causes = streak[0].number, ", ".join(sorted(shared))
    return (
        f"From run {first} on, all have had the same fault ({causes}). "
        f"If the rig was changed on purpose, mark run {first} as the new normal."
    )
