"""A stream's counts under their public names, shared by /metrics and /status."""

from collections.abc import Mapping
from typing import get_args

from streamcpd.detection.results import Seen
from streamcpd.faults.causes import BURSTS, FAULT_NAMES

# Public name: the count that it shows.
DROP_REASONS = {
    "gap": "samples_missing",
    "time_gap": "samples_lost_by_clock",
    "queue_full": "samples_over_limit",
    "worker_failed": "samples_in_failed_worker",
    "features": "samples_unusable",
    "not_finite": "samples_empty",
    "incomplete": "samples_incomplete",
    "unfinished_bin": "samples_unbinned",
}
IRREGULARITIES = {
    "sample_gap": "sender_gaps",
    "sample_overlap": "sender_overlaps",
    "sample_restart": "sender_restarts",
    "message_lost": "messages_lost",
    "partial_block": "blocks_partial",
    "late_spike": "spikes_late",
    "late_volume": "volumes_late",
    "volume_reordered": "volumes_reordered",
    "time_reversal": "time_reversals",
    "layout_change": "layout_changes",
    "value_filled": "values_filled",
    "value_floored": "values_floored",
    "value_clipped": "values_clipped",
    "dead_column": "columns_dead",
}
SUPPRESSIONS = {
    "min_effect": "silenced",
    "min_fold": "too_small",
    "transient": "transients",
    "unconfirmed": "unconfirmed",
    "drift": "drifting",
    "filler": "fillers",
}
KINDS = {
    "alarms_seen": {seen: f"alarms_{seen}" for seen in get_args(Seen)},
    "regimes": {kind: f"regimes_{kind}" for kind in ("new", "known", "expected")},
    "faults": {cause: f"faults_{cause}" for cause in FAULT_NAMES},
    "faults_unmuted": {cause: f"faults_unmuted_{cause}" for cause in FAULT_NAMES},
    "marks": {cause: f"marks_{cause}" for cause in (BURSTS, "motion", "other")},
}
TOTALS = {
    "samples": "Samples received, before features.",
    "records": "Records accepted into the window.",
    "records_baseline": "Records spent on fitting the features, and not monitored.",
    "tests": "Tests run.",
    "tests_skipped": "Tests skipped under overload.",
    "tests_postponed": "Tests not run because the window held too few records.",
    "alarms": "Alarms raised.",
    "alarms_unmuted": "Alarms that were neither muted nor returns to an expected state.",
    "bursts": "Spans of muscle, movement or blinks.",
    "index_fallbacks": "Times that exact search stood in for the index.",
    "worker_restarts": "Times that the stream's worker failed.",
    "snapshots": "Snapshots written.",
    "snapshot_errors": "Snapshots and kept windows that could not be written.",
}
# Reasons that exist at 0 from the start. A decoder may bring further ones.
STREAM_REJECTIONS: tuple[str, ...] = (
    "frames",
    "header",
    "dtype",
    "length",
    "width",
    "too_wide",
    "too_large",
    "old_format",
    "record",
)
DAEMON_REJECTIONS = (
    *STREAM_REJECTIONS,
    "stream_name",
    "unlisted_stream",
    "too_many_streams",
    "decoder_failed",
    "answer",
    "server_error",
    "file",
    "too_old",
    "too_deep",
)


def select(counts: Mapping[str, int], names: Mapping[str, str]) -> dict[str, int]:
    """Return the `counts` that have these public `names`, with 0 for those not yet counted."""
    return {name: counts.get(key, 0) for name, key in names.items()}
