"""Features that suit each kind of recording, given its sample rate."""

from typing import Any, Literal

Preset = Literal["wideband", "eeg", "lfp", "spikes", "fmri", "sensors"]

# The bins are those of the real recordings in benchmarks/accuracy.md and benchmarks/load.
_WIDEBAND_SECONDS, _EEG_SECONDS, _SPIKE_SECONDS, _SENSOR_SECONDS = 0.1, 0.2, 1.0, 0.25
FEWEST_FOR_POWER = 25  # samples, whose variance is good to 30%
_FMRI_BASELINE = 20  # volumes; the usual 200 would be most of a run
MAINS_HZ = (50, 60)
NOTCH_HALF_WIDTH_HZ = 3  # so wide that it rings for under a fifth of a second
_RAW_HZ, WIDEBAND_HZ = 100, 10_000  # the lowest rates of EEG amplifiers, and of spike bands


def preset_keys(preset: Preset, rate_hz: float | None) -> dict[str, Any]:
    """Return the settings that a `preset` stands for, at a sample rate of `rate_hz`."""
    if preset == "fmri":
        return {"dead": "drop", "baseline": _FMRI_BASELINE}
    if preset == "sensors":
        return {"bin": max(1, round(_SENSOR_SECONDS * (rate_hz or 0))), "scale": "robust"}
    if preset == "spikes":
        size = max(1, round(_SPIKE_SECONDS * (rate_hz or 0)))
        return {"bin": size, "reduce": "sum", "transform": "sqrt"}
    seconds = _WIDEBAND_SECONDS if preset == "wideband" else _EEG_SECONDS
    keys = {"bin": max(FEWEST_FOR_POWER, round(seconds * (rate_hz or 0))), "reduce": "log_power"}
    mains = tuple(hz for hz in MAINS_HZ if hz + NOTCH_HALF_WIDTH_HZ < (rate_hz or 0) / 2)
    return keys | {"notch": mains} if preset == "eeg" and mains else keys


def needed_preset(rate_hz: float | None, kind: str | None = None) -> str | None:
    """Return a preset if samples at `rate_hz` plainly come too fast to be tested one by one.

    `kind` is the file's.
    """
    if rate_hz is None or kind == "fmri":
        return None
    if kind == "spikes":
        return kind if rate_hz * _SPIKE_SECONDS >= 2 else None
    if rate_hz < _RAW_HZ:
        return None
    if rate_hz >= WIDEBAND_HZ:
        return "wideband"
    return "lfp" if kind == "lfp" else "eeg"


def advice_on_preset(preset: str, rate_hz: float, form: str) -> str:
    """Advise a `preset`. `form` shows how one is asked for, such as "--preset {}"."""
    other = f", or {form.format('sensors')} for sensors of other kinds" if preset == "eeg" else ""
    return (
        f"each sample is tested as a record, {rate_hz:g} a second; such signals need bins, as "
        f"with {form.format(preset)}{other}"
    )
