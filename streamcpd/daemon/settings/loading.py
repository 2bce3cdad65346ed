"""Reads a TOML file and the flags into a Config, with errors that name the key."""

import difflib
import os
import re
import tomllib
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args, get_type_hints

import msgspec
from msgspec.structs import replace

from streamcpd.daemon.settings import schema
from streamcpd.daemon.settings.kinds import KINDS
from streamcpd.daemon.settings.schema import Config, InputConfig, Security, StreamConfig
from streamcpd.errors import InputError
from streamcpd.faults.causes import Floors
from streamcpd.features.settings import Features
from streamcpd.formats.files.decoding import decoded
from streamcpd.wire.protocol import check_stream_name

T = TypeVar("T", bound=msgspec.Struct)
Toml = dict[str, Any]

_LONGEST_FILE, _LONGEST_LINE = 1 << 24, 1000
_SUBTABLES: dict[str, type[msgspec.Struct]] = {
    "features": Features,
    "floors": Floors,
    "limits": schema.Limits,
    "retention": schema.Retention,
    "log": schema.Logging,
    "security": Security,
    "notify": schema.NotifyConfig,
}
# tomllib says only where it stopped. What a line that is not TOML may look like,
# and what would mend it. The first that fits is told.
_SLIPS = {
    r"=[^\"#]*[\u2018\u2019\u201c\u201d]": 'write plain quotes, as in "text", and not curly ones',
    r"= *(True|False|TRUE|FALSE|yes|no)\b": "write true or false, in lower case",
    r"= *\d+(,\d+)+": "write a number without commas, as in 1000 or 0.5",
    r'= *"[^"]*\\': "put text with a backslash in 'single quotes'",
    r"^[^\"'#]*= *([^\s\d\"'\[{+-]|[\d.]+ ?[A-Za-z:])": "write a plain number, or text in quotes",
}


@dataclass(frozen=True)
class Flags:
    """What the command line lays over the file. None is a flag that was not given."""

    input: str | None = None
    publish: str | None = None
    http: str | None = None
    state_dir: Path | None = None
    log_format: str | None = None
    window: int | None = None
    hop: int | None = None
    arl: float | None = None
    engine: str | None = None
    rigs: tuple[Toml, ...] = ()  # further inputs, as their tables


def load_config(path: Path | None, flags: Flags | None = None) -> Config:
    """Raises InputError. Paths in the file count from the file's own directory."""
    flags = flags or Flags()
    try:
        document = {} if path is None else _with_whole_numbers(_read(path))
        return _build(document, flags, Path() if path is None else path.parent)
    except RecursionError:
        raise InputError(f"{path}: its tables or lists are nested too deeply") from None
    except InputError as error:
        setting = re.fullmatch(r"defaults: ((window|hop|arl|engine) must .*)", str(error))
        if setting and getattr(flags, setting[2]) is not None:
            raise InputError(f"--{setting[1]}") from None
        raise InputError(f"{path}: {error}" if path else str(error)) from None


def _read(path: Path) -> Toml:
    text = ""
    try:
        with path.open("rb") as raw:
            content = raw.read(_LONGEST_FILE + 1)
        if len(content) <= _LONGEST_FILE:
            text = decoded(content)
            return tomllib.loads(text)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    except UnicodeError as error:
        raise InputError(f"not valid TOML: {error}; save it as UTF-8") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}{_remedy(text, str(error))}") from None
    raise InputError(f"it is over {_LONGEST_FILE:,} bytes long, so it can hardly be a config")


def _remedy(text: str, error: str) -> str:
    """It never quotes the line, which may hold a secret."""
    if not (place := re.search(r"at line (\d+)", error)) or "Cannot" in error:
        return ""
    line = text.split("\n")[int(place[1]) - 1][:_LONGEST_LINE]
    for character in line.partition("#")[0]:
        if unicodedata.category(character) in ("Zs", "Cf") and character != " ":
            name = unicodedata.name(character, "invisible character").lower()
            return f"; the line has a {name} (U+{ord(character):04X}), so type it again"
    return next((f"; {remedy}" for slip, remedy in _SLIPS.items() if re.search(slip, line)), "")


