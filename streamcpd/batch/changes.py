"""One file's test for changes, from its path to its results in the rig's own terms."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np

from streamcpd.batch.advice import advice, on_features
from streamcpd.batch.jobs import Preparation, ShowProgress, show_nothing
from streamcpd.batch.loading import Loaded, load, load_records
from streamcpd.batch.sketch import Sketch, sketch_of
from streamcpd.detection.results import Result
from streamcpd.errors import InputError
from streamcpd.export.rows import file_regimes
from streamcpd.features.extraction import filled_columns, terms_of
from streamcpd.formats.files.opening import read_matrix
from streamcpd.formats.files.recording import facts_of, noting
from streamcpd.plots.canvas import encoded
from streamcpd.runtime.progress import OnProgress, reporting
from streamcpd.samples.imputation import is_imputation_artifact
from streamcpd.sizes import size_of

# The search for neighbours grows with the square of this, so say early how to make it smaller.
_MANY_RECORDS = 200_000


@dataclass(frozen=True, kw_only=True)
class Detected:
    """What a `DetectJob` found. `changes` and `regimes` are ready for JSON."""

    name: str
    n_records: int
    n_columns: int | None
    changes: list[dict[str, Any]]
    notes: list[str]
    is_ranked: bool = False
    regimes: list[dict[str, Any]] | None = None  # if every change was sought
    plot: bytes | None = None


@dataclass(frozen=True, kw_only=True)
class DetectJob:
    """A search for the best change of a file, for all of them, or for the `top` strongest.

    `test` has the keywords of `detect`, and `matrices` the files of its "graph" or "distances".
    """

    name: str
    path: Path | None  # None when a graph or distances stand alone
    preparation: Preparation = field(default_factory=Preparation)
    test: dict[str, Any] = field(default_factory=dict)
    matrices: dict[str, Path] = field(default_factory=dict)
    find_all: bool = False
    top: int | None = None
    needs_rate: bool = False
    plot_format: str | None = None

    def run(self, show: ShowProgress = show_nothing) -> Detected:
        loaded = None if self.path is None else load(self.path, self.preparation, show)
        with noting(self.name, [] if loaded is None else loaded.notes):
            return _tested(self, loaded, show)

    def from_anywhere(self) -> Self:
        matrices = {key: path.absolute() for key, path in self.matrices.items()}
        return replace(self, path=self.path and self.path.absolute(), matrices=matrices)


def _results(
    job: DetectJob, records: Any, matrices: dict[str, Any], testing: OnProgress, show: ShowProgress
) -> tuple[list[Result], list[Result]]:
    """The changes to list, and the tests to show. With no change to list, the whole sequence's
    test still has the scan and any advice."""
    # These import numba, for which a file that cannot be read need not wait.
    from streamcpd.detection.offline.detect import best_change, detect
    from streamcpd.detection.offline.inputs import LabelledInput, SequenceOptions
    from streamcpd.detection.offline.segment import segmented

    if not job.find_all and job.top is None:
        best = detect(records, **job.test, **matrices, on_progress=testing)
        return [best], [best]
    given = LabelledInput(records)
    options = SequenceOptions(**job.test, **matrices, on_progress=testing)
    results, sequence = segmented(given, options, job.top)
    if results:
        return results, results
    with reporting(partial(show, "Finding the best candidate")):
        return [], [best_change(sequence, given)]


def _tested(job: DetectJob, loaded: Loaded | None, show: ShowProgress) -> Detected:
    if job.needs_rate and (loaded is None or loaded.seconds(0) is None):
        raise InputError(f"{job.name}: onsets in seconds need the sample rate; give --rate")
    records = None if loaded is None else loaded.extraction.records
    matrices: dict[str, Any] = {key: read_matrix(path) for key, path in job.matrices.items()}
    n_records = len(next(iter(matrices.values())) if records is None else records)
    hint = " (--bin makes this quicker)" if n_records > _MANY_RECORDS else ""
    testing = partial(show, f"Testing {n_records:,} records{hint}")
    testing(None)
    try:
        results, shown = _results(job, records, matrices, testing, show)
    except ValueError as error:
        raise InputError(f"{job.name}: {error}") from error

    notes = [] if loaded is None else [*loaded.notes, *on_features(loaded)]
    if loaded is not None:
        results, shown = without_fillers(results, shown, loaded, notes, keeps_weak=not job.find_all)
        results = in_own_terms(results, loaded, show)
    notes += advice(job, shown, results, loaded)
    changes = [_described(result, job.name, loaded) for result in results]
    regimes = None
    if job.find_all and job.top is None and loaded is not None:
        regimes = file_regimes(changes, *_ends(job.name, loaded))
    plot = None
    if job.plot_format is not None:
        show("Drawing", None)
        plot = _plot(
            job, loaded, matrices.get("distances"), shown, results, regimes, notes, n_records
        )
    return Detected(
        name=job.name,
        n_records=n_records,
        n_columns=None if records is None else records.shape[1],
        changes=changes,
        notes=notes,
        is_ranked=job.top is not None,
        regimes=regimes,
        plot=plot,
    )


def _plot(
    job: DetectJob,
    loaded: Loaded | None,
    distances: np.ndarray | None,
    tests: list[Result],
    results: list[Result],
    regimes: list[dict[str, Any]] | None,
    notes: list[str],
    n_records: int,
) -> bytes:
    from streamcpd.batch.plot import distances_of, draw, kept_alarm

    kept, first = kept_alarm(job.path) if job.path and _is_plain(job) else None, 0
    if kept is not None:
        tests, results, first, regimes = [kept.result], [kept.result], kept.first, None
        notes.append(f"the plot shows the daemon's alarm, at record {first + kept.result.index}")
    records = None if loaded is None else loaded.extraction.records
    figure = draw(
        job.name,
        tests,
        results,
        n_records,
        None if loaded is None else sketched(loaded, tests),
        distances=distances_of(records, distances, job.test.get("metric", "euclidean")),
        first=first,
        regimes=regimes,
    )
    return encoded(figure, job.plot_format or "png")


def sketched(loaded: Loaded, tests: list[Result]) -> Sketch:
    """Return what a plot shows of a file's records, with the channels that the `tests` name."""
    recording, made = loaded.recording, loaded.extraction
    terms = terms_of(
        loaded.features,
        recording.rate_hz,
        made.column_channels,
        None,
        of_spikes=recording.preset == "spikes",
    )
    quantity = {"log_power": "log power", "rms": "RMS"}.get(terms.kind, terms.kind)
    return sketch_of(made.records, tests, loaded.column_label, loaded.seconds, quantity)


