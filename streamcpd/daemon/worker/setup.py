"""Set-up: the phase of a run in which the rig is still being connected, and when it is over."""

from collections.abc import Collection

from streamcpd.daemon.store.run_records import Setup
from streamcpd.events import SetupEnd
from streamcpd.faults.present import Present
from streamcpd.faults.rig import Rig

SOUND_SECONDS = 5.0  # longer than the checks take to doubt a channel that has only begun to move
STANDING_SECONDS = 60.0
LONGEST_SECONDS = 1800.0
_RETURN_SECONDS = 15.0  # within which a fault that comes and goes is still the same; as in checks
_LONGEST_FRAME_SECONDS = 1.0


def has_setup(rig: Rig) -> bool:
    """Say whether the checks judge a rig quickly enough for somebody to wait for them.

    A scanner sends images only while it records.
    """
    if rig.rate_hz is None or rig.kind() == "fmri":
        return False
    return rig.frame_samples <= _LONGEST_FRAME_SECONDS * rig.rate_hz


class SetupWatch:
    """Follows a `setup` from `now` on. Times are seconds into the run.

    If it `follows_a_recording`, the rig was left running after that, and so nothing is over until
    somebody has worked on the rig.
    """

    def __init__(self, setup: Setup, now: float, *, follows_a_recording: bool) -> None:
        self.setup, self._follows_a_recording = setup, follows_a_recording
        self._now = self._unsound_at = self._changed_at = now
        self._faulty: set[int] = set()
        self._seen_at: dict[tuple[int, int], float] = {}  # by fault and channel
        self._is_known = False

    @property
    def is_sound(self) -> bool:
        """Whether all channels have been sound for some seconds."""
        return self._is_known and self._now - self._unsound_at >= SOUND_SECONDS

    def see(self, present: Present, now: float, marked: Collection[int]) -> bool:
        """Take in how the channels stand `now`. Says whether one has just been mended.

        The `marked` channels are known to be bad or unused, and nobody waits for them.
        """
        showing = {
            (number, channel)
            for number, channels in present.showing.items()
            for channel in channels
            if channel not in marked
        }
        faulty, doubtful = {channel for _, channel in showing}, present.doubtful.keys() - marked
        is_mended = bool(self._faulty - faulty - set(marked))
        self._now, self._faulty, self._is_known = now, faulty, present.is_known
        if is_mended:
            self.setup.mended_at = now
        if faulty or doubtful:
            self._unsound_at = now
        lately = {key: at for key, at in self._seen_at.items() if now - at <= _RETURN_SECONDS}
        lately |= dict.fromkeys(showing, now)
        if lately.keys() != self._seen_at.keys():
            self._changed_at = now
        self._seen_at = lately
        return is_mended

    def why_over(self) -> SetupEnd | None:
        """Return why the set-up is over by now, or None if it goes on."""
        if self._now - self.setup.began >= LONGEST_SECONDS:
            return "time"
        if self._follows_a_recording and self.setup.mended_at is None:
            return None
        if self.is_sound:
            return "sound"
        return "standing" if self._now - self._changed_at >= STANDING_SECONDS else None
