"""What can be wrong with a volume: each sign, with its cause, its size and its sentence."""

import msgspec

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
    size, unit = _duration(n_volumes, rate_hz)
    sentence = (
        f"Dropouts on the images: {_figure(size)} {unit} lost, blank or repeated. Check the "
        "scanner's reconstruction and export, and the load on the computer that records."
    )
    return Finding("dropped", "dropouts", size, unit, sentence, first=1 - n_volumes)


def dark_slices(slices: list[int], n_volumes: int, rate_hz: float | None) -> Finding:
    size, unit = _duration(n_volumes, rate_hz)
    which = listed([f"slice {place}" for place in slices])
    sentence = (
        f"The signal of {which} dropped out for {_figure(size)} {unit}. A jerk of the head can do "
        "that. If it comes again, check the coil and the scanner's transmitter."
    )
    return Finding("slices", "dropouts", size, unit, sentence, first=1 - n_volumes)


def only_noise(likeness: float, first: int) -> Finding:
    share = 100 * (1 - max(likeness, 0))
    sentence = (
        f"The images show no anatomy: {share:.0f}% of their variance is noise. Check that the coil "
        "is plugged in, and that these are not scans without excitation."
    )
    return Finding("empty", "no_signal", share, "%", sentence, first=first)


def signal_gone(left: float) -> Finding:
    share = 100 * (1 - max(left, 0))
    sentence = (
        f"The images lost {share:.0f}% of their signal. Check that the coil is plugged in, and "
        "that these are not scans without excitation."
    )
    return Finding("empty", "no_signal", share, "%", sentence)


def constant(share: float, where: str, n_volumes: int) -> Finding:
    sentence = (
        f"{share:.0%} of the voxels in {where} never change, so they hold no signal. Check whether "
        "a mask was applied the wrong way round, or the values are clipped."
    )
    return Finding("constant", "no_signal", 100 * share, "%", sentence, first=1 - n_volumes)


def dimmed(share: float) -> Finding:
    sentence = (
        f"{share:.0%} of the head has lost signal, and no movement explains it. "
        "Check the coil's elements and plugs, the shim, and the receiver's gain."
    )
    return Finding("signal lost", "other", 100 * share, "%", sentence)


def brightened(left: float) -> Finding:
    excess = 100 * (left - 1)
    sentence = (
        f"The head is {_figure(excess)}% brighter than it was. Check the receiver's gain, and the "
        "scaling of the images."
    )
    return Finding("brightness", "other", excess, "%", sentence)


def unsettled(ratio: float, n_volumes: int, stop: int) -> Finding:
    """`ratio` is the first volume's brightness over the latest's, which is `n_volumes` later."""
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
    sentence = (
        f"Stripes across slice {place}, {_figure(times)} times as strong as the noise. Look for "
        "sparks: loose metal, a faulty coil cable, or dry air."
    )
    return Finding("stripes", "stripes", times, "times", sentence)


def moved(size: float, unit: str, *, is_fault: bool, is_sequel: bool = False) -> Finding:
    sentence = f"The head moved by {_figure(size)} {unit}."
    return Finding(MOVEMENT, "motion", size, unit, sentence, is_fault, is_sequel=is_sequel)


def seems_moved(times: float, *, is_fault: bool) -> Finding:
    """For voxels whose neighbours are not known."""
    sentence = f"The image changed {_figure(times)} times as much as usual, as when the head moves."
    return Finding(MOVEMENT, "motion", times, "times", sentence, is_fault)


def jumped(times: float, *, is_fault: bool) -> Finding:
    sentence = (
        f"The image changed {_figure(times)} times as much as usual (DVARS). The head may have "
        "moved in a way that is not measured, or the scanner is unsteady."
    )
    return Finding(JUMP, "other", times, "times", sentence, is_fault)
