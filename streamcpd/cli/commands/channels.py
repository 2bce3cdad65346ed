"""`streamcpd channels`: list a recording's faulty channels."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamcpd.basics.errors import InputError
from streamcpd.basics.escaping import printable
from streamcpd.basics.options import spreads
from streamcpd.cli.reading import ReadingFlags


@spreads(ReadingFlags)
def command(
    file: Annotated[Path, Argument(help="A recording of raw samples.", readable=False)],
    *,
    preset: Annotated[
        str | None, Option(metavar="KIND", help="Its kind, such as spikes or sensors.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one object a line.")] = False,
    reading: ReadingFlags,
) -> None:
    """List the channels that are flat, railed, missing, noisy, bridged or full of hum."""
    from streamcpd.batch.channel_survey import survey
    from streamcpd.batch.output import tell
    from streamcpd.features import Features
    from streamcpd.formats.files import open_recording

    try:
        kind = Features(preset=preset).preset  # type: ignore[arg-type]
    except ValueError as error:
        raise InputError(f"--{error}") from None
    recording = open_recording(file, **reading.keywords())
    faults = survey(recording, kind)
    if not as_json:
        count = len({fault["channel"] for fault in faults})
        print(printable(f"{file}: {count} of {recording.n_channels} channels are faulty"))
    for fault in faults:
        since = (
            f"sample {fault['sample']}" if fault["seconds"] is None else f"{fault['seconds']:g} s"
        )
        name = fault["name"] or f"channel {fault['channel']}"
        line = f"  {name:12} {fault['fault']:8} from {since}, in {fault['share']:.0%} of the file"
        print(json.dumps(fault) if as_json else printable(line))
    for note in recording.notes:
        tell(f"{file}: note: {note}")