def _with_whole_numbers(value: Any) -> Any:
    """TOML reads 4e9 as a float. A key that takes floats takes whole numbers too."""
    if isinstance(value, dict):
        return {key: _with_whole_numbers(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_with_whole_numbers, value))
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole else value


def _build(document: Toml, flags: Flags, directory: Path) -> Config:
    monitor_flags = _given(window=flags.window, hop=flags.hop, arl=flags.arl, engine=flags.engine)
    defaults = _table(document.pop("defaults", {}), "defaults")
    has_default_input = flags.input is not None or not flags.rigs
    inputs = _inputs(document.pop("inputs", [{}] if has_default_input else []), flags.input)
    inputs += tuple(map(_flagged_input, flags.rigs))
    has_kinds = bool(flags.rigs) or any(isinstance(s, schema.FindingInputConfig) for s in inputs)
    kinds = _kinds(_table(document.pop("kinds", {}), "kinds"), defaults, has_all=has_kinds)
    parts = {
        "defaults": _convert(defaults | monitor_flags, StreamConfig, "defaults"),
        "kinds": {
            kind: _convert(table | monitor_flags, StreamConfig, f"kinds.{kind}")
            for kind, table in kinds.items()
        },
        "streams": {
            name: _stream(name, table, kinds.get(schema.kind_of(name), defaults), monitor_flags)
            for name, table in _table(document.pop("streams", {}), "streams").items()
        },
        "inputs": inputs,
    }
    if isinstance(document.get("notify"), dict):
        raise InputError("notify: write each receiver as [[notify]], with double brackets")
    document["log"] = _table(document.get("log", {}), "log") | _given(format=flags.log_format)
    document |= _given(publish=flags.publish, http=flags.http)
    config = replace(_convert(document, Config, ""), **parts)
    _check_together(config)

    def resolve(file: str) -> str:
        return str((directory / os.path.expanduser(file)).absolute())

    placed = (
        replace(each, path=resolve(each.path))
        if isinstance(each, schema.FolderInputConfig)
        else each
        for each in config.inputs
    )

    def with_path(stream: StreamConfig) -> StreamConfig:
        file = stream.expected_states
        return stream if file is None else replace(stream, expected_states=resolve(file))

    config = replace(
        config,
        inputs=tuple(placed),
        defaults=with_path(config.defaults),
        kinds={kind: with_path(each) for kind, each in config.kinds.items()},
        streams={name: with_path(each) for name, each in config.streams.items()},
    )
    if flags.state_dir is not None:
        config = replace(config, state_dir=str(flags.state_dir.absolute()))
    elif config.state_dir is not None:
        config = replace(config, state_dir=resolve(config.state_dir))
    if keys := config.security:
        keys = Security(key=resolve(keys.key), clients=tuple(map(resolve, keys.clients)))
        config = replace(config, security=keys)
    return config


def _check_together(config: Config) -> None:
    if not config.inputs:
        raise InputError("inputs: is empty; leave it out for the default input")
    endpoints = [config.publish, *(source.label for source in config.inputs)]
    for endpoint in endpoints:
        if endpoints.count(endpoint) > 1:
            raise InputError(f"inputs: the endpoint {endpoint} is used twice")
    prefixes = [s.prefix for s in config.inputs if isinstance(s, schema.FindingInputConfig)]
    if len(set(prefixes)) < len(prefixes):
        raise InputError("inputs: two could find streams of one name; give each its own stream")
    names, urls = config.notify_names, [target.url for target in config.notify]
    if len(set(names)) < len(names):
        raise InputError("notify: two have the same name")
    if len(set(urls)) < len(urls):
        raise InputError("notify: two have the same url")
    if len(config.listed_streams) > config.limits.streams:
        raise InputError(f"limits.streams: is below the {len(config.listed_streams)} listed")


def _kinds(tables: Toml, defaults: Toml, *, has_all: bool) -> dict[str, Toml]:
    if unknown := sorted(set(tables) - set(KINDS)):
        raise InputError(f"kinds.{unknown[0]}: unknown kind; the kinds are {', '.join(KINDS)}")
    return {
        kind: own | defaults | _table(tables.get(kind, {}), f"kinds.{kind}")
        for kind, own in KINDS.items()
        if has_all or kind in tables
    }


