"""The faulty channels of a file."""

from typing import Any

import numpy as np

from streamcpd.basics.errors import InputError
from streamcpd.channels.faults import FAULTS, faults_in, is_judged
from streamcpd.channels.watch import IN_A_ROW, SHORTEST, Persistence, stretch_length
from streamcpd.formats.files.recording import Recording, naming_the_file

_MOST_STRETCHES = 200


def survey(recording: Recording, kind: str | None) -> list[dict[str, Any]]:
    """Each fault that lasts, with where it begins and its share of the file. Adds to the notes."""
    n, kind = recording.n_samples, kind or recording.preset
    if not is_judged(recording.n_channels, kind):
        recording.notes.append("these are images, whose voxels or pixels are not judged")
        return []
    if n < IN_A_ROW * SHORTEST:
        raise InputError(f"{recording.path}: {IN_A_ROW * SHORTEST} samples are needed, not {n}")
    length = min(stretch_length(recording.rate_hz), n // IN_A_ROW)
    starts = np.linspace(0, n - length, min(n // length, _MOST_STRETCHES)).astype(int).tolist()
    if n // length > _MOST_STRETCHES:
        recording.notes.append(f"judged {len(starts)} evenly spaced stretches of {length} samples")
    if recording.rate_hz is None:
        recording.notes.append("hum is not judged without the sample rate; --rate gives it")
    persistence, found, states = Persistence(recording.n_channels), [], []
    with naming_the_file(recording.path):
        for start in starts:
            samples = recording.read_blocks.read(start, start + length)
            found.append(faults_in(samples, recording.rate_hz, kind))
            persistence.see(found[-1])
            states.append(persistence.state)
    each, lasting, names, report = np.array(found), np.array(states), recording.channel_names, []
    for place, fault in enumerate(FAULTS):
        for channel in np.flatnonzero((lasting == place).any(axis=0)).tolist():
            first = starts[int(np.argmax(lasting[:, channel] == place)) - IN_A_ROW + 1]
            entry = {"channel": channel, "name": names and names[channel], "fault": fault}
            since = {"sample": recording.sample_number(first), "seconds": recording.seconds(first)}
            report.append(entry | since | {"share": float(np.mean(each[:, channel] == place))})
    return sorted(report, key=lambda entry: entry["channel"])
