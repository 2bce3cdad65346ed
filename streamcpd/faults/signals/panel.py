"""Which checks apply to a rig, and the running of them in their order."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamcpd.faults.causes import BURSTS, CAUSE_NAMES, CAUSES, FAULT_NAMES, Floors
from streamcpd.faults.rig import KIND_WORDS
from streamcpd.faults.signals import bursts
from streamcpd.faults.signals.channels import BRAIN, ELECTRICAL, Channels
from streamcpd.faults.signals.check import Check, Evidence
from streamcpd.faults.signals.checks import CHECKS, OF_LOSS
from streamcpd.faults.signals.past import Earlier, Usual
from streamcpd.faults.signals.tracker import News, Tracker

FEWEST_FRAMES = 8  # in which anything but a loss can be told from chance
_FEWEST_FOR_CHANGES = 40  # frames, for a change to have a sound stretch before it and to last
_TOO_SHORT = "the recording is too short"
_OF_A_PLACE = ("moved", "stripes", "motion")  # only a probe or a scanner can have these
_OF_ANY_SENSOR = ("gain", "noisy", "offset", "other")
_OF_A_PATTERN = ("inverted", "swapped", "detached")
_OF_A_CHANGE = ("filter", "offset", "moved", "pops", "swapped", "other")


class Coverage:
    """`skipped` has each cause that is not looked for, with the reason."""

    def __init__(self, channels: Channels, floors: Floors, earlier: Earlier) -> None:
        self._channels, self._earlier = channels, earlier
        self.skipped: dict[str, str] = {}
        self._inapplicable = f"it does not apply to {self._what()}"
        for cause in CAUSE_NAMES:
            checks = [check for check in CHECKS if check.cause == cause]
            reasons = [self._why_not(check) for check in checks] or [self._inapplicable]
            if cause == BURSTS and channels.are(bursts.ON).any():
                reasons = [None]
            if all(reasons):
                telling = [each for each in reasons if each != self._inapplicable]
                self.skipped[cause] = str((telling or reasons)[0])
            elif cause in floors.off:
                self.skipped[cause] = "it is switched off"

    def _what(self) -> str:
        modalities = set(self._channels.modality)
        if modalities <= {"heart", "muscle", "eye"}:
            return "signals of the heart, the muscles or the eyes"
        return KIND_WORDS[self._channels.kind]

    def _why_not(self, check: Check) -> str | None:
        channels = self._channels
        if not channels.are(check.on).any():
            return self._inapplicable
        if not (channels.are(check.on) & (channels.n_peers >= check.peers)).any():
            return f"it needs {check.peers} channels of one kind"
        return check.unless(channels)

    def applies(self, check: Check) -> np.ndarray:
        """Return the channels on which it is run.

        One that is switched off still keeps later ones off.
        """
        channels = self._channels
        return (
            channels.are(check.on) & (channels.n_peers >= check.peers) & (not self._why_not(check))
        )

    def unchecked(
        self, n_frames: int, move_together: bool, is_averaged: np.ndarray
    ) -> dict[str, str]:
        """Return the causes that this rig can have and that were not looked for, each with the
        reason.
        """
        channels = self._channels
        possible = set(_OF_ANY_SENSOR if channels.are({"sensor"}).any() else ())
        if channels.are(ELECTRICAL | {"slow"}).any():
            possible = set(FAULT_NAMES) - set(_OF_A_PLACE)
        reasons = {}
        for cause in FAULT_NAMES:
            if (why := self.skipped.get(cause)) is None:
                why = self._why_in_vain(cause, n_frames, move_together, is_averaged)
            elif why == self._inapplicable and cause not in possible:
                why = None
            if why:
                reasons[cause] = why
        for cause, why in self._only_since_the_start().items():
            if cause not in self.skipped and cause not in reasons:
                reasons[f"{cause} from the start"] = why
        return reasons

    def _why_in_vain(
        self, cause: str, n_frames: int, move_together: bool, is_averaged: np.ndarray
    ) -> str | None:
        """Why the checks of a cause, though they ran, could not have found it."""
        if n_frames < FEWEST_FRAMES and all(check.cause != cause for check in OF_LOSS):
            return _TOO_SHORT
        if n_frames < _FEWEST_FOR_CHANGES:
            return _TOO_SHORT if cause in _OF_A_CHANGE else None
        if cause in _OF_A_PATTERN and not move_together:
            return "the channels do not move together"
        if cause == "inverted" and is_averaged[self._channels.are(BRAIN)].all():
            return "under an average reference it shows as detached"
        return None

    def _only_since_the_start(self) -> dict[str, str]:
        """What these earlier recordings cannot show, if it is there from the first sample."""
        channels = self._channels
        has_places = (channels.are({"scalp"}) & np.isfinite(channels.places).all(axis=1)).any()
        if not self._earlier.n_compared:
            causes = ["filter"] if has_places else ["filter", "swapped"]
            return dict.fromkeys(causes, "it needs earlier recordings")
        if has_places or any(self._earlier.patterns):
            return {}
        return {"swapped": "the earlier recordings tell only of the rig as a whole"}

    def unjudged_channels(self, n_frames: int) -> dict[int, str]:
        channels = self._channels
        if n_frames < FEWEST_FRAMES:
            return dict.fromkeys(range(channels.width), _TOO_SHORT)
        counts = np.flatnonzero(channels.are({"counts"})).tolist()
        return dict.fromkeys(counts, "only lost values are looked for in spike counts")

    def notes(self, is_averaged: np.ndarray) -> list[str]:
        channels, listed = self._channels, self._channels.rig.listed
        notes = []
        if (
            channels.kind != "sensors"
            and (sensors := np.flatnonzero(channels.are({"sensor"}))).size
        ):
            notes.append(f"checked only as sensors, by their type or unit: {listed(sensors)}")
        for modality, name in ("heart", "ECG"), ("muscle", "EMG"), ("eye", "EOG"):
            if (found := np.flatnonzero(channels.modality == modality)).size:
                notes.append(f"checked as {name}, and so for fewer causes: {listed(found)}")
        if is_averaged.any():
            notes.append("the channels sum to zero, so they are taken to have an average reference")
        if channels.assumes_order and "moved" not in self.skipped:
            notes.append(
                "the sites are taken to lie in the order of their numbers, from the tip up; "
                "if they do not, give their positions"
            )
        return notes


# Runs a rig's checks in their order, each kept off the channels that a likelier one explains.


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
        # A raised floor silences a fault, and must not hand its channel to another cause.
        self._floors = {cause: min(floors.of(cause), CAUSES[cause].floor) for cause in FAULT_NAMES}
        # In set-up a channel is judged for every cause as soon as a fault stops showing on it.
        self.is_in_setup = False
        self.trackers = [
            Tracker(check, applies, frame_samples)
            for check in CHECKS
            if (applies := coverage.applies(check)).any()
        ]

    def run(self, checks: tuple[Check, ...], seen: Evidence, usual: Mapping[str, Usual]) -> Round:
        """A suspicion is enough to keep the checks of later causes off a channel."""
        is_faulty, is_void = np.zeros((2, *seen.hidden.shape), bool)
        cause, hidden, news = "", seen.hidden, []
        for tracker in self.trackers:
            if (check := tracker.check) not in checks:
                continue
            if check.cause != cause:
                cause, hidden = check.cause, seen.hidden
            kept_off = seen.has_fault if check.ignores_suspicion else hidden
            given = seen._replace(
                usual=tracker.usual(usual[check.against]),
                hidden=kept_off | tracker.is_taken,
                floor=self._floors[cause],
            )
            if (outcome := tracker.follow(check.measure(given), given)) is None:
                continue
            counts, explains, is_open, found = outcome
            news += found
            if check.effect == "resets":
                is_faulty |= explains
                seen = seen._replace(hidden=seen.hidden | explains | (counts & ~is_open))
            elif check.effect is not None:
                is_faulty |= explains | (counts & is_open)
                has_fault = seen.has_fault | (explains if self.is_in_setup else is_open)
                seen = seen._replace(hidden=seen.hidden | explains | counts, has_fault=has_fault)
            if check.effect == "voids":
                is_void |= counts
        return Round(seen, news, is_faulty, is_void)

    def update(self, usual: Mapping[str, Usual]) -> np.ndarray:
        """Between two stretches. Gives each channel's frame before which all is to be forgotten."""
        rows = [(t.forgets, t.began + 1, t.is_frozen, t.is_taken) for t in self.trackers]
        table = np.array(rows)  # most trackers have nothing but zeros here, and nothing to do
        busy = [
            tracker
            for tracker, is_busy in zip(
                self.trackers, np.ravel(table.any(axis=(1, 2))), strict=True
            )
            if is_busy or tracker.before.size
        ]
        for tracker in busy:
            tracker.freeze(usual[tracker.check.against])
        if busy:
            self._share_out_channels()
        return np.asarray(table[:, 0].max(axis=0))

    def _share_out_channels(self) -> None:
        """A channel on which a named fault shows gets no second name, short of a loss."""
        hiding = [each for each in self.trackers if each.check.effect == "hides"]
        named = [
            (each.check.cause, each.is_showing() if self.is_in_setup else each.is_present())
            for each in hiding
            if each.is_open.any()
        ]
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
        """Return the channels that have not held their own signal at any time."""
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
