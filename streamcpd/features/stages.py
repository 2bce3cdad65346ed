"""The stages from samples to records: causal filters, bins, their reduction, and scales.

A fit of the scales ignores the order of the records, so it cannot write time into them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamcpd.features.presets import NOTCH_HALF_WIDTH_HZ
from streamcpd.features.settings import Features
from streamcpd.samples.stored import Stored

_ORDER = 4  # of each edge of `filter`
_NOTCH_ORDER = 2  # takes 47 dB off a hum that is 0.2 Hz from its place, as by a fast clock
_HARMONICS = 3


def sections_of(features: Features, rate_hz: float | None) -> np.ndarray | None:
    """Design Butterworth filters as second-order sections, or return None if none is asked for."""
    if not (features.filter or features.notch):
        return None
    if rate_hz is None:
        key = "filter" if features.filter else "notch"
        raise ValueError(f"{key} is in Hz, so it needs the sample rate; give the rate")
    from scipy.signal import butter  # slow to import

    nyquist, parts = rate_hz / 2, []
    for edge, kind in zip(features.filter or (), ("highpass", "lowpass"), strict=False):
        if edge >= nyquist:
            raise ValueError(f"filter reaches {edge:g} Hz; half the rate is {nyquist:g} Hz")
        if edge:
            parts.append(butter(_ORDER, edge, kind, fs=rate_hz, output="sos"))
    for mains in features.notches:
        if mains + NOTCH_HALF_WIDTH_HZ >= nyquist:
            raise ValueError(f"notch at {mains:g} Hz does not fit below half the rate, {nyquist:g}")
        for hz in mains * np.arange(1, _HARMONICS + 1):
            band = hz - NOTCH_HALF_WIDTH_HZ, hz + NOTCH_HALF_WIDTH_HZ
            if band[1] < nyquist:
                parts.append(butter(_NOTCH_ORDER, band, "bandstop", fs=rate_hz, output="sos"))
    return np.vstack(parts)


class Filter:
    """`state` is (sections, 2, channels). It starts as if the first sample had always been."""

    def __init__(self, sections: np.ndarray) -> None:
        self.sections = sections
        self.state: np.ndarray | None = None

    def __call__(self, bins: np.ndarray) -> np.ndarray:
        """`bins` is (bins, size, channels). One that stands still stays so, and does not ring."""
        from scipy.signal import sosfilt, sosfilt_zi

        samples = bins.reshape(-1, bins.shape[2])
        if self.state is None:
            self.state = sosfilt_zi(self.sections)[..., None] * samples[0]
        filtered, state = sosfilt(self.sections, samples, axis=0, zi=self.state)
        self.state = np.where(np.isfinite(state).all(axis=(0, 1)), state, 0)  # after an overflow
        filtered = np.ascontiguousarray(filtered).reshape(bins.shape)
        is_still = (bins == bins[:, :1]).all(axis=1, keepdims=True)
        if is_still.any():
            return np.where(is_still, filtered[:, -1:], filtered)
        return filtered


# Stands in for a power of zero. It is below any real signal, MEG in tesla included.
POWER_FLOOR = 1e-36
_BATCH_VALUES = 1 << 18  # small enough that the float64 copy of a batch stays in cache


class Binner:
    """Cuts samples into bins, and keeps the unfinished bin for the next call."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._room = np.empty((0, 0))  # kept from bin to bin, since fresh memory is slow to get
        self.n_pending = 0

    def split(self, samples: Stored) -> Iterator[Stored]:
        """Yield stretches of whole bins. They are views, each good until the next is asked for."""
        size = self._size
        if self.n_pending and self.n_pending + len(samples) >= size:
            head, samples = samples[: size - self.n_pending], samples[size - self.n_pending :]
            self._keep(head.calibrated())
            self.n_pending = 0
            yield Stored(self._room)
        whole = len(samples) // size * size
        if whole:
            yield samples[:whole]
        if whole < len(samples):
            self._keep(samples[whole:].calibrated())

    def _keep(self, values: np.ndarray) -> None:
        start, stop = self.n_pending, self.n_pending + len(values)
        dtype = np.result_type(values, self._room) if start else values.dtype
        if stop > len(self._room) or dtype != self._room.dtype:
            room = np.empty((min(2 * stop, self._size), values.shape[1]), dtype)
            if start:
                room[:start] = self._room[:start]
            self._room = room
        self._room[start:stop] = values
        self.n_pending = stop

    def pending(self) -> np.ndarray:
        """Return a copy of the samples of the unfinished bin."""
        return self._room[: self.n_pending].copy() if self.n_pending else np.empty((0, 0))


