"""`check`, and its result."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from streamcpd.api.showing import cell_output, save_page, shown
from streamcpd.api.sources import Source, recording_or_path, title_of
from streamcpd.faults import offline
from streamcpd.faults.fault import Fault
from streamcpd.faults.profile import Profile
from streamcpd.faults.usability import verdict
from streamcpd.features.settings import Features, positive_number
from streamcpd.plots.canvas import LAPTOP_WIDTH, drawing, wrapped
from streamcpd.report import figures
from streamcpd.report.page import Checked, page
from streamcpd.report.usable import in_ranges
from streamcpd.samples.montage import Montage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from streamcpd.batch.jobs import Preparation
    from streamcpd.formats.files import Recording

_HEADS = ("Cause", "From (s)", "To (s)", "Channels", "What is wrong")
_TITLE_HEIGHT = 0.45  # inches


class Faults(offline.Faults):
    __doc__ = offline.Faults.__doc__

    title = ""

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the faults by channel and time, under the verdict."""
        return shown(self._timeline())

    @drawing
    def _timeline(self) -> "Figure":
        figure = figures.timeline(self.overview, [fault.to_dict() for fault in self], None)
        figure.axes[0].set_title(wrapped(self._headline(), LAPTOP_WIDTH - 100))
        figure.set_figheight(figure.get_figheight() + _TITLE_HEIGHT)
        return figure

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the page of `check --report`, without the changes, to a `path` ending in .html."""
        checked = Checked(self.title or "A recording", self.overview, self.rows, None)
        save_page([page([checked])], path)

    def _headline(self) -> str:
        return f"{self.title}: {self.verdict}" if self.title else self.verdict

    def _repr_html_(self) -> str:
        grade, rows = verdict(self.rows, self.overview).grade, [_cells(fault) for fault in self]
        return cell_output(self._headline(), grade, _HEADS, rows, self.notes)


def _cells(fault: Fault) -> tuple[str, ...]:
    def time(seconds: float | None, sample: int | None) -> str:
        if sample is None:
            return "the end"
        return f"sample {sample}" if seconds is None else f"{seconds:.10g}"

    names = fault.channel_names or map(str, fault.channels)
    return (
        fault.cause if fault.is_fault else f"{fault.cause} (no fault)",
        time(fault.start, fault.start_sample),
        time(fault.stop, fault.stop_sample),
        "all" if fault.whole_rig else in_ranges(list(names)),
        fault.summary,
    )


def check(
    samples: Source,
    *,
    rate_hz: float | None = None,
    preset: str | None = None,
    channel_names: Sequence[str] | None = None,
    channel_types: Sequence[str] | None = None,
    units: Sequence[str] | None = None,
    positions: ArrayLike | None = None,
    voxel_mm: Sequence[float] | None = None,
    floors: Mapping[str, Any] | None = None,
    earlier: Iterable[offline.Faults | Profile] | None = None,
    arl: float | None = None,
) -> Faults:
    """Names the faults of the rig in raw samples, as the daemon would have done live.

    Parameters
    ----------
    samples
        (n, channels); or images (n, x, y, z). An MNE `Raw` or a DataFrame gives its own rate,
        names and types, and a fault's channel numbers are those of the `Raw`. It may also be a
        recording: a path, the result of `open_recording`, or one of SpikeInterface's. That is read
        in pieces.
    rate_hz
        Samples per second.
    preset
        "eeg", "lfp", "wideband", "fmri", "spikes" or "sensors". Without it, the kind is guessed.
    channel_names, channel_types, units
        Only channels of one type and unit are compared.
    positions
        (channels, 2) in micrometres across and along a probe, or (channels, 3) on a head. Standard
        electrode names give their own.
    voxel_mm
        The size of a voxel along each axis, for the size of "motion".
    floors
        By cause, the least `size` that is reported; and under "off", the causes to leave out.
    earlier
        The results of earlier checks of the same rig, or their profiles. Those with other channels
        or units are left out, with a note.
    arl
        The setting of `Monitor`, which has no bearing on faults. A note says so if it is given.

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=(15_000, 9))
    >>> x = noise[:, 1:] + noise[:, :1]  # as in EEG, the channels share part of their signal
    >>> x[10_000:, 3] = 0
    >>> [(f.cause, f.channels, f.start) for f in check(x, rate_hz=250, preset="eeg")]
    [('flat', [3], 40.0)]
    """
    source = recording_or_path(samples)
    if source is None:
        found = offline.check(
            samples,
            rate_hz=rate_hz,
            preset=preset,
            channel_names=channel_names,
            channel_types=channel_types,
            units=units,
            positions=positions,
            voxel_mm=voxel_mm,
            floors=floors,
            earlier=earlier,
        )
    else:
        montage = offline.montage_from(channel_names, channel_types, units, positions, voxel_mm)
        found = _of_recording(source, preparation(rate_hz, preset, floors, earlier, montage))
    if arl is not None:
        found.notes.append("arl has no bearing on faults; to report fewer, raise their floors")
    faults = Faults(found)
    vars(faults).update(vars(found), title=title_of(source))
    return faults


def preparation(
    rate_hz: float | None,
    preset: Any,
    floors: Mapping[str, Any] | None,
    earlier: Iterable[Any] | None,
    montage: Montage,
    exclude: Sequence[str | int] = (),
) -> "Preparation":
    """Return the settings of the file commands that stand for these arguments of `check`."""
    from streamcpd.batch.jobs import Preparation

    return Preparation(
        reading={"rate_hz": None if rate_hz is None else positive_number("rate_hz", rate_hz)},
        features=Features(preset=preset, exclude=exclude),  # type: ignore[arg-type]
        montage=montage,
        floors=offline.floors_from(floors or {}),
        earlier=tuple(offline.profiles_of(earlier)),
    )


def _of_recording(source: "Recording | Path", how: "Preparation") -> offline.Faults:
    from streamcpd.batch.checking import inspect, open_whole
    from streamcpd.batch.jobs import show_nothing
    from streamcpd.study.finding import find_recordings

    if isinstance(source, Path) and source.is_dir():
        paths = find_recordings(source).paths
        if len(paths) > 1:
            raise ValueError(
                f"{source} holds {len(paths)} recordings; streamcpd.check_study checks them all"
            )
        source = paths[0]
    return inspect(open_whole(source, how, show_nothing), how, show_nothing).faults
