"""What a pipeline has seen so far, and the form in which that is saved."""

from collections.abc import Mapping

import msgspec
import numpy as np

from streamcpd.features.settings import Features
from streamcpd.features.timeline import Anchor, Anchors

_VERSION = 1

# Each count, with the words that report it.
COUNTS = {
    "samples_empty": "samples skipped for having no finite value",
    "samples_incomplete": "samples dropped for having a missing value",
    "samples_unbinned": "samples left over after the last whole bin",
    "samples_lost": "sample numbers that never arrived",
    "values_filled": "missing values replaced by their channel's last good value",
    "values_floored": "powers of zero raised to the floor",
    "values_clipped": "values that overflowed and were clipped",
    "records_baseline": "records spent on the baseline",
    "columns_dead": "columns found constant",
    "sample_gaps": "jumps forward in the sample numbers",
    "sample_overlaps": "blocks that began inside the block before",
    "sample_restarts": "restarts of the sample numbers",
    "time_reversals": "times that stepped back",
}


class Progress(msgspec.Struct):
    """The bookkeeping that outlasts a restart."""

    n_records: int = 0
    counts: dict[str, int] = msgspec.field(default_factory=lambda: dict.fromkeys(COUNTS, 0))
    timeline: Anchors = msgspec.field(default_factory=Anchors)
    expected: Anchor | None = None  # the sample that should come next
    last_first_sample: int = 0
    last_time: float | None = None


class Snapshot(msgspec.Struct):
    """The part of a saved state that is not an array. It is stored as JSON."""

    features: Features
    rate_hz: float | None
    names: list[str] | None
    width: int | None
    progress: Progress

    def pack(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return these `arrays`, with this header and the format's version."""
        header = np.frombuffer(msgspec.json.encode(self), np.uint8)
        return {"version": np.array(_VERSION), "header": header, **arrays}

    @classmethod
    def unpack(cls, state: Mapping[str, np.ndarray]) -> tuple["Snapshot", dict[str, np.ndarray]]:
        """Return a saved `state`'s header and arrays. Raise ValueError if it cannot be used."""
        arrays = {name: np.array(state[name]) for name in state}
        for name in ("version", "header", "pending"):
            if name not in arrays:
                raise ValueError(f"the saved features are damaged: {name} is missing")
        version = arrays["version"].tolist()
        if version != _VERSION:
            raise ValueError(f"the saved features have version {version}, not {_VERSION}")
        for name, array in arrays.items():
            if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
                raise ValueError(f"the saved features are damaged: {name} is not finite numbers")
        try:
            header = msgspec.json.decode(arrays["header"].tobytes(), type=cls)
        except (msgspec.MsgspecError, UnicodeError) as error:
            raise ValueError(f"the saved features are damaged: {error}") from error
        if header.progress.counts.keys() != COUNTS.keys():
            raise ValueError("the saved features are damaged: the counts are not all there")
        return header, arrays

    def check_settings(
        self, features: Features, rate_hz: float | None, names: list[str] | None
    ) -> None:
        """Refuse other settings. A rate or names that only one side knows are no conflict."""
        changed = [
            key
            for key in Features.__struct_fields__
            if getattr(features, key) != getattr(self.features, key)
        ]
        if rate_hz and self.rate_hz and rate_hz != self.rate_hz:
            changed.append("rate_hz")
        if names and self.names and names != self.names:
            changed.append("channel_names")
        if changed:
            raise ValueError(f"the features were saved with other settings: {', '.join(changed)}")
