"""`detect` and `segment`, and their results."""

import os
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import ArrayLike

from streamcpd.api.showing import cell_output, save_page, shown
from streamcpd.api.sources import Source, as_recording, recording_or_path, title_of
from streamcpd.batch.sketch import Sketch, sketch_of
from streamcpd.detection import results
from streamcpd.detection.offline.detect import detected
from streamcpd.detection.offline.inputs import LabelledInput, SequenceOptions
from streamcpd.detection.offline.segment import segmented
from streamcpd.detection.settings import from_arguments
from streamcpd.features.settings import Features, positive_number
from streamcpd.report.markup import faint, image, table, tag
from streamcpd.runtime.progress import OnProgress
from streamcpd.text.sentences import sentence
from streamcpd.text.words import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADS = ("Record", "What changed", "Seen", "Effect", "p", "Significant", "State")


class _Origin(NamedTuple):
    """What results keep of the records that they are of. It holds none of them."""

    title: str = ""
    sketch: Sketch | None = None
    notes: Sequence[str] = ()


class _Showing:
    """What one result and a list of them both do."""

    _origin = _Origin()

    def _listed(self) -> Sequence[results.Result]:
        raise NotImplementedError

    @property
    def notes(self) -> list[str]:
        """Of a recording: what was read, left out or assumed."""
        return list(self._origin.notes)

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the evidence, the states and the channels."""
        from streamcpd.batch.plot import draw
        from streamcpd.export import to_regimes

        found, (title, sketch, _) = self._listed(), self._origin
        if not found and sketch is None:
            raise ValueError("there is nothing to draw, with no change and no records")
        n_records = sketch.n_records if sketch else max(int(r.scan.t[-1]) + 1 for r in found)
        regimes = None
        if any(result.state is not None for result in found):
            regimes = to_regimes(sorted(found, key=lambda r: r.index), n_records=n_records)
        return shown(draw(title, found, found, n_records, sketch, regimes=regimes))

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the table and the plot as one page, to a `path` that ends in .html."""
        from streamcpd.report.page import document

        title = f"Changes in {self._origin.title or 'a sequence'}"
        parts = [tag("h1", title), tag("p", self._headline())]
        if self._listed():
            parts.append(table(_HEADS, self._rows()))
        if self._listed() or self._origin.sketch:
            parts.append(tag("figure", image(self.plot(), "The evidence, and the channels")))
        save_page(document(title, [*parts, *map(faint, self.notes)]), path)

    def _repr_html_(self) -> str:
        return cell_output(self._headline(), "plain", _HEADS, self._rows(), self.notes)

    def _headline(self) -> str:
        n_changes, sketch = sum(each.significant for each in self._listed()), self._origin.sketch
        found = counted(n_changes, "change") if n_changes else "No significant change"
        return f"{found} in {sketch.n_records:,} records." if sketch else f"{found}."

    def _rows(self) -> list[tuple[str, ...]]:
        is_timed = self._origin.sketch is not None and self._origin.sketch.seconds is not None
        return [
            (
                str(each.index),
                sentence(each.to_dict() | {"seconds": each.time if is_timed else None}),
                each.seen,
                f"{each.effect:.2f}",
                "<1e-99" if each.p_value < 1e-99 else f"{each.p_value:.2g}",
                "yes" if each.significant else "no",
                "" if each.state is None else str(each.state),
            )
            for each in self._listed()
        ]


class Result(results.Result, _Showing):
    __doc__ = f"{results.Result.__doc__}\n{results.Change.__doc__}"

    def _listed(self) -> Sequence[results.Result]:
        return [self]


class Changes(list[Result], _Showing):
    """The list that `segment` gives. It shows as a table in a notebook."""

    def _listed(self) -> Sequence[results.Result]:
        return self


def detect(
    x: Source | None = None,
    *,
    k: int = 5,
    alpha: float = 0.05,
    min_size: int | None = None,
    engine: str = "auto",
    dependence: str | int = "auto",
    seed: int = 0,
    statistic: str | None = None,
    permutations: int = 0,
    metric: str = "euclidean",
    graph: ArrayLike | None = None,
    distances: ArrayLike | None = None,
    scans: str = "auto",
    on_progress: OnProgress | None = None,
    preset: str | None = None,
    features: Features | None = None,
    rate_hz: float | None = None,
) -> Result:
    """Find the best split of a sequence, and test whether it is a change.

    Parameters
    ----------
    x
        One record per row; further axes are flattened. An array must be finite. In a DataFrame or
        an MNE `Raw`, missing values are filled in, with a warning. It may also be a recording: a
        path, the result of `open_recording`, or one of SpikeInterface's. That is read in pieces,
        and only its records are held.
    k
        Neighbours per record. Beside the scans, independent records get twice as many, up to 10.
    alpha
        The chance of a significant result when nothing has changed.
    min_size
        The fewest records on either side of a split; a twentieth of them by default.
    engine
        "exact", "hnsw", or "auto" for the faster on these records, with the threads at hand.
    dependence
        "auto", "none" (the paper's test as it is), or the number of records over which serial
        dependence lasts.
    seed
        Breaks ties, and orders the index and the permutations.
    statistic
        "max", "weighted", "original" or "generalized": the graph test alone, with that statistic.
    permutations
        If above 0, the p-value and threshold come from this many shuffles, not from the formula.
    metric
        "euclidean" or "cosine".
    graph, distances
        Your own (n, k) array of each record's neighbours, or (n, n) matrix of distances. `x` is
        then optional, and serves to find the dependence and name the channels.
    scans
        "auto" runs scans of the channels beside the graph test, within the same `alpha`. "none" is
        the graph test alone, as "auto" is with dependence="none", or when a statistic,
        permutations, a graph or distances are given. "keen" also reports bursts and brief states.
    on_progress
        Called from time to time with the fraction of the work that is done.
    preset, features
        How samples become records. With neither, a recording gets the preset that suits it, and
        the result's `notes` say which. `Features()` takes its samples as they are.
    rate_hz
        Samples per second, for a preset or features, in place of the recording's.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=(300, 20))
    >>> x[100:] += 2
    >>> result = detect(x)
    >>> result.index, result.significant
    (100, True)
    """
    options = from_arguments(SequenceOptions, locals())
    return _search(x, options, _Reading(preset, features, rate_hz), is_for_one=True)[0]


