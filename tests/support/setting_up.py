"""Simulated EEG whose electrodes are put on one by one."""

import numpy as np

from benchmarks.rig_faults import simulated

NAMES = ["Fp1", "Fp2", "C3", "C4", "P3", "P4", "O1", "O2"]
RATE_HZ = 200


def being_set_up(seconds, on_at=None, noisy=None, seed=0):
    """Each channel in `on_at` sways and hums until that second. A `noisy` one always is."""
    x = simulated.scalp(seconds=seconds, width=len(NAMES)).x.copy()
    random, size = np.random.default_rng(seed), x.std()
    for name, second in (on_at or {}).items():
        times = np.arange(second * RATE_HZ) / RATE_HZ
        loose = 60 * np.sin(times * random.uniform(0.3, 1)) + 20 * np.sin(2 * np.pi * 50 * times)
        loose += 5 * random.normal(size=len(times))
        x[: len(times), NAMES.index(name)] = size * np.clip(loose, -55, 55)
    if noisy:
        x[:, NAMES.index(noisy)] += 8 * size * random.normal(size=len(x))
    return x
