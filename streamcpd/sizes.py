"""How large a change is, in the terms of the signal that the records were made from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from streamcpd.text.words import size_text

Measure = Literal["level", "power", "rate", "spread", "autocorrelation"]

_SIDE, _COLUMNS = 1000, 64  # the most records, and further columns, that are compared
_CLEAR = 4.5  # standard errors; the largest of 1,000 columns passes it by chance once in 150 times
_LARGEST_FOLD = 1e6  # stands for infinity, which JSON cannot carry
_TINY, _HUGE = 1e-150, 1e150  # their squares are still finite


@dataclass(frozen=True)
class Size:
    """The `measure` of the column that changed most, `before` and `after`, in `unit` if known.

    `fold`, from 1 up, is the ratio of the two, the larger over the smaller. A level has no natural
    zero, so its `fold` is the growth of the RMS distance from the former level, sqrt(1 + (step /
    spread)^2). It is None where a ratio would miss the point, as for a dead channel, a bridge or a
    new rhythm. `text` says it in words.
    """

    channel: int
    measure: Measure
    before: float
    after: float
    unit: str | None
    fold: float | None
    text: str


def is_too_small(fold: float | None, min_fold: float) -> bool:
    """Say whether a change's `fold` is below `min_fold`. One without a fold never is."""
    return fold is not None and fold < min_fold


