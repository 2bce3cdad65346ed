"""The judge of images: it keeps each volume's displacement, and obeys the floors."""

import math
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from streamcpd.faults.causes import CAUSES, Floors
from streamcpd.faults.fault import Event
from streamcpd.faults.images.anatomy import Geometry
from streamcpd.faults.images.findings import Book, Episodes, Finding
from streamcpd.faults.images.inspector import NO_MEANS, Inspector, Memory
from streamcpd.faults.images.steps import SMALLEST_SLICE, Past, Steps, has_slices
from streamcpd.faults.pictures import MeanSpectrum, Signal, Traces
from streamcpd.faults.present import Present
from streamcpd.faults.profile import Profile, fitting
from streamcpd.faults.rig import Rig
from streamcpd.samples.stored import Stored

_IMAGE = "image."


class Header(msgspec.Struct):
    """`floors` has None for a cause that is off. It is itself None if any floors will do."""

    memory: Memory
    past: Past
    book: Book
    displacement_from: int
    floors: dict[str, float | None] | None


def packed(
    header: Header, images: Mapping[str, np.ndarray], displacement: list[float]
) -> dict[str, np.ndarray]:
    """Return the judge's state as named arrays."""
    arrays = {_IMAGE + name: image for name, image in images.items()}
    arrays["images"] = np.frombuffer(msgspec.json.encode(header), np.uint8)
    arrays["displacement"] = np.array(displacement, float)
    return arrays


def unpacked(arrays: Mapping[str, np.ndarray]) -> tuple[Header, dict[str, np.ndarray], list[float]]:
    """Return the header, the images and the displacements that `packed` was given."""
    header = msgspec.json.decode(arrays["images"].tobytes(), type=Header)
    images = {key.removeprefix(_IMAGE): arrays[key] for key in arrays if key.startswith(_IMAGE)}
    return header, images, arrays["displacement"].tolist()


_OF_IMAGES = ("dropouts", "stripes", "motion", "no_signal", "other")
_MOST_DISPLACEMENTS = 50_000  # a day of volumes, at one in 2 s
_TRACE_VOLUMES = 10  # on each side
_SHOWN = (
    Signal("Mean of the image", "intensity (scanner's units)"),
    Signal("Change from the last image", "RMS (scanner's units)"),
)


