"""`streamcpd replay`: send a recording to a daemon."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from streamcpd.cli.options import Key, ReadingFlags, ServerKey, expand_options
from streamcpd.cli.terminal import notes_before_errors, progress_bar, tell
from streamcpd.errors import InputError, RunError

if TYPE_CHECKING:
    import numpy as np

    from streamcpd.formats.files import Recording

_CONNECT_SECONDS = 5
_STALL_SECONDS = 600
_MESSAGE_VALUES = 1 << 16
_PACED_MESSAGE_SECONDS = 0.02


@expand_options(ReadingFlags)
def command(
    file: Annotated[Path, Argument(help="A recording, of any kind that `detect` reads.")],
    *,
    to: Annotated[
        str, Option(metavar="ENDPOINT", help="The daemon's input.")
    ] = "tcp://127.0.0.1:5570",
    stream: Annotated[str, Option(metavar="NAME", help="The stream to send as.")] = "default",
    speed: Annotated[
        float | None,
        Option(
            metavar="X",
            help="Pace it like a rig, at X times real time.",
            show_default="as fast as the daemon tests, with nothing lost",
        ),
    ] = None,
    publish: Annotated[
        str | None,
        Option(
            metavar="ENDPOINT",
            help="The daemon's alarm socket, to learn the outcome from.",
            show_default="found on this host, or port 5571 beside 5570",
        ),
    ] = None,
    key: Key = None,
    server_key: ServerKey = None,
    reading: ReadingFlags,
) -> None:
    """Send a recording to a running daemon, as a rig would, and tell what became of it."""
    from streamcpd.cli.sending import Receipt, alarm_sockets, paced
    from streamcpd.client import Producer
    from streamcpd.formats.files import open_recording
    from streamcpd.formats.files.recording import summary_of

    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed must be above 0, not {speed}")
    with notes_before_errors():
        recording = open_recording(file, **reading.keywords())
    for note in summary_of(recording), *recording.notes:
        tell(f"{file}: {note}")

    n_rows = max(1, min(1024, _MESSAGE_VALUES // recording.n_channels))
    if speed is None:
        blocks = _blocks_with_progress(recording, n_rows)
    elif recording.rate_hz is None:
        raise InputError(f"{file} does not give its sample rate, which --speed needs; add --rate")
    else:
        pace = speed * recording.rate_hz
        n_rows = max(1, min(n_rows, int(pace * _PACED_MESSAGE_SECONDS)))
        blocks = paced(_blocks_with_progress(recording, n_rows), pace)

    producer = Producer(
        to,
        stream,
        rate_hz=recording.rate_hz,
        channel_names=recording.channel_names,
        channel_types=recording.montage.types,
        units=recording.montage.units,
        positions=recording.montage.places,
        voxel_mm=recording.montage.voxel_mm,
        serial_number=recording.montage.serial,
        patient=speed is None,
        timeout=_STALL_SECONDS,
        key=key,
        server_key=server_key,
    )
    sent = 0
    receipt: Receipt | None = None
    try:
        if not producer.connected(_CONNECT_SECONDS):
            raise RunError(
                f"no daemon at {to} accepted the connection; start one with `streamcpd run`, "
                "and give --key and --server-key if it is encrypted"
            )
        receipt = Receipt([publish] if publish else alarm_sockets(to), stream, key, server_key)
        if publish and not receipt.is_available:
            raise RunError(f"no daemon answers at --publish {publish}")
        for block in blocks:
            images = block.reshape(len(block), *recording.montage.shape or [-1])
            producer.send(images, seq=max(0, recording.sample_number(sent)))
            sent += len(block)
            if not producer.connected() or producer.connections > 1:
                raise RunError(f"the daemon at {to} went away, with {sent} samples sent")
            receipt.check_early()
        if not producer.close():
            raise RunError(f"the daemon at {to} did not take the last samples")
        tell(f"sent {sent} samples of {recording.n_channels} channels to {to}")
        if receipt.is_available:
            tell(receipt.outcome(sent))
        else:
            tell("whether they were tested is not known; give --publish to be told")
    except TimeoutError as error:
        raise RunError(f"{error}, with {sent} samples sent") from None
    finally:
        producer.close(flush=False)
        if receipt:
            receipt.close()


def _blocks_with_progress(recording: "Recording", n_rows: int) -> "Iterator[np.ndarray]":
    with progress_bar() as show:
        yield from recording.blocks(n_rows, on_progress=lambda done: show("Sending", done))
