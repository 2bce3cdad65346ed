"""Runs a rig's checks in their order, each kept off the channels that a likelier one explains."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamcpd.faults.causes import CAUSES, Floors
from streamcpd.faults.signals.check import Check, Evidence
from streamcpd.faults.signals.checks import CHECKS, OF_LOSS
from streamcpd.faults.signals.coverage import FEWEST_FRAMES, Coverage
from streamcpd.faults.signals.levels import Usual
from streamcpd.faults.signals.tracker import News, Tracker


class Round(NamedTuple):
    """What some checks found. `seen` now hides what they explain, and the arrays are (frames,
    channels): where a fault shows, and where a frame held no signal."""

    seen: Evidence
    news: list[News]
    is_faulty: np.ndarray
    is_void: np.ndarray


class Panel:
    """Its methods take the `usual` quartiles of each past, by the name that checks know it by."""

    def __init__(self, coverage: Coverage, floors: Floors, frame_samples: int) -> None:
        self._floors = floors
        self.trackers = [
            Tracker(check, applies, frame_samples)
            for check in CHECKS
            if (applies := coverage.applies(check)).any()
        ]

    def run(
        self, checks: tuple[Check, ...], seen: Evidence, usual: Mapping[str, np.ndarray]
    ) -> Round:
        """A suspicion is enough to keep the checks of later causes off a channel."""
        is_faulty, is_void = np.zeros((2, *seen.hidden.shape), bool)
        cause, hidden, news = "", seen.hidden, []
        for tracker in self.trackers:
            if (check := tracker.check) not in checks:
                continue
            if check.cause != cause:
                cause, hidden = check.cause, seen.hidden
            given = seen._replace(
                usual=Usual.of(tracker.usual(usual[check.against])),
                hidden=(seen.has_fault if check.ignores_suspicion else hidden) | tracker.is_taken,
                # A raised floor silences a fault, and must not hand its channel to another cause.
                floor=min(self._floors.of(cause), CAUSES[cause].floor),
            )
            counts, explains, is_open, found = tracker.follow(check.measure(given), given)
            news += found
            if check.effect == "resets":
                is_faulty |= explains
                seen = seen._replace(hidden=seen.hidden | explains | (counts & ~is_open))
            elif check.effect is not None:
                is_faulty |= explains | (counts & is_open)
                seen = seen._replace(
                    hidden=seen.hidden | explains | counts, has_fault=seen.has_fault | is_open
                )
            if check.effect == "voids":
                is_void |= counts
        return Round(seen, news, is_faulty, is_void)

    def update(self, usual: Mapping[str, np.ndarray]) -> np.ndarray:
        """Between two stretches. Gives each channel's frame before which all is to be forgotten."""
        forgets = np.max([tracker.forgets for tracker in self.trackers], axis=0)
        for tracker in self.trackers:
            tracker.freeze(usual[tracker.check.against])
        self._share_out_channels()
        return np.asarray(forgets)

    def _share_out_channels(self) -> None:
        """A channel on which a named fault shows gets no second name, short of a loss."""
        hiding = [each for each in self.trackers if each.check.effect == "hides"]
        named = [(each.check.cause, each.is_present()) for each in hiding if each.is_open.any()]
        for tracker in hiding:
            tracker.is_taken[:] = False
            for cause, is_present in named:
                if cause not in (tracker.check.cause, "other"):
                    tracker.is_taken |= is_present & ~tracker.is_open

    def finish(self, seen: Evidence) -> list[News]:
        """`seen` is the evidence of the last frames."""
        is_long_enough = seen.recent.n_frames >= FEWEST_FRAMES
        return [
            news
            for tracker in self.trackers
            for news in tracker.finish(seen, may_begin=is_long_enough or tracker.check in OF_LOSS)
        ]

    def spoilt_from_the_start(self) -> np.ndarray:
        """The channels that have not held their own signal at any time."""
        return np.asarray(
            np.any(
                [
                    each.began == 0
                    for each in self.trackers
                    if each.check.effect in ("voids", "hides") or each.check.cause == "no_signal"
                ],
                axis=0,
            )
        )
