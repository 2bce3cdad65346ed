"""`streamcpd calibrate`: settings for the daemon from a baseline recording."""

from pathlib import Path
from typing import Annotated

import typer

from streamcpd.cli.files.output import Output, OutputFlag
from streamcpd.cli.options import FeatureFlags, ReadingFlags, expand_options
from streamcpd.cli.terminal import notes_before_errors, progress_bar
from streamcpd.errors import InputError


@expand_options(FeatureFlags, ReadingFlags)
def command(
    file: Annotated[Path, typer.Argument(help="A recording in which nothing of note happens.")],
    *,
    arl: Annotated[
        float | None,
        typer.Option(metavar="N", help="Records between false alarms; a million if not given."),
    ] = None,
    false_alarm_every: Annotated[
        str | None, typer.Option(metavar="TIME", help="In place of --arl: as 90s, 30min, 8h or 7d.")
    ] = None,
    window: Annotated[int | None, typer.Option(metavar="N", help="Records per window.")] = None,
    hop: Annotated[int | None, typer.Option(metavar="N", help="Records between tests.")] = None,
    k: Annotated[int, typer.Option("--k", "-k", metavar="N", help="Neighbours per record.")] = 5,
    metric: Annotated[str, typer.Option(metavar="NAME", help="euclidean or cosine.")] = "euclidean",
    seed: Annotated[int, typer.Option(metavar="N", help="Breaks ties.")] = 0,
    scans: Annotated[str, typer.Option(metavar="NAME", help="auto, keen or none.")] = "auto",
    states: Annotated[
        Path | None,
        typer.Option(metavar="OUT", help="Learn its states as expected ones, into this new file."),
    ] = None,
    output: OutputFlag = None,
    features: FeatureFlags,
    reading: ReadingFlags,
) -> None:
    """Print the config that gives a wanted false-alarm rate on recordings like FILE."""
    preparation = features.preparation(reading)
    from streamcpd.batch.calibrating import (
        check_states_file,
        config_text,
        table_name,
        tune,
        write_states,
    )
    from streamcpd.text.words import parse_duration

    if arl is not None and false_alarm_every is not None:
        raise InputError("give --arl or --false-alarm-every, not both")
    seconds = None if false_alarm_every is None else parse_duration(false_alarm_every)
    table = table_name(features.stream)
    options = {"arl": arl, "window": window, "hop": hop, "k": k, "metric": metric, "seed": seed}
    options |= {"scans": scans, "learn_states": states is not None}
    if states is not None:
        check_states_file(states)
    results = Output(output, [file, features.config, states])
    given = {key: value for key, value in options.items() if value is not None}
    with notes_before_errors(), progress_bar() as show:
        tuning = tune(file, preparation, given, seconds, show)
    if states is not None:
        write_states(tuning, states)
    with results:
        results.write(config_text(tuning, table, states))
