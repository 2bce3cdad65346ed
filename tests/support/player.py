"""mne-lsl's player, in a process that lives on when the player stops."""

import numpy as np

from tests.support.operated import obey

NAMES = ["Fz", "Cz", "Pz", "Oz", "STI 014"]


class Player:
    def __call__(self, play=None, with_trigger=False, stop=False):
        if stop:
            self.player.stop()
        if play is not None:
            import mne
            from mne_lsl.player import PlayerLSL

            mne.set_log_level("error")
            n = 4 + with_trigger
            x = np.random.default_rng(play).normal(0, 1e-5, (n, 60_001))
            x[:4] += x[:4].mean(axis=0) * 2  # noise alone would be no signal
            info = mne.create_info(NAMES[:n], 500, (["eeg"] * 4 + ["stim"])[:n])
            raw = mne.io.RawArray(x, info).set_annotations(mne.Annotations([1], [0], ["cue"]))
            self.player = PlayerLSL(raw, chunk_size=20, name="player", source_id="rig 1").start()


if __name__ == "__main__":
    obey(Player())
