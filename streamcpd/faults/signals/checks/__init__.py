"""Every check, in the order of likelihood: where one counts, it keeps the later ones off."""

from dataclasses import replace

from streamcpd.faults.signals.check import SLOWLY, Check
from streamcpd.faults.signals.checks import (
    filters,
    gain,
    geometry,
    lines,
    loss,
    noise,
    other,
    silence,
    wiring,
)

_SLOW_MARGIN = 1.5  # since a subject wanders further in hours than in a minute


def _since_the_start(check: Check) -> Check:
    """A check of a sudden change, against the run's start. There the change must last longer."""
    timing = check.timing._replace(lasts=SLOWLY.lasts)
    return replace(check, against="start", timing=timing, tested=None, margin=_SLOW_MARGIN)


# These decide which frames hold a signal at all, so they come before any running median.
OF_LOSS = (
    loss.marked,
    loss.off_rate,
    loss.missing,
    loss.repeats_itself,
    loss.at_limit,
    silence.stands_still,
    loss.held_on_all,
    loss.held_on_one,
    loss.lost,
)
OF_THE_SIGNAL = (
    other.counts_up,
    silence.far_weaker,
    wiring.closer_than_peers,
    lines.steady_line,
    # The whole rig.
    silence.only_own_noise,
    gain.all_scaled,
    gain.all_faded,
    filters.one_end_fell,
    noise.in_common,
    # What was added to a channel, or taken from it.
    gain.one_scaled,
    noise.jumps,
    noise.added_noise,
    _since_the_start(noise.added_noise),
    noise.noisier_than_peers,
    noise.passing_noise,
    noise.lead_moves,
    lines.added_hum,
    lines.much_hum,
    filters.stepped,
    filters.drifts,
    # Channels that look as before, but no longer fit their neighbours.
    geometry.shifted,
    _since_the_start(geometry.shifted),
    wiring.opposes,
    wiring.out_of_place,
    wiring.follows_none,
    wiring.comes_off,
    # Whatever is left.
    filters.tilted_since_earlier,
    gain.at_a_wrong_level,
    other.louder_at_first,
    other.all_unlike_themselves,
    other.unlike_itself,
)
CHECKS = (*OF_LOSS, *OF_THE_SIGNAL)