def segment(
    x: Source | None = None,
    *,
    k: int = 5,
    alpha: float = 0.05,
    min_size: int | None = None,
    engine: str = "auto",
    dependence: str | int = "auto",
    seed: int = 0,
    statistic: str | None = None,
    permutations: int = 0,
    metric: str = "euclidean",
    graph: ArrayLike | None = None,
    distances: ArrayLike | None = None,
    scans: str = "auto",
    on_progress: OnProgress | None = None,
    preset: str | None = None,
    features: Features | None = None,
    rate_hz: float | None = None,
    n_changes: int | None = None,
) -> Changes:
    """Find the significant changes of a sequence, in order. The options are those of `detect`.

    The scans propose changes, and keep those that stand up between their neighbours. The graph
    then tests overlapping intervals of each regime. All share out `alpha`, which bounds the chance
    of any result where nothing has changed. Each result has the scan, threshold and p-value that
    placed its change, and the `state` that follows it. The sequence starts in state 0.

    With `n_changes`, the result is that many changes, strongest first, whether `significant` or
    not. There are fewer only if the sequence has no room for more. So where nothing is found,
    `n_changes=1` gives the best candidate, whose `advice` says what to try.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=(600, 20))
    >>> x[200:350] += 2
    >>> [change.index for change in segment(x)]
    [200, 350]
    """
    options = from_arguments(SequenceOptions, locals())
    return _search(x, options, _Reading(preset, features, rate_hz), n_changes=n_changes)


class _Reading(NamedTuple):
    preset: Any
    features: Features | None
    rate_hz: float | None


def _search(
    x: Source,
    options: SequenceOptions,
    reading: _Reading,
    *,
    is_for_one: bool = False,
    n_changes: int | None = None,
) -> Changes:
    def test(given: LabelledInput, options: SequenceOptions) -> list[results.Result]:
        return [detected(given, options)] if is_for_one else segmented(given, options, n_changes)[0]

    source = recording_or_path(x)
    if source is None and not any(each is not None for each in reading):
        given = LabelledInput(x)
        found = test(given, options)
        return _changes(found, _Origin(sketch=_sketch(given, found)))

    from streamcpd.batch.changes import in_own_terms, sketched, without_fillers
    from streamcpd.batch.jobs import show_nothing
    from streamcpd.batch.loading import load

    told = options.on_progress or (lambda fraction: None)

    def show_reading(what: str, fraction: float | None) -> None:
        if what == "Reading" and fraction is not None:
            told(fraction / 2)

    loaded = load(source or as_recording(x), _preparation(reading), show_reading)
    halved = replace(options, on_progress=lambda fraction: told((1 + fraction) / 2))
    found, notes = test(LabelledInput(loaded.extraction.records), halved), loaded.notes
    keeps_weak = is_for_one or n_changes is not None
    found, _ = without_fillers(found, found, loaded, notes, keeps_weak=keeps_weak)
    names = loaded.extraction.column_names
    found = [
        replace(
            result,
            time=loaded.seconds(result.index),
            channel_names=names and [names[column] for column in result.channels],
        )
        for result in in_own_terms(found, loaded, show_nothing)
    ]
    return _changes(found, _Origin(title_of(source), sketched(loaded, found), notes))


def _preparation(reading: _Reading) -> Any:
    from streamcpd.batch.jobs import Preparation

    if reading.preset is not None and reading.features is not None:
        raise ValueError("give a preset or features, not both; Features takes a preset too")
    if not isinstance(reading.features, Features | None):
        raise ValueError(f"features must be a Features, not a {type(reading.features).__name__}")
    rate_hz = None if reading.rate_hz is None else positive_number("rate_hz", reading.rate_hz)
    return Preparation(
        reading={"rate_hz": rate_hz},
        features=reading.features or Features(preset=reading.preset),
        chooses_preset=reading.features is None,
    )


def _sketch(given: LabelledInput, found: Sequence[results.Result]) -> Sketch | None:
    labelled = given.given
    if labelled is None:
        return None
    records, names, times = (
        labelled.values.reshape(len(labelled.values), -1),
        labelled.names,
        labelled.times,
    )
    is_timed = labelled.rate_hz is not None and times is not None and isinstance(times[0], float)
    seconds = times.__getitem__ if times is not None and is_timed else None
    return sketch_of(records, found, names.__getitem__ if names else str, seconds)


def _changes(found: Sequence[results.Result], origin: _Origin) -> Changes:
    changes = Changes(
        Result(**{each.name: getattr(result, each.name) for each in fields(result)})
        for result in found
    )
    for each in changes, *changes:
        object.__setattr__(each, "_origin", origin)  # a result's fields are frozen
    return changes
