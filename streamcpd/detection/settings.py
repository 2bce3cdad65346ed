"""A monitor's settings. Light to import, so that config files are checked quickly."""

import math
from numbers import Integral, Real
from typing import Any, TypeVar

import msgspec

T = TypeVar("T")

ENGINES = ("hnsw", "exact", "auto")
METRICS = ("euclidean", "cosine")
SCANS = ("auto", "keen", "none")
LEAST_WINDOW = 24
RECORDS_PER_GAP = 12  # the least that a test needs, to measure its own noise
_AMPLE_NEIGHBOURS = 10
_MARGIN = 2  # the tails are approximations, and the run length is a promise


class MonitorSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """See `Monitor`. Each error message starts with the name of the setting."""

    window: int = 1000
    hop: int | None = None
    arl: float = 1_000_000
    k: int = 5
    engine: str = "hnsw"
    dependence: str | int = "auto"
    seed: int = 0
    min_size: int | None = None
    min_effect: float = 0.0
    metric: str = "euclidean"
    scans: str = "auto"
    min_fold: float = 1.0

    def __post_init__(self) -> None:
        check_whole("k", self.k, 1)
        check_whole("window", self.window, max(LEAST_WINDOW, 4 * self.k))
        if self.hop is not None:
            check_whole("hop", self.hop, 1, self.window)
        if not is_number(self.arl) or not self.step < self.arl < math.inf:
            raise ValueError(
                f"arl must be a number of records above the hop ({self.step}), not {self.arl!r}"
            )
        check_choice("engine", self.engine, ENGINES)
        fixed_gap(self.dependence, self.window)
        check_whole("seed", self.seed, 0)
        if self.min_size is not None:
            check_whole("min_size", self.min_size, 2, self.window // 2)
        if not is_number(self.min_effect) or not 0 <= self.min_effect <= 1:
            raise ValueError(f"min_effect must be from 0 to 1, not {self.min_effect!r}")
        if not is_number(self.min_fold) or not 1 <= self.min_fold < math.inf:
            raise ValueError(f"min_fold must be a ratio of 1 or more, not {self.min_fold!r}")
        check_choice("metric", self.metric, METRICS)
        check_choice("scans", self.scans, SCANS)

    @property
    def step(self) -> int:
        """The hop in force."""
        return self.hop or self.window // 20

    @property
    def level(self) -> float:
        """The chance of a false alarm that one test may have."""
        return self.step / (_MARGIN * self.arl)

    @property
    def shortest_side(self) -> int:
        """The `min_size` in force."""
        return self.min_size or min(2 * max(self.k, 5), self.window // 4)


def from_arguments(kind: type[T], arguments: dict[str, Any]) -> T:
    """Make settings of this `kind` from a function's `locals()`, so that none can be left out."""
    return kind(**{name: arguments[name] for name in kind.__annotations__})


def widened(k: int, n: int) -> int:
    """Return the neighbours for each of `n` records, where more than `k` are cheap.

    Twice the usual 5 see much smaller changes.
    """
    return max(k, min(2 * k, _AMPLE_NEIGHBOURS, n // 20))


def fixed_gap(dependence: object, n: int) -> int | None:
    """Return the gap that `dependence` sets for `n` records, or None if it is left to the data."""
    if dependence == "auto":
        return None
    if dependence == "none":
        return 0
    if isinstance(dependence, bool) or not isinstance(dependence, Integral) or int(dependence) < 0:
        raise ValueError(
            f'dependence must be "auto", "none" or a number of records, not {dependence!r}'
        )
    if int(dependence) * RECORDS_PER_GAP > n:
        raise ValueError(
            f"dependence of {dependence} records needs at least {int(dependence) * RECORDS_PER_GAP}"
            f" records to test, not {n}: use a longer window or coarser bins"
        )
    return int(dependence)


def check_whole(name: str, value: object, least: int, most: int | None = None) -> None:
    """Raise ValueError unless the setting `name` is a whole number from `least` to `most`."""
    ceiling = math.inf if most is None else most
    if isinstance(value, Integral) and is_number(value) and least <= int(value) <= ceiling:
        return
    bounds = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise ValueError(f"{name} must be a whole number {bounds}, not {value!r}")


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Raise ValueError unless the setting `name` is one of the `choices`."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def is_number(value: object) -> bool:
    """Say whether a `value` is a real number, and no boolean."""
    return isinstance(value, Real) and not isinstance(value, bool)
