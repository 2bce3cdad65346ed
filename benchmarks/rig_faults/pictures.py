"""Draws the manual's picture of each planted cause: python -m benchmarks.rig_faults.pictures"""

from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.planted import PLANTS, planted

FOLDER = Path(__file__).parents[2] / "docs" / "faults"
_ONSET = 20  # seconds
_SOUND, _FAULTY = "#555555", "#c62828"
_STRIPED_SLICE = 5
_SPIKE_HEIGHT = 100  # well above the simulated probe's noise


class View(NamedTuple):
    """The seconds shown around the onset, the channels, and their spacing in usual sd."""

    before: float = 1.0
    after: float = 1.5
    channels: range = range(2, 7)
    spacing: float = 6.0


_CLOSE = View(0.4, 0.6, spacing=3)
_VIEWS = {
    "frozen": View(1, 3.9, range(3, 6)),
    "railed": View(1, 5, range(3, 6), 16),
    "dropouts": View(1, 3),
    "bridged": View(0.3, 0.4, range(3, 5), 0),
    "gain": View(spacing=14),
    "reference": View(0.5, 0.7, spacing=10),
    "pops": View(1, 4.5, range(3, 6), 20),
    "noisy": View(channels=range(3, 6), spacing=13),
    "hum": View(0.4, 0.6),
    "interference": View(0.4, 0.6),
    "other": View(0.2, 0.3, range(3, 6), 3),
    "offset": View(channels=range(3, 6), spacing=32),
    "inverted": _CLOSE,
    "swapped": _CLOSE._replace(channels=range(3, 12)),
    "detached": _CLOSE,
    "bursts": View(1, 2.5, spacing=20),
}


def draw_traces(figure: Figure, cause: str) -> None:
    sound, view = simulated.scalp(seconds=30), _VIEWS.get(cause, View())
    x, blamed = planted(sound, cause, PLANTS[cause].sizes[0], (_ONSET, 30))
    seconds = np.arange(len(x)) / sound.rate_hz - _ONSET
    shown = (-view.before <= seconds) & (seconds <= view.after)
    axes = figure.add_subplot(xlim=(-view.before, view.after))
    for channel in view.channels:
        trace = x[shown, channel] / sound.x.std() + view.spacing * channel
        if view.spacing:
            is_faulty = (seconds[shown] >= 0) & (blamed is None or channel in blamed)
            sound_part = np.where(is_faulty & (seconds[shown] > 0), np.nan, trace)
            axes.plot(seconds[shown], sound_part, color=_SOUND, linewidth=0.7)
            axes.plot(seconds[shown][is_faulty], trace[is_faulty], color=_FAULTY, linewidth=0.7)
        else:
            axes.plot(seconds[shown], trace, linewidth=0.9, label=f"Channel {channel}")
    if view.spacing:
        axes.set_yticks([view.spacing * each for each in view.channels], map(str, view.channels))
        axes.set_ylabel("Channel")
    else:
        axes.set_yticks([])
        figure.legend(loc="outside upper left", ncols=2, frameon=False)
    if cause == "frozen":
        for repeat in 1, 2:
            axes.axvline(repeat * PLANTS[cause].sizes[0], color=_SOUND, linewidth=0.5)
    mark_onset(axes)


def draw_spikes(figure: Figure, cause: str) -> None:
    """Each spike at the mean depth of its trough, as in a sorter's map of drift."""
    sound = simulated.probe()
    x, _ = planted(sound, cause, PLANTS[cause].sizes[0], (_ONSET, 40))
    heights, sites = -x.min(axis=1), np.arange(x.shape[1])
    is_peak = (heights > np.roll(heights, 1)) & (heights > np.roll(heights, -1))
    at = np.flatnonzero(is_peak & (heights > _SPIKE_HEIGHT))
    is_near = abs(sites - x[at].argmin(axis=1, keepdims=True)) <= 2
    weights = np.maximum(-x[at], 0) * is_near
    axes = figure.add_subplot(ylabel="Depth of spike, channels")
    depths = weights @ sites / weights.sum(axis=1)
    axes.scatter(at / sound.rate_hz - _ONSET, depths, 1, heights[at], cmap="Greys", vmin=0)
    mark_onset(axes)


def draw_slices(figure: Figure, cause: str) -> None:
    sound = simulated.head(volumes=20, shape=(48, 48, 12))
    x, _ = planted(sound, cause, PLANTS[cause].sizes[0], (_ONSET, 40))
    at = round(_ONSET * sound.rate_hz)
    before, after = x[at - 1 : at + 1, :, :, _STRIPED_SLICE]
    images = {"A slice, before": before, "One volume later": after, "Difference": after - before}
    for axes, (title, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
        axes.imshow(image, cmap="gray")
        axes.set_title(title, fontsize="medium")
        axes.set_axis_off()


def mark_onset(axes) -> None:
    axes.axvline(0, color="black", linestyle=":", linewidth=1)
    axes.set_xlabel("Seconds from the onset")
    axes.spines[["top", "right"]].set_visible(False)


def main() -> None:
    drawers = {"eeg": draw_traces, "wideband": draw_spikes, "fmri": draw_slices}
    for cause, plant in PLANTS.items():
        figure = Figure(figsize=(7, 2.5), dpi=90, layout="constrained")
        drawers[plant.preset](figure, cause)
        figure.savefig(drawn := BytesIO(), format="png")
        few_colours = Image.open(drawn).convert("RGB").quantize(64)  # a third of the bytes
        few_colours.save(FOLDER / f"{cause}.png", optimize=True)


if __name__ == "__main__":
    main()
