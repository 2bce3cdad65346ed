"""What to try next, in the words of the command line."""

from typing import TYPE_CHECKING

import numpy as np

from streamcpd.batch.loading import Loaded
from streamcpd.detection.results import Result
from streamcpd.features.presets import advice_on_preset, needed_preset
from streamcpd.formats.files.recording import listed

if TYPE_CHECKING:
    from streamcpd.batch.changes import DetectJob

_MANY_RECORDS = 5000
_DROWNING = 10  # times the usual spread, at which one column outweighs a hundred others
_SAMPLED_VALUES = 1 << 20


def on_features(loaded: Loaded) -> list[str]:
    """Return notes on features that do not suit the recording."""
    recording, features, notes = loaded.recording, loaded.features, []
    preset = needed_preset(recording.rate_hz, recording.preset)
    if preset and recording.rate_hz and features.samples_per_record(recording.rate_hz) == 1:
        notes.append(advice_on_preset(preset, recording.rate_hz, "--preset {}"))
    if features.scale is None and (loud := _drowning_columns(loaded.extraction.records)):
        names = listed([loaded.column_label(column) for column in loud], most=5)
        notes.append(
            f"the noise of {names} is over {_DROWNING} times that of the other columns, and "
            "drowns them in the graph test; --scale robust gives all the same weight"
        )
    return notes


def _drowning_columns(records: np.ndarray) -> list[int]:
    """By the steps from one record to the next, in which a change of level hardly shows."""
    n, width = records.shape
    rows = np.linspace(1, n - 1, min(n - 1, max(_SAMPLED_VALUES // width, 30))).astype(int)
    if len(rows) < 10:
        return []
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.abs(records[rows].astype(float) - records[rows - 1]).mean(axis=0)
    moving = np.sort(steps[steps > 0])
    if not len(moving):
        return []
    loud = np.flatnonzero(steps / _DROWNING > moving[(len(moving) - 1) // 2])
    few = max(1, min(len(moving) // 2, 8))
    return loud[np.argsort(-steps[loud])].tolist() if len(loud) <= few else []


def advice(
    job: "DetectJob", shown: list[Result], results: list[Result], loaded: Loaded | None
) -> list[str]:
    """Return notes on the test. If `results` hold no change, `shown` has the best candidate."""
    notes = []
    if any(result.dependence.advice for result in shown):
        notes.append(
            "the records depend on each other for too long for a file of this length, so small "
            "changes are missed and slow wandering can pass for one; a longer recording would help"
        )
    if any(result.significant for result in results):
        return notes
    best = shown[0]
    place = f"record {best.index}"
    if loaded is not None and (seconds := loaded.seconds(best.index)) is not None:
        place += f" ({seconds:.3f} s)"
    verdict = f"p = {best.p_value:.2g}"
    if best.significant:
        verdict += " as the only change, too weak for a search for many"
    remedies = "; ".join(_remedies(job, loaded))
    return [
        *notes,
        f"nothing significant; the best candidate is {place}, {verdict}. Try {remedies}",
    ]


def _remedies(job: "DetectJob", loaded: Loaded | None) -> list[str]:
    test, remedies = job.test, []
    if job.top is None:
        remedies.append("--top 5 to rank the strongest places anyway")
    if job.plot_format is None:
        remedies.append("--plot OUT.png to look")
    if loaded is not None and len(loaded.extraction.records) > _MANY_RECORDS:
        remedies.append("a larger --bin, with --reduce log_power for raw signals")
    paper = test.get("statistic") or test.get("permutations") or test.get("dependence") == "none"
    if job.matrices or paper or test.get("scans") == "none":
        remedies.append("a larger -k, or the default test, whose scans see single channels")
    elif test.get("scans") != "keen":
        remedies.append("--scans keen to count bursts and brief states")
    return [*remedies, "a larger --alpha"]