def _flagged_input(table: Toml) -> InputConfig:
    return _convert(table, schema.FORMATS[table["format"]], f"the {table['format']} input")


def _stream(name: str, table: Any, defaults: Toml, flags: Toml) -> StreamConfig:
    try:
        check_stream_name(name)
    except ValueError as error:
        raise InputError(f"streams: {error}") from None
    key = f"streams.{name}"
    for inner, value in _table(table, key).items():
        if isinstance(value, dict) and not difflib.get_close_matches(inner, _SUBTABLES):
            raise InputError(
                f'{key}.{inner}: a name with a dot needs quotes: [streams."{name}.{inner}"]'
            )
    return _convert(defaults | _table(table, key) | flags, StreamConfig, key)


def _inputs(tables: Any, endpoint: str | None) -> tuple[InputConfig, ...]:
    if not isinstance(tables, list):
        raise InputError("inputs: write each input as [[inputs]], with double brackets")
    if endpoint is not None and len(tables) > 1:
        raise InputError("inputs: there are several, so --input is ambiguous")
    inputs = []
    for number, table in enumerate(tables):
        key = f"inputs[{number}]"
        name = _table(table, key).get("format", "array")
        if not isinstance(name, str) or name not in schema.FORMATS:
            raise InputError(f"{key}.format: must be one of {', '.join(schema.FORMATS)}")
        if endpoint is not None and not issubclass(schema.FORMATS[name], schema.ZmqInputConfig):
            what = "an LSL" if name == "lsl" else f"a {name}"
            raise InputError(f"{key}: {what} input has no endpoint for --input to set")
        inputs.append(_convert(table | _given(endpoint=endpoint), schema.FORMATS[name], key))
    return tuple(inputs)


def _given(**flags: Any) -> Toml:
    return {key: value for key, value in flags.items() if value is not None}


def _table(value: Any, key: str) -> Toml:
    if not isinstance(value, dict):
        example = "streams.NAME" if key == "streams" else key
        raise InputError(f"{key}: must be a table, such as [{example}], in single brackets")
    return value


def _convert(table: Toml, kind: type[T], key: str) -> T:
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        problem, _, inner = str(error).partition(" - at `$.")
        inner = inner.removesuffix("`")
        if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem):
            problem = "unknown key" + _suggestion(unknown[1], _subtable(inner, kind))
            inner = f"{inner}.{unknown[1]}"
        elif problem.startswith("Invalid enum value"):
            problem = problem.replace("Invalid enum value", "it cannot be", 1)
            problem += f"; the choices are {', '.join(_choices(kind, inner))}"
        where = ".".join(filter(None, [key, inner.lstrip(".")]))
        raise InputError(f"{where}: {problem}" if where else problem) from None


def _subtable(key: str, otherwise: type[msgspec.Struct]) -> type[msgspec.Struct]:
    return _SUBTABLES.get(key.partition("[")[0], otherwise)


def _choices(kind: type[msgspec.Struct], dotted_key: str) -> list[str]:
    table, _, key = dotted_key.rpartition(".")
    hint = get_type_hints(_subtable(table, kind))[key.partition("[")[0]]

    def words(of: Any) -> list[str]:
        return [of] if isinstance(of, str) else [w for part in get_args(of) for w in words(part)]

    return words(hint)


def _suggestion(key: str, kind: type[msgspec.Struct]) -> str:
    if key in Config.__struct_fields__ and key not in ("streams", "inputs", "kinds"):
        return "; it belongs at the top of the file, before the first table"
    if key in Features.__struct_fields__:
        return f"; it belongs under features, as in features = {{ {key} = ... }}"
    if close := difflib.get_close_matches(key, kind.__struct_fields__, n=1, cutoff=0.7):
        return f"; did you mean {close[0]}?"
    if key in StreamConfig.__struct_fields__:
        return "; it belongs under [defaults] or [streams.NAME]"
    for table, its in _SUBTABLES.items():
        if key in its.__struct_fields__ and table in Config.__struct_fields__:
            return f"; it belongs under {'[[notify]]' if table == 'notify' else f'[{table}]'}"
    return "; the keys here are " + ", ".join(kind.__struct_fields__)
