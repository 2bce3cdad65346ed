"""`streamcpd channels`: list a recording's faulty channels."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamcpd.cli.options import expand_options
from streamcpd.cli.progress import progress_bar
from streamcpd.cli.reading import ReadingFlags
from streamcpd.errors import InputError
from streamcpd.text.words import percent, printable


@expand_options(ReadingFlags)
def command(
    file: Annotated[Path, Argument(help="A recording of raw samples.", readable=False)],
    *,
    preset: Annotated[
        str | None, Option(metavar="KIND", help="Its kind, such as spikes or sensors.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one object a line.")] = False,
    reading: ReadingFlags,
) -> None:
    """List the faults that `check` finds, channel by channel."""
    from streamcpd.batch.check_output import by_channel
    from streamcpd.batch.checking import check_file
    from streamcpd.batch.jobs import Preparation
    from streamcpd.batch.output import notes_before_errors, tell
    from streamcpd.features import Features

    try:
        features = Features(preset=preset)  # type: ignore[arg-type]
    except ValueError as error:
        raise InputError(f"--{error}") from None
    with notes_before_errors(), progress_bar() as show:
        how = Preparation(reading=reading.keywords(), features=features)
        checked = check_file(file, how, show, for_report=False)
    faults, overview = by_channel(checked), checked.overview
    if not overview.numbers:
        overview.notes.append("these are images, which `check` judges as a whole")
    if not as_json:
        faulty = {fault["channel"] for fault in faults}
        headline = f"{file}: {len(faulty)} of {len(overview.numbers)} channels are faulty"
        if unjudged := overview.unjudged_channels.keys() - faulty:
            headline += f", and {len(unjudged)} could not be judged"
        print(printable(headline))
    for fault in faults:
        since = (
            f"sample {fault['sample']}" if fault["seconds"] is None else f"{fault['seconds']:g} s"
        )
        name = fault["name"] or f"channel {fault['channel']}"
        share = percent(fault["share"])
        line = f"  {name:12} {fault['fault']:8} from {since}, in {share} of the file"
        print(json.dumps(fault) if as_json else printable(line))
    for note in overview.notes:
        tell(f"{file}: note: {note}")
