"""No samples crash a check, and how they are cut into chunks makes no difference."""

import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd import Profile, check, export
from streamcpd.faults import state
from streamcpd.faults.causes import Floors
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.offline import events_of
from streamcpd.faults.rig import Rig
from streamcpd.samples.montage import Montage

SPOILERS = {
    "nan": lambda x, random: np.nan,
    "some nan": lambda x, random: np.where(random.random(x.shape) < 0.3, np.nan, x),
    "infinite": lambda x, random: random.choice([np.inf, -np.inf]),
    "zero": lambda x, random: 0,
    "constant": lambda x, random: random.normal(),
    "huge": lambda x, random: x * random.choice([1e30, 1e150, 1e300]),
    "tiny": lambda x, random: x * random.choice([1e-30, 1e-160, 1e-320]),
    "louder": lambda x, random: x * 10,
    "copies": lambda x, random: x[:, :1],
    "turned": lambda x, random: -x,
    "reordered": lambda x, random: x[:, ::-1],
    "hum": lambda x, random: x + 25 * np.sin(np.arange(len(x)) * np.pi / 2)[:, None],
    "line": lambda x, random: 25 * np.sin(np.arange(len(x)) * random.random())[:, None],
    "ramp": lambda x, random: np.arange(len(x))[:, None],
    "step": lambda x, random: x + 1000,
    "whole": lambda x, random: np.round(x),
    "clipped": lambda x, random: x.clip(-1, 1),
    "noise": lambda x, random: random.normal(0, 30, x.shape),
}
TYPES = ["eeg", "ecg", "emg", "eog", "mag", "seeg", "resp", ""]


@st.composite
def recordings(draw):
    rate_hz, preset = draw(
        st.sampled_from(
            [
                *((200.0, "eeg"), (200.0, "eeg"), (64.0, "eeg"), (1000.0, "lfp"), (0.5, "eeg")),
                *((5000.0, "wideband"), (200.0, None), (10.0, "sensors"), (10.0, "spikes")),
            ]
        )
    )
    width, n_frames = draw(st.sampled_from([1, 2, 3, 6, 9, 9])), draw(st.integers(0, 90))
    size = Rig(n_channels=width, rate_hz=rate_hz, preset=preset).frame_samples
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    noise = random.normal(size=(n_frames * size + draw(st.integers(0, size)), width + 2))
    x = noise[:, :-2] + noise[:, 1:-1] + noise[:, 2:]
    for name in draw(st.lists(st.sampled_from(sorted(SPOILERS)), max_size=4)):
        start, stop = sorted(random.integers(-len(x) // 2, 2 * len(x) + 1, 2).clip(0))
        first, last = sorted(random.integers(-width, 2 * width, 2).clip(0))
        if (part := x[start:stop, first : last + 1]).size:
            with np.errstate(all="ignore"):
                part[:] = SPOILERS[name](part.copy(), random)
    types = random.choice(TYPES, width).tolist() if draw(st.integers(0, 3)) == 0 else None
    return x, {"rate_hz": rate_hz, "preset": preset}, types


@settings(max_examples=60, derandomize=True, deadline=None)
@given(recordings(), st.sampled_from([np.float64, np.float32]))
def test_every_result_can_be_printed_exported_and_compared_with(recording, dtype):
    x, options, types = recording
    with np.errstate(all="ignore"):
        x = x.astype(dtype)
    options |= {"channel_types": types, "units": ["uV"] * x.shape[1]}
    faults = check(x, **options)
    json.dumps([fault.to_dict() for fault in faults], allow_nan=False)
    assert all(0 <= f.start_sample < (f.stop_sample or len(x) + 1) for f in faults)
    assert export.to_text(faults, "channels").count("\n") == x.shape[1] + 1
    earlier = [Profile.from_json(faults.profile.to_json())]
    assert check(x[::-1], **options, earlier=earlier).verdict.endswith(".")


@settings(max_examples=25, derandomize=True, deadline=None)
@given(recordings(), st.integers(0, 1000))
def test_chunks_and_a_restart_make_no_difference(recording, seed):
    x, options, types = recording
    rig, random = (
        Rig(n_channels=x.shape[1], montage=Montage(types=types), **options),
        np.random.default_rng(seed),
    )
    whole = events_of(FaultMonitor(rig, Floors()), [x])
    chunks = np.split(x, np.sort(random.integers(len(x) + 1, size=30)))
    assert events_of(FaultMonitor(rig, Floors()), chunks) == whole

    if len(x) > 30 * rig.frame_samples and all(e.fault.cause != "frozen" for e in whole):
        first, second = FaultMonitor(rig, Floors()), FaultMonitor(rig, Floors())
        at = rig.frame_samples * random.integers(1, len(x) // rig.frame_samples)
        events = first.push(x[:at])
        state.restore(second, state.snapshot(first))
        assert events + events_of(second, [x[at:]]) == whole
