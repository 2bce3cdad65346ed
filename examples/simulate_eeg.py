"""Writes the three recordings of docs/tutorial.md. It needs `pip install edfio`.

baseline.edf is ten minutes of rest. In session.edf the eyes close after two minutes, which raises
the alpha rhythm at the back of the head, and electrode T8 fails after four. visit.edf is that
session, after a minute in which the electrodes are put on one by one.
"""

import numpy as np
from edfio import Edf, EdfSignal

RATE_HZ = 250
ROWS = ["Fp1 Fp2", "F7 F3 Fz F4 F8", "T7 C3 Cz C4 T8", "P3 Pz P4", "O1 O2"]  # front to back
NAMES = " ".join(ROWS).split()
DEPTH = np.concatenate([[i / 4] * len(row.split()) for i, row in enumerate(ROWS)])


def noise(random, n, width, spectrum):
    """Of variance 1, with amplitudes that follow `spectrum(hertz)`."""
    hertz = np.fft.rfftfreq(n, 1 / RATE_HZ)[:, None]
    x = np.fft.irfft(np.fft.rfft(random.normal(size=(n, width)), axis=0) * spectrum(hertz), n, 0)
    return x / x.std(axis=0)


def eeg(random, seconds, eyes_close=np.inf):
    """In microvolts: a background that falls off with frequency, alpha, and blinks."""
    n, width = seconds * RATE_HZ, len(NAMES)
    time = np.arange(n)[:, None] / RATE_HZ
    background = noise(random, n, width + 1, lambda hertz: (hertz > 0.5) / np.sqrt(1 + hertz**1.3))
    alpha = noise(random, n, width + 1, lambda hertz: np.exp(-((hertz - 10) ** 2) / 2))
    strength = np.where(time < eyes_close, 2 + 4 * DEPTH**3, 2 + 20 * DEPTH**3)
    blinks = random.random(n) < 0.15 / RATE_HZ
    blinks = np.convolve(blinks, np.hanning(RATE_HZ // 3), "same")[:, None] * (time < eyes_close)
    x = 10 * background[:, 1:] + 5 * background[:, :1] + 90 * blinks * (1 - DEPTH) ** 6
    return x + strength * (0.6 * alpha[:, 1:] + 0.8 * alpha[:, :1])


def setting_up(random, seconds):
    """Until it is put on, an electrode sways and picks up the mains."""
    x = eeg(random, seconds)
    time = np.arange(len(x))[:, None] / RATE_HZ
    sway = 250 * np.sin(time * random.uniform(0.3, 1, len(NAMES)))
    loose = sway + 120 * np.sin(2 * np.pi * 50 * time) + 20 * random.normal(size=x.shape)
    put_on = random.permutation(np.linspace(5, seconds - 15, len(NAMES)))
    return np.where(time < put_on, loose, x)


def write(path, x):
    scale = {"physical_dimension": "uV", "physical_range": (-500, 500)}
    columns = zip(NAMES, x.T, strict=True)
    Edf([EdfSignal(column, RATE_HZ, label=name, **scale) for name, column in columns]).write(path)
    print(f"wrote {path}: {len(x) // RATE_HZ} s of {len(NAMES)} channels at {RATE_HZ} Hz")


if __name__ == "__main__":
    random = np.random.default_rng(0)
    write("baseline.edf", eeg(random, 600))
    session = eeg(random, 360, eyes_close=120)
    session[240 * RATE_HZ :, NAMES.index("T8")] = 0
    write("session.edf", session)
    write("visit.edf", np.vstack([setting_up(random, 60), session]))