def without_fillers(
    results: list[Result],
    shown: list[Result],
    loaded: Loaded,
    notes: list[str],
    *,
    keeps_weak: bool,
) -> tuple[list[Result], list[Result]]:
    """Take back the changes that lie in values that were filled in, and add a note on them.

    Among the tests that are `shown`, they become insignificant. Among the `results` they do so too
    if it `keeps_weak` ones, and otherwise they are left out.
    """
    fillers = [result for result in results if _is_imputation_artifact(result, loaded)]
    if not fillers:
        return results, shown
    places = ", ".join(str(result.index) for result in fillers)
    notes.append(f"no change, since it lies in values that were filled in: record {places}")
    shown = [replace(r, significant=False) if r in fillers else r for r in shown]
    return shown if keeps_weak else [r for r in results if r not in fillers], shown


def in_own_terms(results: list[Result], loaded: Loaded, show: ShowProgress) -> list[Result]:
    """Give each its size in the file's units, between the significant changes beside it."""
    recording, made = loaded.recording, loaded.extraction
    features = loaded.features.resolved(recording.rate_hz)
    if results and features.scale is not None:  # an extraction does not keep its divisors
        made = load_records(
            recording, msgspec.structs.replace(features, scale=None), show
        ).extraction
    terms = terms_of(
        loaded.features,
        recording.rate_hz,
        made.column_channels,
        recording.montage.units,
        of_spikes=recording.preset == "spikes",
    )
    if terms.kind == "level" and not (terms.units or features.changed_keys()):
        return results
    edges = [0, *(result.index for result in results if result.significant), len(made.records)]

    def sized(result: Result) -> Result:
        start = max((edge for edge in edges if edge < result.index), default=0)
        stop = min(edge for edge in edges if edge > result.index)
        size = size_of(result, made.records[start:stop], result.index - start, terms)
        return replace(result, size=size)

    return list(map(sized, results))


def _ends(name: str, loaded: Loaded) -> tuple[dict[str, Any], dict[str, Any]]:
    n, recording = len(loaded.extraction.records), loaded.recording
    last = recording.seconds(min(loaded.extraction.first_row(n), recording.n_samples) - 1)
    if last is not None and recording.rate_hz:
        last += 1 / recording.rate_hz
    start = {"file": name, "index": 0, "sample": loaded.sample(0), "seconds": loaded.seconds(0)}
    return start, {"index": n, "seconds": last}


def _is_plain(job: DetectJob) -> bool:
    """Whether the records are the file's own rows and columns."""
    return not (job.preparation.features.changed_keys() or any(job.preparation.reading.values()))


def _is_imputation_artifact(result: Result, loaded: Loaded) -> bool:
    made = loaded.extraction
    gapped = filled_columns(result, made.filled_spans, made.column_channels)
    return result.significant and is_imputation_artifact(result, gapped)


def _described(result: Result, name: str, loaded: Loaded | None) -> dict[str, Any]:
    fields = {"file": name, **result.to_dict()}
    if loaded is None:
        return fields | {
            "sample": result.index,
            "seconds": None,
            "channel_numbers": [],
            "channel_names": None,
            "at_seam": False,
            "read": None,
        }
    names = loaded.extraction.column_names
    return fields | {
        "sample": loaded.sample(result.index),
        "seconds": loaded.seconds(result.index),
        "channel_numbers": [loaded.extraction.column_channels[i] for i in result.channels],
        "channel_names": names and [names[i] for i in result.channels],
        "at_seam": loaded.is_at_seam(result.index, result.index_range),
        "read": facts_of(loaded.recording),
    }
