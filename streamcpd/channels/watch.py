"""Faults that last, from stretch after stretch of a stream."""

import numpy as np

from streamcpd.channels.faults import FAULTS, SOUND, faults_in, is_judged

IN_A_ROW = 3  # stretches that must agree, so that a blink or a knock is no fault
SHORTEST, _LONGEST = 100, 6000  # samples in a stretch; the latter is 0.2 s at 30 kHz
_USUAL = 256  # if the rate is not known
_MOST_SHARE = 4  # a stretch in this many is judged, on a stream too fast for whole seconds


def stretch_length(rate_hz: float | None) -> int:
    return _USUAL if rate_hz is None else int(np.clip(rate_hz, SHORTEST, _LONGEST))


class Persistence:
    """`state` has each channel's place in FAULTS, or SOUND."""

    def __init__(self, width: int) -> None:
        self.state = np.full(width, SOUND)
        self._against = np.zeros(width, int)  # stretches in a row that disagree with the state

    def see(self, found: np.ndarray) -> None:
        self._against = np.where(found == self.state, 0, self._against + 1)
        turns = self._against >= IN_A_ROW
        self.state, self._against[turns] = np.where(turns, found, self.state), 0


class ChannelWatch:
    """Takes a stream's samples however they are chunked, and judges the given `channels`."""

    def __init__(self, channels: list[int], rate_hz: float | None, kind: str | None) -> None:
        self._channels = channels if is_judged(len(channels), kind) else []
        self._rate_hz, self._kind = rate_hz, kind
        self._length = stretch_length(rate_hz)
        self._period = self._length * (_MOST_SHARE if self._length == _LONGEST else 1)
        self._persistence = Persistence(len(self._channels))
        self._parts: list[np.ndarray] = []
        self._phase = 0

    def see(self, samples: np.ndarray) -> None:
        while len(samples) and self._channels:
            is_kept = self._phase < self._length
            size = min((self._length if is_kept else self._period) - self._phase, len(samples))
            if is_kept:
                self._parts.append(samples[:size].take(self._channels, axis=1))
            samples, self._phase = samples[size:], self._phase + size
            if is_kept and self._phase == self._length:
                stretch, self._parts = np.concatenate(self._parts), []
                self._persistence.see(faults_in(stretch, self._rate_hz, self._kind))
            self._phase %= self._period

    @property
    def faults(self) -> dict[int, str]:
        """By channel."""
        state = self._persistence.state
        return {self._channels[i]: FAULTS[state[i]] for i in np.flatnonzero(state != SOUND)}
