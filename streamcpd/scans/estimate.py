"""What every score reports."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from streamcpd.scans.shape import Shape

Score = Literal["cusum", "trend", "flat_run", "jump", "novelty", "recurrence"]


@dataclass(frozen=True, eq=False)
class ChangeEstimate:
    """A change at record `at`, as seen from the records `start` to `stop`.

    `neg_log_p` is after all penalties. `channels` changed beyond chance, clearest first. `profile`
    is the share of the top squared score at the records `t`, for scores that have such a curve.
    """

    score: Score
    neg_log_p: float
    at: int
    earliest: int
    latest: int
    start: int
    stop: int
    tells: str | None = None
    channels: list[int] = field(default_factory=list)
    shape: Shape = field(default_factory=Shape)
    t: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    profile: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def moved(self, by: int) -> "ChangeEstimate":
        places = "at", "earliest", "latest", "start", "stop", "t"
        return replace(self, **{name: getattr(self, name) + by for name in places})