@dataclass(frozen=True, eq=False)
class Terms:
    """The way back from a record's values to the signal. The defaults leave them as they are.

    A value is multiplied by its column's divisor, its `transform` is undone, and it is multiplied
    by `factor`. It is then of this `kind`. `units` has one for each column, or one for all.
    """

    kind: Literal["level", "log_power", "rms", "rate"] = "level"
    divisors: np.ndarray | None = None
    transform: str | None = None
    factor: float = 1.0
    units: Sequence[str] = ()

    def values(self, records: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return these `columns` of the `records` as the signal had them, an RMS as a log power."""
        values = records[:, columns].astype(float)
        if self.divisors is not None:
            values *= self.divisors[columns]
        if self.transform is not None:
            undo = np.square if self.transform == "sqrt" else np.expm1
            values = np.copysign(undo(np.abs(values)), values)
        values = np.clip(values * self.factor, -_HUGE, _HUGE)
        return 2 * np.log(np.maximum(values, _TINY)) if self.kind == "rms" else values

    def unit(self, column: int) -> str | None:
        """Return the unit of a `column`, or None if it is not known."""
        return (self.units[column % len(self.units)] or None) if self.units else None

    def plotted(self, values: np.ndarray, column: int) -> tuple[np.ndarray, str]:
        """Return one column's `values` as a plot shows them, and their quantity with its unit."""
        own = replace(self, divisors=None if self.divisors is None else self.divisors[[column]])
        values, unit = own.values(values[:, None], np.array([0]))[:, 0], self.unit(column)
        if self.kind in ("log_power", "rms"):
            return values * 10 / np.log(10), f"power (dB re 1 {unit or 'unit'}²)"
        return values, f"{self.kind} ({unit or 'as recorded'})"


AS_THEY_ARE = Terms()


class _Comparison(NamedTuple):
    """By column. `before` and `step` are logarithms, but for a level."""

    measure: Measure
    before: np.ndarray
    step: np.ndarray
    error: np.ndarray
    log_fold: np.ndarray


def size_of(change: Any, records: np.ndarray, split: int, terms: Terms) -> Size | None:
    """Measure a `change` that lies at `split` in the `records` (n, d), which hold no other.

    What the change was `seen` to be is measured on each of its channels, and the largest fold is
    taken. The other of level and spread competes only where it changed beyond chance.
    """
    if not change.channels or not 0 < split < len(records):
        return None
    listed, width = np.array(change.channels), records.shape[1]
    columns = np.concatenate([listed, np.arange(0, width, math.ceil(width / _COLUMNS))])
    with np.errstate(all="ignore"):
        before, after = (
            terms.values(side, columns)
            for side in (records[max(split - _SIDE, 0) : split], records[split : split + _SIDE])
        )
        if change.seen == "dynamics":
            early, late = _autocorrelation(before[:, 0]), _autocorrelation(after[:, 0])
            return _size(change.channels[0], "autocorrelation", early, late, None, None)
        level, spread = _compare(before, after, terms, len(listed))
        flat = [i for i, each in enumerate(change.channel_changes) if each.direction == "flat"]
        if flat or change.seen in ("flat", "bridged"):
            is_level = level.measure != "level" and change.seen != "bridged"
            return _of_column(level if is_level else spread, [*flat, 0][0], listed, terms, False)
        own = {"level": level, "drift": level, "spread": spread}.get(change.seen)
        candidates = [
            (each.log_fold[i], i, each)
            for each in (level, spread)
            for i in range(len(listed))
            if each is own or abs(each.step[i]) > _CLEAR * each.error[i]
        ]
        _, i, largest = max(candidates, key=lambda each: each[0], default=(0, 0, level))
        return _of_column(largest, i, listed, terms, bool(candidates))


def _compare(
    before: np.ndarray, after: np.ndarray, terms: Terms, n_listed: int
) -> tuple[_Comparison, _Comparison]:
    """Of the means and of the spreads. Columns after the `n_listed` are a sample of all."""
    is_rate = terms.kind == "rate" and min(before.min(), after.min()) >= 0
    sides = [side if is_rate else _without_glitches(side) for side in (before, after)]
    counts = np.array([[len(before)], [len(after)]])
    means = np.array([side.mean(axis=0) for side in sides])
    spreads = np.maximum([side.std(axis=0, ddof=len(side) > 1) for side in sides], _TINY)
    errors = spreads.max(axis=0) / np.sqrt(counts)  # a short side's own may be small by chance
    measure: Measure = "power" if terms.kind in ("log_power", "rms") else "level"
    if is_rate:
        # A side without a spike is as unsure as if it had had one.
        errors = np.where(means > 0, spreads / np.sqrt(counts) / means, 1.0)
        measure, means = "rate", np.log(np.maximum(means, _TINY))

    def compared(measure: Measure, values: np.ndarray, errors: np.ndarray) -> _Comparison:
        error = np.hypot(*errors)
        step = _pooled(values[1] - values[0], error, n_listed)
        log_fold = np.log(np.hypot(1, step / spreads[0])) if measure == "level" else np.abs(step)
        return _Comparison(measure, values[0], step, error, log_fold)

    of_spreads = np.broadcast_to((2 * counts) ** -0.5, spreads.shape)
    return compared(measure, means, errors), compared("spread", np.log(spreads), of_spreads)


def _pooled(step: np.ndarray, error: np.ndarray, n_listed: int) -> np.ndarray:
    """Where all columns moved, one that does not stand out from them gets their median step.

    The largest of many noisy steps would overstate a change that they all share.
    """
    sample = slice(n_listed, None)
    common = np.median(step[sample])
    is_shared = abs(common) > _CLEAR * np.median(error[sample]) / math.sqrt(len(step[sample]))
    return np.where(is_shared & (np.abs(step - common) < _CLEAR * error), common, step)


def _without_glitches(side: np.ndarray) -> np.ndarray:
    """Pulls in what lies beyond the middle nine tenths by more than their width."""
    cut = min(1 + len(side) // 20, (len(side) - 1) // 2)
    low, high = np.sort(side, axis=0)[[cut, -1 - cut]]
    return np.clip(side, 2 * low - high, 2 * high - low)


def _autocorrelation(values: np.ndarray) -> float:
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / max(centred @ centred, _TINY))


def _of_column(
    compared: _Comparison, i: int, listed: np.ndarray, terms: Terms, has_fold: bool
) -> Size:
    measure, unit = compared.measure, terms.unit(int(listed[i]))
    both = compared.before[i] + np.array([0, compared.step[i]])
    if measure != "level":
        both = np.where(both > math.log(2 * _TINY), np.minimum(np.exp(both), _HUGE), 0)
    if measure == "power":
        unit = unit and f"{unit}\N{SUPERSCRIPT TWO}"
    elif measure == "spread" and terms.kind in ("log_power", "rms"):
        both, unit = both * 10 / math.log(10), "dB"
    fold = float(min(np.exp(compared.log_fold[i]), _LARGEST_FOLD)) if has_fold else None
    return _size(int(listed[i]), measure, float(both[0]), float(both[1]), unit, fold)


def _size(
    channel: int,
    measure: Measure,
    before: float,
    after: float,
    unit: str | None,
    fold: float | None,
) -> Size:
    before, after = np.nan_to_num([before, after]).tolist()
    return Size(
        channel, measure, before, after, unit, fold, size_text(measure, before, after, unit)
    )
