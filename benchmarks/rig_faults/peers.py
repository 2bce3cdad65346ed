"""The bad channels that other packages find in a finished stretch."""

import numpy as np

from benchmarks.rig_faults.simulated import Sound

_FEWEST_FOR_RANSAC = 16  # electrodes with places; pyprep predicts each from a quarter of them


def by_pyprep(sound: Sound) -> set[int]:
    """With RANSAC, where enough of the electrodes have standard names."""
    import mne
    from pyprep import NoisyChannels

    mne.set_log_level("error")
    x, names = sound.x, list(sound.names or map(str, range(sound.x.shape[1])))
    info = mne.create_info(names, sound.rate_hz, "eeg")
    raw = mne.io.RawArray(1e-5 * x.T / np.nanmedian(x.std(axis=0)), info)
    raw.set_montage("standard_1005", match_case=False, on_missing="ignore")
    placed = [each["ch_name"] for each in raw.info["chs"] if np.isfinite(each["loc"][:3]).all()]
    has_ransac = len(placed) >= _FEWEST_FOR_RANSAC
    finder = NoisyChannels(raw, random_state=0, ransac=False)
    finder.find_all_bads()
    bad = set(finder.get_bads())
    if has_ransac:
        finder = NoisyChannels(raw.pick(placed), random_state=0, ransac=True)
        finder.find_all_bads()
        bad |= set(finder.get_bads())
    return set(map(names.index, bad))


def by_spikeinterface(sound: Sound) -> set[int]:
    """By the IBL's method of coherence and spectrum."""
    from spikeinterface.core import NumpyRecording, set_global_job_kwargs
    from spikeinterface.preprocessing import detect_bad_channels, highpass_filter

    set_global_job_kwargs(progress_bar=False)
    recording = NumpyRecording(sound.x.astype(np.float32), sound.rate_hz)
    order = np.arange(sound.x.shape[1])
    recording.set_dummy_probe_from_locations(np.c_[0 * order, 20 * order])
    recording.set_channel_gains(1.0)
    recording.set_channel_offsets(0.0)
    bad, _ = detect_bad_channels(
        highpass_filter(recording), method="coherence+psd", num_random_chunks=10, seed=0
    )
    return set(map(int, bad))
