"""The options and the progress bar that the commands which read files have in common."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcpd.basics.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from streamcpd.batch.jobs import Preparation
    from streamcpd.daemon.settings.schema import StreamConfig
    from streamcpd.features import Features
    from streamcpd.formats.files import Recording


def _reading(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading files")


def _feature(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Features")


Rate = Annotated[
    float | None,
    _reading(
        "--rate",
        "HZ",
        "Samples per second, in place of the file's. For spike times, bins per second; "
        "for EDF, the rate of the signals to read.",
    ),
]
Dataset = Annotated[
    str | None,
    _reading("--dataset", "NAME", "The array of an .npz, or the stream of an Open Ephys folder."),
]
Columns = Annotated[
    str | None, _reading("--columns", "LIST", "Text tables: read just these columns, as a,b,c.")
]
Header = Annotated[
    bool | None,
    _reading("--header/--no-header", None, "Text tables: whether the first row holds names."),
]
Decimal = Annotated[
    str | None, _reading("--decimal", "MARK", "Text tables: the decimal mark, '.' or ','.")
]
Encoding = Annotated[
    str | None, _reading("--encoding", "NAME", "Text tables: the encoding, such as cp1251.")
]

Config = Annotated[
    Path | None, _feature("--config", "FILE", "Take a stream's features from this config.")
]
Stream = Annotated[str | None, _feature("--stream", "NAME", "The stream of the config.")]
Channels = Annotated[
    str | None, _feature("--channels", "LIST", "Numbers, names or ranges, as 0-95,Cz.")
]
Exclude = Annotated[str | None, _feature("--exclude", "LIST", "Channels to leave out.")]
Missing = Annotated[
    str | None, _feature("--missing", "hold|drop", "Hold the last good value, or drop the row.")
]
Bin = Annotated[int | None, _feature("--bin", "N", "Samples per record.")]
BinSeconds = Annotated[float | None, _feature("--bin-seconds", "S", "Seconds per record.")]
Reduce = Annotated[
    str | None,
    _feature("--reduce", "HOW", "What a bin becomes: mean, sum, rms, log_power or band_power."),
]
Bands = Annotated[str | None, _feature("--bands", "LIST", "For band_power, in Hz, as 4-8,8-13.")]
Transform = Annotated[str | None, _feature("--transform", "sqrt|log", "Tame large values.")]
Scale = Annotated[
    str | None,
    _feature("--scale", "robust", "Give every column the same weight, whatever its unit."),
]
Dead = Annotated[str | None, _feature("--dead", "keep|drop", "What becomes of constant columns.")]


def reader_options(*, columns: str | None = None, **others: Any) -> dict[str, Any]:
    """The reading flags as keywords for `open_recording`."""
    return {"columns": _split(columns), **others}


def preparation_from(flags: Mapping[str, Any]) -> "Preparation":
    """Gather the options above from a command's arguments, which bear their names."""
    from streamcpd.batch.jobs import Preparation
    from streamcpd.features import Features

    keys = ("dataset", "columns", "header", "decimal", "encoding")
    options = reader_options(rate_hz=flags["rate"], **{key: flags[key] for key in keys})
    if flags["config"] is None:
        return Preparation(reading=options, features=_features(Features(), flags))
    stream = _stream_config(flags["config"], flags["stream"])
    return Preparation(
        reading=options,
        features=_features(stream.features, flags),
        rate_hz=stream.rate_hz,
        channel_names=stream.channel_names,
    )


def _stream_config(path: Path, name: str | None) -> "StreamConfig":
    from streamcpd.daemon.settings.loading import load_config

    config = load_config(path)
    if not config.streams or name in config.streams:
        return config.stream(name or "")
    if name is None and len(config.streams) == 1:
        return next(iter(config.streams.values()))
    raise InputError(f"{path}: choose one of the streams {', '.join(config.streams)} with --stream")


def _features(base: "Features", flags: Mapping[str, Any]) -> "Features":
    """`base` with the feature flags that were given laid over it."""
    from msgspec.structs import asdict

    settings = asdict(base)
    given = {key: flags[key] for key in settings if flags.get(key) is not None}
    for key in given.keys() & {"channels", "exclude"}:
        given[key] = _split(given[key])
    if "bands" in given:
        try:
            given["bands"] = [list(map(float, b.split("-"))) for b in given["bands"].split(",")]
        except ValueError:
            raise InputError(f"--bands must look like 4-8,8-13, got {flags['bands']!r}") from None
        given.setdefault("reduce", "band_power")
    if given.keys() & {"bin", "bin_seconds"}:
        given = {"bin": 1, "bin_seconds": None} | given
    if "reduce" in given:
        given.setdefault("bands", ())
    try:
        return type(base)(**settings | given)
    except ValueError as error:
        raise InputError(str(error)) from error


def _split(text: str | None) -> list[str] | None:
    """Items between commas; one that holds a comma goes in double quotes."""
    import csv

    if text is None:
        return None
    cells = next(csv.reader([text.replace("\n", " ")], skipinitialspace=True), [])
    return [cell.strip() for cell in cells if cell.strip()]


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float | None], None]]:
    """Yield `show(what, fraction)`, which draws on stderr if that is a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        tasks: dict[str, Any] = {}

        def show(what: str, fraction: float | None) -> None:
            if what not in tasks:
                if tasks:
                    bar.remove_task(tasks.popitem()[1])
                tasks[what] = bar.add_task(what, total=None if fraction is None else 1)
            bar.update(tasks[what], completed=fraction)

        yield show


def blocks_with_progress(
    recording: "Recording", n_rows: int | None = None, what: str = "Reading"
) -> "Iterator[np.ndarray]":
    """`recording.blocks(n_rows)` under a progress bar."""
    with progress_bar() as show:
        yield from recording.blocks(n_rows, on_progress=lambda done: show(what, done))
