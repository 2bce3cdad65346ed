"""A baseline recording's calibration, as settings to paste into the daemon's config."""

import dataclasses
import json
import re
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from streamcpd.batch.jobs import Preparation, ShowProgress
from streamcpd.batch.loading import Loaded, load, load_records
from streamcpd.detection.settings import MonitorSettings
from streamcpd.errors import InputError
from streamcpd.features import Features
from streamcpd.formats.files.recording import noting
from streamcpd.text.words import describe_duration, printable
from streamcpd.wire.protocol import check_stream_name

if TYPE_CHECKING:
    from streamcpd.detection.calibration import Calibration


@dataclass(frozen=True)
class Tuning:
    """A calibration, with the records and the options that it came from."""

    baseline: Loaded
    features: Features  # with any further binning that the calibration asks for
    calibration: "Calibration"
    options: dict[str, Any]


def tune(
    path: Path,
    how: Preparation,
    options: dict[str, Any],
    seconds_between_alarms: float | None,
    show: ShowProgress,
) -> Tuning:
    """Calibrate on the recording at `path`, whose records are made as `how` says.

    `options` are the keywords of `calibrate`. `seconds_between_alarms`, if given, takes the place
    of their `arl`.
    """
    # The stream will send the channels that were bad in this one recording too.
    loaded = load(path, dataclasses.replace(how, heeds_marks=False), show)
    with noting(path, loaded.notes):
        return _tuned(path, loaded, options, seconds_between_alarms, show)


def check_states_file(path: Path) -> None:
    """Raise InputError now if no states could be written there, and not after the work."""
    if path.exists():
        raise InputError(f"{path} exists, and is left as it is; give --states another name")
    if not path.parent.is_dir():
        raise InputError(f"--states: there is no folder {path.parent}")


def write_states(tuning: Tuning, path: Path) -> None:
    """Write the states that were learnt to a file that does not exist yet."""
    assert tuning.calibration.states is not None
    try:
        with path.open("xb") as file:
            file.write(tuning.calibration.states.to_bytes())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def _tuned(
    path: Path,
    loaded: Loaded,
    options: dict[str, Any],
    seconds_between_alarms: float | None,
    show: ShowProgress,
) -> Tuning:
    # This imports numba, for which a file that cannot be read need not wait.
    from streamcpd.detection.calibration import calibrate

    features = given = loaded.features
    rate_hz, passes = loaded.recording.rate_hz, 0

    def tell(fraction: float) -> None:
        nonlocal passes
        if fraction == 0:
            passes += 1
        show(f"Calibrating, pass {passes}", fraction)

    if seconds_between_alarms is not None and rate_hz is None:
        raise InputError(f"{path}: a time between alarms needs the sample rate; give --rate")
    while True:
        size = features.samples_per_record(rate_hz)
        if seconds_between_alarms is not None and rate_hz is not None:
            options = options | {"arl": round(seconds_between_alarms * rate_hz / size)}
        try:
            calibration = calibrate(loaded.extraction.records, **options, on_progress=tell)
        except ValueError as error:
            binned = "" if features is given else f" in the bins of {size} that it needs"
            raise InputError(f"{path}{binned}: {error}") from error
        if calibration.bin == 1:
            return Tuning(loaded, features, calibration, options)
        # The calibration averaged records, which is not what a longer bin of every feature gives.
        features = replace(features, bin=size * calibration.bin, bin_seconds=None)
        loaded = load_records(loaded.recording, features, show)


def table_name(stream: str | None) -> str:
    """Return the name of the config's table for a stream, or for all streams if it is None."""
    if stream is None:
        return "defaults"
    try:
        check_stream_name(stream)
    except ValueError as error:
        raise InputError(f"--stream: {error}") from error
    return "streams." + (stream if re.fullmatch(r"[A-Za-z0-9_-]+", stream) else _toml(stream))


def config_text(tuning: Tuning, table: str, states_file: Path | None = None) -> str:
    """Return the settings as TOML under the heading `table`, with the notes as comments."""
    found, features, recording = tuning.calibration, tuning.features, tuning.baseline.recording
    size = features.samples_per_record(recording.rate_hz)

    def lasting(n_records: float) -> str:
        rate_hz = recording.rate_hz
        return "" if rate_hz is None else describe_duration(n_records * size / rate_hz)

    comments = [
        f"Calibrated on {recording.path.name}: {recording.n_samples:,} samples of "
        f"{recording.n_channels:,} channels. The stream should send the same channels.",
        *tuning.baseline.notes,
        *found.notes,
    ]
    if time := lasting(found.supported_arl):
        comments.append(f"By itself, the baseline vouches for {time} between false alarms.")
    lines = [f"# {line}" for text in comments for line in textwrap.wrap(printable(text), 98)]
    lines.append(f"[{table}]")
    for key, count in (("window", found.window), ("hop", found.hop), ("arl", round(found.arl))):
        lines.append(f"{key} = {count}  # {lasting(count)}".rstrip("# "))

    settings: dict[str, Any] = {"dependence": found.dependence, "min_effect": found.min_effect}
    if states_file is not None:
        settings["expected_states"] = str(states_file.absolute())
    usual = MonitorSettings()
    for key in ("k", "metric", "seed", "scans"):
        if tuning.options[key] != getattr(usual, key):
            settings[key] = tuning.options[key]
    # The stream may tell neither its rate nor its names, so they go in where features need them.
    if features.bands or features.bin_seconds or features.filter or features.notch:
        settings["rate_hz"] = recording.rate_hz
    if set(map(str.casefold, recording.channel_names or ())) & {
        item.casefold()
        for item in (*(features.channels or ()), *features.exclude)
        if isinstance(item, str)
    }:
        settings["channel_names"] = recording.channel_names
    lines += _assignments(settings)

    if changed := features.changed_keys():
        lines += ["", f"[{table}.features]", *_assignments(changed)]
    return "\n".join(lines) + "\n"


def _assignments(settings: dict[str, Any]) -> list[str]:
    return [f"{key} = {_toml(value)}" for key, value in settings.items()]


def _toml(value: Any) -> str:
    """Strings, numbers and lists of them are the same in JSON, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
