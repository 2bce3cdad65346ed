"""What can be wrong with a volume, and how such findings join into marks and faults."""

import msgspec

from streamcpd.faults.fault import Event, Fault
from streamcpd.faults.rig import Rig
from streamcpd.faults.spans import MOST_SPANS, bounded
from streamcpd.text.sentences import listed


class Finding(msgspec.Struct, frozen=True):
    """The findings of one `sign` are followed together. Several signs may share a cause.
    For the cause "other", the sign is told as the `measure`.

    is_fault: False if it is only marked, unless it comes so often that the run is being lost.
    first, stop: the volumes that it spoils, counted from the one in which it is found.
    is_sequel: it only prolongs what is open, and so needs no floor of its own.
    """

    sign: str
    cause: str
    size: float
    unit: str
    sentence: str
    is_fault: bool = True
    first: int = 0
    stop: int = 1
    is_sequel: bool = False


MOVEMENT, JUMP, UNSETTLED = "movement", "DVARS", "steady state"


def _figure(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _duration(n_volumes: int, rate_hz: float | None) -> tuple[float, str]:
    return (n_volumes / rate_hz, "s") if rate_hz else (float(n_volumes), "samples")


def dropped(n_volumes: int, rate_hz: float | None) -> Finding:
    """Describe `n_volumes` that were lost, blank or repeated."""
    size, unit = _duration(n_volumes, rate_hz)
    sentence = (
        f"Dropouts on the images: {_figure(size)} {unit} lost, blank or repeated. Check the "
        "scanner's reconstruction and export, and the load on the computer that records."
    )
    return Finding("dropped", "dropouts", size, unit, sentence, first=1 - n_volumes)


def dark_slices(slices: list[int], n_volumes: int, rate_hz: float | None) -> Finding:
    """Describe `slices` whose signal dropped out for `n_volumes`."""
    size, unit = _duration(n_volumes, rate_hz)
    which = listed([f"slice {place}" for place in slices])
    sentence = (
        f"The signal of {which} dropped out for {_figure(size)} {unit}. A jerk of the head can do "
        "that. If it comes again, check the coil and the scanner's transmitter."
    )
    return Finding("slices", "dropouts", size, unit, sentence, first=1 - n_volumes)


def only_noise(likeness: float, first: int) -> Finding:
    """Describe images of noise. `likeness` is the share of their variance that is anatomy."""
    share = 100 * (1 - max(likeness, 0))
    sentence = (
        f"The images show no anatomy: {share:.0f}% of their variance is noise. Check that the coil "
        "is plugged in, and that these are not scans without excitation."
    )
    return Finding("empty", "no_signal", share, "%", sentence, first=first)


def signal_gone(left: float) -> Finding:
    """Describe empty images. `left` is the share of their signal that remains."""
    share = 100 * (1 - max(left, 0))
    sentence = (
        f"The images lost {share:.0f}% of their signal. Check that the coil is plugged in, and "
        "that these are not scans without excitation."
    )
    return Finding("empty", "no_signal", share, "%", sentence)


def constant(share: float, where: str, n_volumes: int) -> Finding:
    """Describe a `share` of the voxels, from 0 to 1, that never change."""
    sentence = (
        f"{share:.0%} of the voxels in {where} never change, so they hold no signal. Check whether "
        "a mask was applied the wrong way round, or the values are clipped."
    )
    return Finding("constant", "no_signal", 100 * share, "%", sentence, first=1 - n_volumes)


def dimmed(share: float) -> Finding:
    """Describe a `share` of the head, from 0 to 1, that has lost signal."""
    sentence = (
        f"{share:.0%} of the head has lost signal, and no movement explains it. "
        "Check the coil's elements and plugs, the shim, and the receiver's gain."
    )
    return Finding("signal lost", "other", 100 * share, "%", sentence)


def brightened(left: float) -> Finding:
    """Describe a head that is `left` times as bright as it was."""
    excess = 100 * (left - 1)
    sentence = (
        f"The head is {_figure(excess)}% brighter than it was. Check the receiver's gain, and the "
        "scaling of the images."
    )
    return Finding("brightness", "other", excess, "%", sentence)


def unsettled(ratio: float, n_volumes: int, stop: int) -> Finding:
    """Describe first volumes that had not reached the steady state.

    `ratio` is the first volume's brightness over the latest's, which is `n_volumes` later.
    """
    excess = 100 * abs(ratio - 1)
    which = "volume is" if n_volumes + stop == 1 else f"{n_volumes + stop} volumes are up to"
    if ratio > 1:
        how = "brighter than the rest, as dummy scans are before the steady state"
    else:
        how = "darker than the rest"
    sentence = f"The first {which} {_figure(excess)}% {how}."
    return Finding(
        UNSETTLED, "other", excess, "%", sentence, is_fault=False, first=-n_volumes, stop=stop
    )


def striped(times: float, place: int) -> Finding:
    """Describe stripes in the slice at `place`, `times` as strong as the noise."""
    sentence = (
        f"Stripes across slice {place}, {_figure(times)} times as strong as the noise. Look for "
        "sparks: loose metal, a faulty coil cable, or dry air."
    )
    return Finding("stripes", "stripes", times, "times", sentence)


def moved(size: float, unit: str, *, is_fault: bool, is_sequel: bool = False) -> Finding:
    """Describe a framewise displacement of `size`, in millimetres or voxels."""
    sentence = f"The head moved by {_figure(size)} {unit}."
    return Finding(MOVEMENT, "motion", size, unit, sentence, is_fault, is_sequel=is_sequel)


def seems_moved(times: float, *, is_fault: bool) -> Finding:
    """Describe a movement in voxels whose neighbours are not known."""
    sentence = f"The image changed {_figure(times)} times as much as usual, as when the head moves."
    return Finding(MOVEMENT, "motion", times, "times", sentence, is_fault)


def jumped(times: float, *, is_fault: bool) -> Finding:
    """Describe a change between volumes (DVARS) that is `times` the usual one."""
    sentence = (
        f"The image changed {_figure(times)} times as much as usual (DVARS). The head may have "
        "moved in a way that is not measured, or the scanner is unsteady."
    )
    return Finding(JUMP, "other", times, "times", sentence, is_fault)


# Joins the findings of single volumes into marks and faults.

_RECENT_SECONDS = 60  # longer than a block of most tasks, with which movements come back
_USUAL_RATE_HZ = 0.5
_FEWEST_RECENT, _MOST_RECENT = 10, 600  # volumes, for a share to mean much and to cost little
_LOST_SHARE = 0.3  # studies leave out a run if they must censor from a fifth to half of it


class Episode(msgspec.Struct):
    """An open mark or fault. `found` is the last volume with a finding, and `grave` the last with
    one that amounts to a fault, or None for a mark. `number` is 0 until it is told."""

    worst: Finding
    spans: list[tuple[int, int]]
    found: int
    grave: int | None = None
    number: int = 0
    detected: int = 0
    is_losing: bool = False
    still_share: float | None = None


class Book(msgspec.Struct):
    """`open` and `recent` are by sign. `recent` has the latest volumes that were marked.
    `on_start` is the sentence of the latest mark for dummy scans."""

    open: dict[str, Episode] = {}
    recent: dict[str, list[int]] = {}
    n_volumes: int = 0
    n_moved: int = 0
    on_start: str | None = None


class Episodes:
    """A mark is an unbroken run of volumes. A fault lasts until a minute has passed without it."""

    def __init__(self, rig: Rig) -> None:
        self._n_voxels, self.book, self.n_faults = rig.n_channels, Book(), 0
        window = round(min(_RECENT_SECONDS * (rig.rate_hz or _USUAL_RATE_HZ), _MOST_RECENT))
        self._window = max(window, _FEWEST_RECENT)

    def add(self, finding: Finding, at: int) -> list[Event]:
        """It was found in volume `at`. Gives the start of a fault, if this is one."""
        book, span = self.book, (max(at + finding.first, 0), at + finding.stop)
        episode = book.open.setdefault(finding.sign, Episode(finding, [span], at))
        _join(episode.spans, span)
        episode.found = at
        if finding.size > episode.worst.size:
            episode.worst = finding
        if finding.sign == UNSETTLED:
            book.on_start = finding.sentence
        if finding.sign == MOVEMENT:
            book.n_moved += 1
            episode.still_share = 1 - book.n_moved / book.n_volumes
        is_losing = finding.sign in (MOVEMENT, JUMP) and self._is_losing(finding.sign, at)
        episode.is_losing |= is_losing
        if not (finding.is_fault or is_losing):
            return []
        episode.grave = at
        if episode.number:
            return []
        self._number(episode, at + 1)
        return [self._event(episode, None)]

    def end_those_over(self, at: int) -> list[Event]:
        """Once the findings of volume `at` are added."""
        events = []
        for sign, episode in list(self.book.open.items()):
            is_due = episode.grave is None or at - episode.grave >= self._window
            if is_due and episode.found < at:
                events.append(self._ended(sign, at + 1))
        return events

    def finish(self, position: int) -> list[Event]:
        """Only a fault that spoils the last volume is left without a stop."""
        events = []
        for sign, episode in list(self.book.open.items()):
            if episode.grave is not None and episode.spans[-1][1] >= position:
                events.append(self._event(self.book.open.pop(sign), None))
            else:
                events.append(self._ended(sign, position))
        return events

    def open_faults(self) -> list[Event]:
        return [self._event(each, None) for each in self.book.open.values() if each.number]

    def _is_losing(self, sign: str, at: int) -> bool:
        recent = [each for each in self.book.recent.get(sign, []) if each > at - self._window]
        self.book.recent[sign] = [*recent, at]
        return len(recent) + 1 >= _LOST_SHARE * self._window

    def _number(self, episode: Episode, position: int) -> None:
        self.n_faults += 1
        episode.number, episode.detected = self.n_faults, position

    def _ended(self, sign: str, position: int) -> Event:
        episode = self.book.open.pop(sign)
        if not episode.number:
            self._number(episode, position)
        return self._event(episode, episode.spans[-1][1])

    def _event(self, episode: Episode, stop: int | None) -> Event:
        is_fault = episode.grave is not None
        fault = Fault(
            cause=episode.worst.cause,
            channels=range(self._n_voxels),
            channel_names=None,
            whole_rig=True,
            start_sample=episode.spans[0][0],
            stop_sample=stop,
            detected_sample=episode.detected,
            size=episode.worst.size,
            unit=episode.worst.unit,
            summary=_summary(episode),
            still_share=episode.still_share,
            measure=episode.worst.sign if episode.worst.cause == "other" else None,
            is_fault=is_fault,
            spans=list(episode.spans) if is_fault else [],
        )
        return Event(episode.number, fault, None)


def _summary(episode: Episode) -> str:
    sentences = [episode.worst.sentence]
    if episode.is_losing:
        sentences.append(
            f"The run is being lost: {_LOST_SHARE:.0%} or more of the recent volumes are spoilt."
        )
    if episode.still_share is not None and episode.grave is not None:
        sentences.append(f"{episode.still_share:.0%} of the volumes so far are still.")
        sentences.append("Check the subject, and the padding.")
    return " ".join(sentences)


def _join(spans: list[tuple[int, int]], span: tuple[int, int]) -> None:
    start, stop = span
    while spans and start <= spans[-1][1]:
        earlier = spans.pop()
        start, stop = min(start, earlier[0]), max(stop, earlier[1])
    spans.append((start, stop))
    if len(spans) > MOST_SPANS:  # a fault may stay open for months
        spans[:] = [(int(start), int(stop)) for start, stop in bounded(spans, MOST_SPANS // 2)]
