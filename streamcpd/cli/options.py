"""Lists of flags that several commands share, each declared once as a class."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from typer import Option

from streamcpd.cli.terminal import progress_bar
from streamcpd.errors import InputError

if TYPE_CHECKING:
    from streamcpd.batch.jobs import Preparation
    from streamcpd.batch.workers import Workers
    from streamcpd.daemon.settings.schema import StreamConfig
    from streamcpd.features import Features

T = TypeVar("T")


def expand_options(*lists: type) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Callers give each field of these classes by itself, and the function gets them gathered.

    The fields take the place of the parameter that is annotated with their class. That is also
    what typer sees.
    """

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        inner = signature(function)
        parameters: list[Parameter] = []
        gathered: dict[str, tuple[type, list[str]]] = {}
        for own in inner.parameters.values():
            if own.annotation in lists:
                fields = signature(own.annotation).parameters
                gathered[own.name] = own.annotation, list(fields)
                parameters += [field.replace(kind=own.kind) for field in fields.values()]
            else:
                parameters.append(own)
        outer = inner.replace(parameters=parameters)

        @wraps(function)
        def gather(*positional: Any, **named: Any) -> T:
            try:
                given = outer.bind(*positional, **named).arguments
            except TypeError as error:
                raise TypeError(f"{function.__qualname__}() {error}") from None
            for name, (kind, keys) in gathered.items():
                given[name] = kind(**{key: given.pop(key) for key in keys if key in given})
            return function(**given)

        gather.__signature__ = outer  # type: ignore[attr-defined]
        gather.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return gather

    return decorate


