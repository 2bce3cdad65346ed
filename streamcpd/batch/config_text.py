"""A tuning as TOML to paste into the daemon's config."""

import json
import re
import textwrap
from pathlib import Path
from typing import Any

from streamcpd.batch.tuning import Tuning
from streamcpd.detection.settings import MonitorSettings
from streamcpd.errors import InputError
from streamcpd.text.words import describe_duration, printable
from streamcpd.wire.protocol import check_stream_name


def table_name(stream: str | None) -> str:
    if stream is None:
        return "defaults"
    try:
        check_stream_name(stream)
    except ValueError as error:
        raise InputError(f"--stream: {error}") from error
    return "streams." + (stream if re.fullmatch(r"[A-Za-z0-9_-]+", stream) else _toml(stream))


def config_text(tuning: Tuning, table: str, states_file: Path | None = None) -> str:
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