def in_doubles(bins: Stored, size: int) -> Iterator[np.ndarray]:
    """Yield fresh arrays (bins, size, channels) in C order, so that sums always round alike."""
    width = bins.values.shape[1]
    step = max(1, _BATCH_VALUES // (size * width)) * size
    for start in range(0, len(bins), step):
        batch = bins[start : start + step].calibrated()
        yield np.array(batch, np.float64, order="C").reshape(-1, size, width)


class Reducer:
    """Reduces bins to one value per channel, or per channel and band."""

    def __init__(self, features: Features, rate_hz: float | None) -> None:
        self.size = features.samples_per_record(rate_hz)
        self._kind = features.reduce
        self._bands = [self._frequencies(band, rate_hz) for band in features.bands]
        if self._bands:
            taper = np.hanning(self.size + 1)[:-1]
            # With this norm, a band's sum is the variance that the band holds.
            self._taper = (taper * np.sqrt(2 / (self.size * np.sum(taper**2))))[:, None]

    def _frequencies(self, band: tuple[float, float], rate_hz: float | None) -> slice:
        if rate_hz is None:
            raise ValueError("bands are in Hz, so they need the sample rate; give the rate")
        low, high = band
        if high > rate_hz / 2:
            raise ValueError(f"bands reach {high:g} Hz, above half the rate of {rate_hz:g} Hz")
        first, stop = np.searchsorted(np.arange(self.size) * rate_hz / self.size, band)
        if max(first, 1) >= stop:
            raise ValueError(
                f"bands has {low:g}-{high:g} Hz, but bins of {self.size} samples resolve only "
                f"multiples of {rate_hz / self.size:g} Hz; use a longer bin or a wider band"
            )
        return slice(max(first, 1), stop)

    def __call__(self, bins: Stored) -> tuple[np.ndarray, int]:
        """The records of some whole bins, and how many powers were raised to the floor."""
        if self._kind in ("sum", "mean"):
            sums = np.concatenate([batch.sum(axis=1) for batch in in_doubles(bins, self.size)])
            return sums if self._kind == "sum" else sums / self.size, 0
        if self._bands:
            batches = in_doubles(bins, self.size)
            power = np.stack([self._band_powers(one) for batch in batches for one in batch])
        else:
            from streamcpd.features.variance import variances  # numba is slow to import

            power = variances(bins, self.size)
        if self._kind == "rms":
            return np.sqrt(power), 0
        return np.log(np.maximum(power, POWER_FLOOR)), int(np.count_nonzero(power < POWER_FLOOR))

    def _band_powers(self, one_bin: np.ndarray) -> np.ndarray:
        one_bin = one_bin - one_bin[0]  # a flat channel becomes exactly 0, not rounding noise
        one_bin -= one_bin.mean(axis=0)
        # One bin a call: the FFT vectorises across rows, so its rounding may depend on their count.
        spectrum = np.fft.rfft(one_bin * self._taper, axis=0)
        power = spectrum.real**2 + spectrum.imag**2
        return np.stack([power[band].sum(axis=0) for band in self._bands], axis=1).ravel()


_TAIL = 0.02  # the share of values at each end that may be glitches
_FITTED_AT_ONCE = 1 << 20  # values


@dataclass(frozen=True, eq=False)
class Scaling:
    """The columns to keep, a divisor for each of them (or None), and how many were constant."""

    columns: np.ndarray
    divisors: np.ndarray | None
    n_dead: int

    def apply(self, records: np.ndarray) -> np.ndarray:
        """Return the kept columns of the `records` (n, d), over their divisors."""
        if len(self.columns) < records.shape[1]:
            records = records.take(self.columns, axis=1)
        return records if self.divisors is None else records / self.divisors


def fit_scaling(records: np.ndarray, features: Features) -> Scaling:
    """Learn from `records` (n, d) what `scale = "robust"` and `dead = "drop"` need."""
    alive = records.min(axis=0) < records.max(axis=0)
    keep_all = features.dead == "keep" or not alive.any()
    columns = np.arange(len(alive)) if keep_all else np.flatnonzero(alive)
    divisors = None
    if features.scale == "robust":
        step = max(1, _FITTED_AT_ONCE // len(records))
        spreads = np.concatenate(
            [_spreads(records[:, i : i + step]) for i in range(0, len(alive), step)]
        )
        usable = alive & np.isfinite(spreads) & (spreads > 0)
        # A dead channel borrows the others' scale, so that it is seen if it wakes.
        spreads[~usable] = np.median(spreads[usable]) if usable.any() else 1.0
        divisors = spreads[columns]
    return Scaling(columns, divisors, int(np.count_nonzero(~alive)))


def _spreads(records: np.ndarray) -> np.ndarray:
    """Winsorised standard deviations: unlike the MAD, they do not vanish on sparse counts."""
    ordered = np.sort(np.array(records.T, dtype=np.float64, order="C"), axis=1)
    n = ordered.shape[1]
    cut = max(1, int(_TAIL * n)) if n >= 10 else 0
    with np.errstate(over="ignore", invalid="ignore"):
        ordered -= ordered[:, [n // 2]]
        spreads = np.clip(ordered, ordered[:, [cut]], ordered[:, [n - 1 - cut]]).std(axis=1)
        # A column that hardly ever moves is scaled so that one of its events counts as 1.
        events = np.abs(ordered).sum(axis=1) / np.maximum(np.count_nonzero(ordered, axis=1), 1)
    return np.where(spreads > 0, spreads, events)