def _reading(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading files")


def _feature(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Features")


def _many(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Many files", **more)


@dataclass(frozen=True)
class ManyFilesFlags:
    """Where the work on several files is done."""

    jobs: Annotated[int | None, _many("N", "Files at a time; one per core.", min=1)] = None
    scheduler: Annotated[str | None, _many("ADDRESS", "Use this Dask cluster.")] = None

    def __post_init__(self) -> None:
        if self.jobs and self.scheduler:
            raise InputError("--jobs is for local cores, so it does not go with --scheduler")

    def workers(self) -> "Workers":
        """Return the context in which the jobs run, under a progress bar."""
        from streamcpd.batch.workers import Workers

        return Workers(self.jobs, self.scheduler, progress_bar)


@dataclass(frozen=True)
class ReadingFlags:
    """How a file is read."""

    rate: Annotated[
        float | None,
        _reading(
            "--rate",
            "HZ",
            "Samples per second, in place of the file's. For spike times, bins per second; "
            "for EDF, the rate of the signals to read.",
        ),
    ] = None
    dataset: Annotated[
        str | None,
        _reading("--dataset", "NAME", "The array, stream, series or sheet, if there are several."),
    ] = None
    columns: Annotated[
        str | None, _reading("--columns", "LIST", "Read just these columns, as a,b,c.")
    ] = None
    header: Annotated[
        bool | None,
        _reading("--header/--no-header", None, "Text tables: whether the first row holds names."),
    ] = None
    decimal: Annotated[
        str | None, _reading("--decimal", "MARK", "Text tables: the decimal mark, '.' or ','.")
    ] = None
    encoding: Annotated[
        str | None, _reading("--encoding", "NAME", "Text tables: the encoding, such as cp1251.")
    ] = None
    transpose: Annotated[
        bool, _reading("--transpose", None, "Arrays and tables: each row is a channel.")
    ] = False
    start: Annotated[
        str | None, _reading("--start", "AT", "Begin here: in samples, or as 1.5s or 10min.")
    ] = None
    stop: Annotated[str | None, _reading("--stop", "AT", "End before this sample or time.")] = None
    keep_padding: Annotated[
        bool, _reading("--keep-padding", None, "Keep what looks like a writer's filler.")
    ] = False
    positions: Annotated[
        Path | None,
        _reading(
            "--positions",
            "FILE",
            "A table of where the channels lie, for the checks: across and along a probe in "
            "micrometres, or x, y and z on a head. Rows go by a name column, or in order.",
        ),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Return these flags as the keywords of `open_recording`."""
        given = asdict(self) | {"columns": _split(self.columns)}
        return {"rate_hz": given.pop("rate"), **given}


@dataclass(frozen=True)
class FeatureFlags:
    """How samples become records."""

    preset: Annotated[
        str | None,
        _feature(
            "--preset",
            "KIND",
            "Features that suit wideband, eeg, lfp, spikes, fmri or sensors recordings.",
        ),
    ] = None
    config: Annotated[
        Path | None, _feature("--config", "FILE", "Take a stream's features from this config.")
    ] = None
    stream: Annotated[str | None, _feature("--stream", "NAME", "The stream of the config.")] = None
    channels: Annotated[
        str | None, _feature("--channels", "LIST", "Numbers, names or ranges, as 0-95,Cz.")
    ] = None
    exclude: Annotated[str | None, _feature("--exclude", "LIST", "Channels to leave out.")] = None
    missing: Annotated[
        str | None, _feature("--missing", "hold|drop", "Hold the last good value, or drop the row.")
    ] = None
    filter: Annotated[
        str | None, _feature("--filter", "LOW-HIGH", "Keep these Hz, as 1-35, 1- or -35.")
    ] = None
    notch: Annotated[
        str | None, _feature("--notch", "LIST", "Take out these Hz, as 50 or 50,60; or none.")
    ] = None
    bin: Annotated[int | None, _feature("--bin", "N", "Samples per record.")] = None
    bin_seconds: Annotated[float | None, _feature("--bin-seconds", "S", "Seconds per record.")] = (
        None
    )
    reduce: Annotated[
        str | None,
        _feature("--reduce", "HOW", "What a bin becomes: mean, sum, rms, log_power or band_power."),
    ] = None
    bands: Annotated[
        str | None, _feature("--bands", "LIST", "For band_power, in Hz, as 4-8,8-13.")
    ] = None
    transform: Annotated[str | None, _feature("--transform", "sqrt|log", "Tame large values.")] = (
        None
    )
    scale: Annotated[
        str | None,
        _feature("--scale", "robust", "Give every column the same weight, whatever its unit."),
    ] = None
    dead: Annotated[
        str | None, _feature("--dead", "keep|drop", "What becomes of constant columns.")
    ] = None

    def refuse_idle_stream(self) -> None:
        """Raise InputError for a --stream without a --config."""
        if self.stream is not None and self.config is None:
            raise InputError("--stream names a stream of the config, so it needs --config")

    def preparation(self, reading: ReadingFlags) -> "Preparation":
        """Return the settings of the config's stream, if any, with the flags laid over them."""
        from streamcpd.batch.jobs import Preparation
        from streamcpd.features import Features

        if self.config is None:
            features = _features(Features(), asdict(self))
            return Preparation(reading=reading.keywords(), features=features)
        stream = _stream_config(self.config, self.stream)
        return Preparation(
            reading=reading.keywords(),
            features=_features(stream.features, asdict(self)),
            rate_hz=stream.rate_hz,
            channel_names=stream.channel_names,
            positions=stream.positions,
            floors=stream.floors,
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
    settings = {key: getattr(base, key) for key in base.__struct_fields__}
    given = {key: flags[key] for key in settings if flags.get(key) is not None}
    for key in given.keys() & {"channels", "exclude"}:
        given[key] = _split(given[key])
    if "bands" in given:
        try:
            given["bands"] = [list(map(float, b.split("-"))) for b in given["bands"].split(",")]
        except ValueError:
            raise InputError(f"--bands must look like 4-8,8-13, got {flags['bands']!r}") from None
        given.setdefault("reduce", "band_power")
    for key, mark, example in ("filter", "-", "1-35"), ("notch", ",", "50,60"):
        if key in given:
            parts = [] if given[key] == "none" else given[key].split(mark)
            try:
                given[key] = [float(part or 0) for part in parts]
            except ValueError:
                raise InputError(f"--{key} must look like {example}, got {flags[key]!r}") from None
    if given.keys() & {"bin", "bin_seconds"}:
        del settings["bin"], settings["bin_seconds"]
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


Key = Annotated[
    Path | None,
    Option(metavar="FILE", help="This client's .key_secret file, for an encrypted daemon."),
]
ServerKey = Annotated[Path | None, Option(metavar="FILE", help="The daemon's .key file.")]
