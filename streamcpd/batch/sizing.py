"""The sizes of a file's changes, in the file's own terms."""

from dataclasses import replace

import msgspec

from streamcpd.batch.jobs import ShowProgress
from streamcpd.batch.loading import Loaded, load_records
from streamcpd.detection.results import Result
from streamcpd.features.extraction import terms_of
from streamcpd.sizes import size_of


def in_own_terms(results: list[Result], loaded: Loaded, show: ShowProgress) -> list[Result]:
    """Each is measured between the significant changes on either side of it."""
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
        recording.units,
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