class ImageJudge:
    """`displacement` has the framewise displacement in `displacement_unit`, or NaN, of the volume
    at each position from `displacement_from` on. With `traces`, a fault's events have them."""

    def __init__(
        self, rig: Rig, floors: Floors, *, earlier: Sequence[Profile] = (), traces: bool = False
    ) -> None:
        self._rig, self._off, self._geometry = rig, floors.off, Geometry(rig)
        self._floors = {cause: floors.of(cause) for cause in _OF_IMAGES}
        if floors.of("motion") == CAUSES["motion"].floor:
            self._floors["motion"] = self._geometry.default_floor
        # A raised floor silences its cause, and must not hand the volume to another.
        self._steps = Steps(
            self._geometry,
            least_movement=min(self._floors["motion"], self._geometry.default_floor),
            least_stripes=min(self._floors["stripes"], CAUSES["stripes"].floor),
        )
        self._inspector = Inspector(rig, self._geometry, self._steps)
        self._episodes, self._earlier = Episodes(rig), earlier
        self._traces = Traces(_SHOWN.__getitem__) if traces else None
        self.spectrum = MeanSpectrum()
        self.displacement: list[float] = []
        self.displacement_from = 0
        self.displacement_unit = self._geometry.unit
        self.skipped = self._skipped()

    @property
    def n_frames(self) -> int:
        return self._episodes.book.n_volumes

    @property
    def n_faults(self) -> int:
        return self._episodes.n_faults

    @n_faults.setter
    def n_faults(self, n_faults: int) -> None:
        self._episodes.n_faults = n_faults

    def see(self, samples: Stored, start: int, lost: int) -> list[Event]:
        events = []
        for row in range(len(samples)):
            at = start + lost + row
            values = samples[row : row + 1].calibrated()[0].astype(float)
            if not np.isfinite(values).all():
                values = np.nan_to_num(values, posinf=0, neginf=0)
            events += self._see_volume(values, at, lost if row == 0 else 0)
        self.skipped = self._skipped()
        return events

    def _see_volume(self, values: np.ndarray, at: int, lost: int) -> list[Event]:
        inspector, events = self._inspector, []
        self._episodes.book.n_volumes += 1
        if lost:
            gap = inspector.dropped(lost)  # it ends before this volume, and not with it
            events += self._add(msgspec.structs.replace(gap, first=gap.first - 1, stop=0), at)
        if finding := inspector.inspect(values):
            events += self._add(finding, at)
        events += self._episodes.end_those_over(at)
        self._keep(self._steps.displacement, at)
        if self._traces:
            shown = np.array([[values.mean(), self._steps.change * inspector.memory.scale]])
            self._traces.add(shown, shown, at, 1)
        return [self._with_trace(event) for event in events]

    def _add(self, finding: Finding, at: int) -> list[Event]:
        if finding.is_sequel:
            counts = finding.sign in self._episodes.book.open
        else:
            counts = finding.cause not in self._off and finding.size >= self._floors[finding.cause]
        return self._episodes.add(finding, at) if counts else []

    def _keep(self, displacement: float, at: int) -> None:
        first = max(self.displacement_from, at + 1 - _MOST_DISPLACEMENTS)
        del self.displacement[: first - self.displacement_from]
        self.displacement_from = first
        self.displacement += [math.nan] * (at - first - len(self.displacement))
        self.displacement.append(displacement)

    def _with_trace(self, event: Event) -> Event:
        fault = event.fault
        if self._traces is None or not fault.is_fault:
            return event
        at = fault.start_sample if fault.stop_sample is None else fault.stop_sample
        return event._replace(trace=self._traces.around(at, _TRACE_VOLUMES, [0, 1]))

    def skip(self) -> None:
        self._inspector.pause()

    def finish(self, rest: Stored, start: int) -> list[Event]:
        events = self._episodes.finish(start)
        return [e if e.fault.stop_sample is None else self._with_trace(e) for e in events]

    def open_faults(self) -> list[Event]:
        return self._episodes.open_faults()

    def faulty_channels(self) -> dict[int, str]:
        return {}

    def present(self) -> Present:
        faults = [each.number for each in self.open_faults() if each.fault.is_fault]
        is_known = self.n_frames > 1  # a volume is judged against the one before
        return Present(is_known, {number: [] for number in faults}, {}, {}, {})

    def unjudged_channels(self) -> dict[int, str]:
        return {}

    def _skipped(self) -> dict[str, str]:
        why = {cause: "it does not apply to images" for cause in CAUSES if cause not in _OF_IMAGES}
        return why | self.unchecked() | dict.fromkeys(self._off, "it is switched off")

    def unchecked(self) -> dict[str, str]:
        why = {}
        if not has_slices(self._geometry.shape):
            size = f"{SMALLEST_SLICE} by {SMALLEST_SLICE}"
            why["stripes"] = f"it needs the shape of the images, of {size} or more"
        if self._inspector.memory.is_centred:
            why["motion"] = NO_MEANS
        if reason := self._inspector.why_noise_is_unchecked():
            why["no_signal"] = reason
        return why | {cause: "it is switched off" for cause in _OF_IMAGES if cause in self._off}

    def notes(self) -> list[str]:
        notes = self._limits() + self._since_earlier()
        # Marks are only counted in a summary, and whoever analyses the run must know of this one.
        if sentence := self._episodes.book.on_start:
            notes.append(sentence[0].lower() + sentence[1:].removesuffix("."))
        return notes

    def profile(self) -> Profile:
        """Return the image counts as one channel.

        Its noise is the usual DVARS, over its brightness.
        """
        changes, image = self._steps.past.changes, self._steps.sound
        noise = None
        if changes and image is not None and image.mean() > 0 and "motion" not in self.unchecked():
            noise = float(f"{np.median(changes) / image.mean():.4g}")
        return Profile(
            rate_hz=self._rig.rate_hz,
            labels=[" x ".join(map(str, self._geometry.shape))],
            modalities=["image"],
            units=[""],
            levels={"noise": [noise]},
        )

    def _since_earlier(self) -> list[str]:
        """A subject's size and breathing move the noise too, so it is told, but is no fault."""
        present = self.profile()
        profiles, notes = fitting(self._earlier, present)
        usual = sorted(filter(None, (each.levels.get("noise", [None])[0] for each in profiles)))
        if usual and (noise := present.levels["noise"][0]):
            times = noise / usual[len(usual) // 2]
            notes.append(f"the noise is {times:.2g} times that of the earlier recordings")
        return notes

    def _limits(self) -> list[str]:
        if self._inspector.memory.is_centred:
            return ["without the voxels' means, a loss of signal shows only as a sudden change"]
        if "motion" in self.skipped:
            return []
        if self._geometry.registration is None:
            return ["the shape of the images is not known, so motion is judged by DVARS alone"]
        if self._geometry.unit == "voxels":
            floor = self._floors["motion"]
            return [f"the voxel size is not known, so motion is marked from {floor:.2g} voxels"]
        return []

    def _settings(self) -> dict[str, float | None]:
        return {name: None if name in self._off else floor for name, floor in self._floors.items()}

    def snapshot(self) -> dict[str, np.ndarray]:
        parts = self._inspector.memory, self._steps.past, self._episodes.book
        header = Header(*parts, self.displacement_from, self._settings())
        return packed(header, self._inspector.images(), self.displacement)

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        header, images, displacement = unpacked(arrays)
        if header.floors not in (None, self._settings()):
            raise ValueError("it is of other checks or floors")
        self._inspector.restore(header.memory, images)
        self._steps.past, self._episodes.book = header.past, header.book
        self.displacement, self.displacement_from = displacement, header.displacement_from
        self.skipped = self._skipped()
