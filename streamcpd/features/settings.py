"""The settings of the feature step, which are also a stream's `features` table."""

import difflib
import json
import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Literal, cast, get_args

import msgspec
from msgspec.structs import asdict, force_setattr

from streamcpd.features.presets import NOTCH_HALF_WIDTH_HZ, Preset, preset_keys

Reduce = Literal["sum", "mean", "rms", "log_power", "band_power"]
Transform = Literal["sqrt", "log"]
Missing = Literal["hold", "drop"]
Dead = Literal["keep", "drop"]


class _DefaultWord(str):
    """A default, which equals the same value given but does not overrule a preset."""


class _DefaultNumber(int):
    """Likewise."""


def as_plain(default: Any) -> str | int:
    """Return a marked default as a plain value. This is msgspec's hook for encoding those."""
    return str(default) if isinstance(default, str) else int(default)


class Features(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How samples become records. The steps run in this order; the defaults change nothing.

    channels, exclude: numbers from 0, names, or inclusive ranges such as "0-383".
    missing: "hold" gives a NaN or infinity its channel's last good value; "drop" drops its row.
    filter: [low, high] in Hz to keep, by a causal filter. 0 leaves that side open.
    notch: frequencies to take out, with their first harmonics. [] turns a preset's off.
    bin, bin_seconds: samples per record, or the time that a record covers.
    reduce: what a bin becomes. "rms", "log_power" and "band_power" ignore the bin's mean.
    bands: [low, high) in Hz for "band_power", which gives a log power per channel and band.
    transform: "sqrt", or "log" for log(1 + x). Both keep the sign of x.
    scale: "robust" divides each column by its fitted spread; a list gives the divisors.
    dead: "drop" leaves out the columns that are constant while fitting.
    baseline: the records that a live stream spends on fitting. They are not monitored.
    preset: "wideband", "eeg", "lfp", "spikes", "fmri" or "sensors" sets the keys that are not
        given, from the sample rate.
    """

    channels: tuple[int | str, ...] | None = None
    exclude: tuple[int | str, ...] = ()
    missing: Missing = "hold"
    bin: int = _DefaultNumber(1)
    bin_seconds: float | None = None
    reduce: Reduce = cast(Reduce, _DefaultWord("mean"))
    bands: tuple[tuple[float, float], ...] = ()
    transform: Transform | None = None
    scale: Literal["robust"] | tuple[float, ...] | None = None
    dead: Dead = cast(Dead, _DefaultWord("keep"))
    baseline: int = 200
    filter: tuple[float, float] | None = None
    notch: float | tuple[float, ...] | None = None
    preset: Preset | None = None

    def __post_init__(self) -> None:
        _check_choice("missing", self.missing, get_args(Missing))
        _check_choice("reduce", self.reduce, get_args(Reduce))
        _check_choice("dead", self.dead, get_args(Dead))
        if self.transform is not None:
            _check_choice("transform", self.transform, get_args(Transform))
        if self.preset is not None:
            _check_choice("preset", self.preset, get_args(Preset))
        # Python callers pass lists and numpy values; equal settings must compare equal.
        if self.channels is not None:
            force_setattr(self, "channels", _channel_list("channels", self.channels))
        force_setattr(self, "exclude", _channel_list("exclude", self.exclude))
        if not isinstance(self.bin, _DefaultNumber):
            force_setattr(self, "bin", _whole_number("bin", self.bin, least=1))
        force_setattr(self, "baseline", _whole_number("baseline", self.baseline, least=10))
        force_setattr(self, "bands", tuple(map(_band, _items("bands", self.bands))))
        if self.bin_seconds is not None:
            force_setattr(self, "bin_seconds", positive_number("bin_seconds", self.bin_seconds))
        if self.filter is not None:
            force_setattr(self, "filter", _pass_band(self.filter))
        if self.notch is not None:
            given = [self.notch] if isinstance(self.notch, Real) else _items("notch", self.notch)
            force_setattr(self, "notch", tuple(map(_notch, given)))
        if isinstance(self.scale, str):
            _check_choice("scale", self.scale, ["robust"])
        elif self.scale is not None:
            divisors = (positive_number("scale", value) for value in _items("scale", self.scale))
            force_setattr(self, "scale", tuple(divisors))
        self._check_combination()

    def _check_combination(self) -> None:
        if self.channels == ():
            raise ValueError("channels is empty; leave it out to take every channel")
        if self.scale == ():
            raise ValueError("scale is empty; give one divisor per column")
        if self.bin_seconds is not None and self.bin != 1:
            raise ValueError("bin_seconds and bin are both set; give one of them")
        if self.reduce == "band_power" and not self.bands:
            raise ValueError('bands is needed for reduce = "band_power", such as [[8, 13]]')
        if self.reduce != "band_power" and self.bands:
            raise ValueError(f'bands applies to reduce = "band_power", not "{self.reduce}"')
        if self.transform and self.reduce in ("log_power", "band_power"):
            raise ValueError(f'transform is not for "{self.reduce}", which is a logarithm already')
        if self.bin_seconds is None and self.preset is None:
            self.samples_per_record(None)

    def changed_keys(self) -> dict[str, Any]:
        """Return the keys that are not at their defaults, or were given to overrule the preset."""
        plain = asdict(Features())
        return {
            key: value
            for key, value in asdict(self).items()
            if value != plain[key] or (self.preset and type(value) is not type(plain[key]))
        }

    def resolved(self, rate_hz: float | None) -> "Features":
        """Return the settings with any preset replaced by the keys that it stands for."""
        if self.preset is None:
            return self._plain()
        chosen, own = preset_keys(self.preset, rate_hz), self.changed_keys()
        if own.keys() & {"bin", "bin_seconds"}:
            chosen.pop("bin", None)
        elif rate_hz is None and chosen.get("reduce") == "log_power":
            raise ValueError("preset needs the sample rate; give the rate, or use bin")
        if own.keys() & {"reduce", "transform"}:
            chosen.pop("transform", None)
            if chosen.get("reduce") == "log_power":
                del chosen["reduce"]
        del own["preset"]
        return Features(**chosen | own)._plain()

    def _plain(self) -> "Features":
        """With ordinary values for its defaults, since they go on to be stored."""
        keys = ("bin", "reduce", "dead")
        return msgspec.structs.replace(self, **{key: as_plain(getattr(self, key)) for key in keys})

    def picked(self, width: int, names: Sequence[str] | None) -> list[int]:
        """Return what `channels` and `exclude` leave, of `width` channels with these `names`."""
        excluded = set(find_channels("exclude", self.exclude, width, names))
        wanted: Sequence[int] = range(width)
        if self.channels is not None:
            wanted = find_channels("channels", self.channels, width, names)
        channels = [channel for channel in wanted if channel not in excluded]
        if not channels:
            raise ValueError("exclude leaves no channel")
        return channels

    def described(self, rate_hz: float | None) -> str:
        """Return the settings as the keys of a config."""
        keys = self.resolved(rate_hz).changed_keys()
        parts = {key: f"{key} = {json.dumps(value)}" for key, value in keys.items()}
        if "bin" in keys and rate_hz:
            parts["bin"] += f" ({keys['bin'] / rate_hz:.3g} s)"
        return ", ".join(parts.values())

    @property
    def notches(self) -> tuple[float, ...]:
        return self.notch if isinstance(self.notch, tuple) else ()

    @property
    def needs_fit(self) -> bool:
        """Whether something has to be learned from records before any can be given out."""
        return self.scale == "robust" or self.dead == "drop"

    @property
    def changes_values(self) -> bool:
        """Whether a record differs from its sample, even with bins of one."""
        return bool(self.transform or self.scale or self.needs_fit or self.filter or self.notch)

    @property
    def gives_power(self) -> bool:
        return self.reduce not in ("sum", "mean") or self.preset in ("wideband", "eeg", "lfp")

    def samples_per_record(self, rate_hz: float | None) -> int:
        """Return the bin in samples. `bin_seconds` is rounded to a whole number of them."""
        if self.preset is not None:
            return self.resolved(rate_hz).samples_per_record(rate_hz)
        key, size = "bin", self.bin
        if self.bin_seconds is not None:
            if rate_hz is None:
                raise ValueError("bin_seconds needs the sample rate; give the rate, or use bin")
            key, size = "bin_seconds", round(self.bin_seconds * rate_hz)
        least = 1 if self.reduce in ("sum", "mean") else 2
        if size < least:
            raise ValueError(
                f'{key} gives {size} samples per record; reduce = "{self.reduce}" '
                f"needs at least {least}"
            )
        return size


def positive_number(key: str, value: Any) -> float:
    """Return `value` as a float if it is finite and above 0. An error starts with `key`."""
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{key} must be a finite number above 0, got {value!r}")
    return float(value)


def _whole_number(key: str, value: Any, *, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{key} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def _check_choice(key: str, value: Any, choices: Iterable[str]) -> None:
    if value not in choices:
        raise ValueError(f"{key} must be one of {', '.join(choices)}; got {value!r}")


def _items(key: str, value: Any) -> tuple[Any, ...]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise ValueError(f"{key} must be a list, got {value!r}")
    return tuple(value)


def _channel_list(key: str, value: Any) -> tuple[int | str, ...]:
    return tuple(
        str(item) if isinstance(item, str) else _whole_number(key, item, least=0)
        for item in _items(key, value)
    )


def _pass_band(value: Any) -> tuple[float, float]:
    edges = _items("filter", value)
    is_pair = len(edges) == 2 and all(
        isinstance(e, Real) and 0 <= float(e) < math.inf for e in edges
    )
    if not is_pair or not any(edges) or 0 < edges[1] <= edges[0]:
        raise ValueError(
            f"filter must be [low, high] in Hz, with 0 for an open side, got {value!r}"
        )
    return float(edges[0]), float(edges[1])


def _notch(value: Any) -> float:
    hz = positive_number("notch", value)
    if hz <= NOTCH_HALF_WIDTH_HZ:
        raise ValueError(f"notch must be above {NOTCH_HALF_WIDTH_HZ} Hz, got {value!r}")
    return hz


def _band(value: Any) -> tuple[float, float]:
    edges = _items("bands", value)
    is_pair = len(edges) == 2 and all(isinstance(edge, Real) for edge in edges)
    if not is_pair or not 0 <= edges[0] < edges[1] < math.inf:
        raise ValueError(f"bands must hold [low, high] in Hz with 0 <= low < high, got {value!r}")
    return float(edges[0]), float(edges[1])


_RANGE = re.compile(r"([0-9]{1,18})(?:\s*-\s*([0-9]{1,18}))?")


def find_channels(
    key: str, wanted: Iterable[int | str], width: int, names: Sequence[str] | None
) -> list[int]:
    """Return the channels that `wanted` means, in its order and once each.

    They are among `width` channels with these `names`. Errors start with `key`.
    """
    found: list[int] = []
    for item in wanted:
        found += _named(item, names) or _numbered(key, item, width, names)
    return list(dict.fromkeys(found))


def _named(item: int | str, names: Sequence[str] | None) -> list[int]:
    if not isinstance(item, str) or names is None:
        return []
    return [i for i, name in enumerate(names) if name == item] or [
        i for i, name in enumerate(names) if name.casefold() == item.strip().casefold()
    ]


def _numbered(key: str, item: int | str, width: int, names: Sequence[str] | None) -> range:
    match = _RANGE.fullmatch(str(item).strip())
    if match is None and names is None:
        raise ValueError(f"{key} names {item!r}, but these channels have no names; use numbers")
    if match is None:
        close = difflib.get_close_matches(str(item), names or (), n=4, cutoff=0)
        raise ValueError(
            f"{key} names {item!r}, which is not there; the nearest are "
            + ", ".join(map(repr, close))
        )
    first, last = int(match[1]), int(match[2] or match[1])
    if first > last:
        raise ValueError(f"{key} has the range {item!r}, which runs backwards")
    if last >= width:
        raise ValueError(f"{key} asks for number {last}, but they run from 0 to {width - 1}")
    return range(first, last + 1)
