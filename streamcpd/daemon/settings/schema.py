"""The daemon's settings. docs/config.md describes each key."""

import ipaddress
import math
import re
import socket
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Annotated, ClassVar, Literal, get_args
from urllib.parse import urlsplit

from msgspec import Meta, Struct, field
from msgspec.structs import force_setattr

from streamcpd.detection.results import Seen
from streamcpd.detection.settings import MonitorSettings
from streamcpd.events import TroubleKind
from streamcpd.faults.causes import Floors
from streamcpd.features.settings import Features
from streamcpd.samples.montage import Positions, as_positions
from streamcpd.wire.decoders.falcon import FalconDecoder
from streamcpd.wire.decoders.native import DTYPES, ArrayDecoder, RawDecoder
from streamcpd.wire.decoders.openephys import BlockAssembler, OpenEphysDecoder, SpikeBinner
from streamcpd.wire.decoders.pyneal import PynealDecoder
from streamcpd.wire.decoders.records import RecordDecoder
from streamcpd.wire.protocol import (
    DEFAULT_STREAM,
    MAX_NAME_BYTES,
    Decoder,
    as_run_label,
    check_stream_name,
)

Count = Annotated[int, Meta(ge=1, lt=2**31)]
Bytes = Annotated[int, Meta(ge=1024, lt=2**50)]
Positive = Annotated[float, Meta(gt=0, le=1e12)]

# A state is judged at each test, and most returns are clear by 100 records.
_STATE_WAIT_SECONDS, _STATE_WAIT_RECORDS = 60.0, 100

_HOST_AND_PORT = re.compile(r"(?:\[([^\]]+)\]|([^\s:/]+)):([0-9]{1,5})")
_AUTHORITY = r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(:[0-9]{1,5})?"


def is_authority(text: str) -> bool:
    """Say whether the text is a bare host, with or without a port."""
    return re.fullmatch(_AUTHORITY, text) is not None


def split_address(address: str) -> tuple[str, int] | None:
    """The host and port in "HOST:PORT", or None if it is not of that form."""
    match = _HOST_AND_PORT.fullmatch(address)
    if match is None or not 0 < int(match[3]) < 65_536:
        return None
    return match[1] or match[2], int(match[3])


def is_loopback(address: str) -> bool:
    """Say whether only this machine can reach an address."""
    host, _ = split_address(address) or ("", 0)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def host_name(authority: str) -> str:
    """The name in "NAME" or "NAME:PORT", as it is compared."""
    is_ipv6 = authority.startswith("[")
    name = authority[1:].partition("]")[0] if is_ipv6 else authority.partition(":")[0]
    return name.lower().removesuffix(".")


def is_own_name(name: str) -> bool:
    """Whether a host's name can mean only the machine on which it is used."""
    return name.endswith(".localhost") or is_loopback(f"[{name}]:1")


def kind_of(stream: str) -> str:
    """Return the kind in which a stream's name ends, such as "ap" for "imec0.ap"."""
    return stream.rpartition(".")[2] if "." in stream else ""


def _check_endpoint(key: str, endpoint: str) -> None:
    transport, _, address = endpoint.partition("://")
    if not ((transport == "tcp" and split_address(address)) or (transport == "ipc" and address)):
        raise ValueError(f"{key} must look like tcp://HOST:PORT or ipc://PATH, got {endpoint!r}")


def _check_distinct(keys: str, names: Sequence[str]) -> None:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{repeated[0]!r} is named twice in {keys}")


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A TOML table that refuses keys it does not know."""


class InputConfig(Table, frozen=True, kw_only=True, tag_field="format"):
    """Each format is a subclass, listed in FORMATS, with defaults of its own."""

    stream: str = DEFAULT_STREAM
    reconnect_seconds: Positive = 60.0
    outage_seconds: Positive = 60.0

    def __post_init__(self) -> None:
        for name in self.streams:
            check_stream_name(name)

    @property
    def label(self) -> str:
        """Names the input in logs and metrics."""
        raise NotImplementedError

    @property
    def streams(self) -> list[str]:
        return [self.stream]

    @property
    def owner(self) -> str | None:
        """The stream that a message counts against if it cannot be read."""
        return self.streams[0]


class ZmqInputConfig(InputConfig, frozen=True, kw_only=True):
    endpoint: str = "tcp://127.0.0.1:5570"
    socket: Literal["pull", "sub", "pair"] = "pull"
    connect: bool = False
    topic: str = ""
    curve: bool = True
    high_water_mark: Count | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_endpoint("endpoint", self.endpoint)
        if self.topic and self.socket != "sub":
            raise ValueError('topic needs socket = "sub"')

    @property
    def label(self) -> str:
        return self.endpoint

    def decoder(self) -> Decoder:
        raise NotImplementedError


class ArrayInputConfig(ZmqInputConfig, frozen=True, kw_only=True, tag="array"):
    @property
    def owner(self) -> None:
        return None  # each message names its own

    def decoder(self) -> Decoder:
        return ArrayDecoder(self.stream)


class _PluginInputConfig(ZmqInputConfig, frozen=True, kw_only=True):
    """Open Ephys plugins bind a PUB socket, have no encryption, and must be heard in full."""

    socket: Literal["sub"] = "sub"
    connect: bool = True
    topic: Literal[""] = ""
    curve: bool = False


class OpenEphysInputConfig(_PluginInputConfig, frozen=True, kw_only=True, tag="open-ephys"):
    endpoint: str = "tcp://127.0.0.1:5556"
    high_water_mark: Count = 50_000  # 3 s of 384 channels; the plugin's own queue holds 60 ms
    heartbeat: bool = True
    continuous: bool = True
    spike_stream: str | None = None
    spike_bin: Annotated[int, Meta(ge=30, lt=2**31)] = 3000
    electrodes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spike_stream is None and (self.electrodes or not self.continuous):
            raise ValueError("spike_stream is needed with electrodes, or continuous = false")
        _check_distinct("stream and spike_stream", self.streams)
        _check_distinct("electrodes", self.electrodes)

    @property
    def streams(self) -> list[str]:
        names = [self.stream if self.continuous else None, self.spike_stream]
        return [name for name in names if name is not None]

    @property
    def heartbeat_endpoint(self) -> str | None:
        if not (self.heartbeat and self.connect and self.endpoint.startswith("tcp://")):
            return None
        host, _, port = self.endpoint.rpartition(":")
        return f"{host}:{int(port) + 1}"

    def decoder(self) -> OpenEphysDecoder:
        blocks = BlockAssembler(self.stream) if self.continuous else None
        spikes = None
        if self.spike_stream is not None:
            spikes = SpikeBinner(self.spike_stream, self.spike_bin, self.electrodes)
        return OpenEphysDecoder(self.streams[0], blocks, spikes)


class FalconInputConfig(_PluginInputConfig, frozen=True, kw_only=True, tag="falcon"):
    endpoint: str = "tcp://127.0.0.1:3335"
    high_water_mark: Count = 128  # 3 s, at a megabyte a message

    def decoder(self) -> Decoder:
        return FalconDecoder(self.stream)


class RawInputConfig(ZmqInputConfig, frozen=True, kw_only=True, tag="raw"):
    dtype: str
    width: Count
    layout: Literal["by_sample", "by_channel"] = "by_sample"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dtype not in DTYPES:
            raise ValueError(f"dtype must be numeric, such as float32 or >i2, not {self.dtype!r}")

    def decoder(self) -> Decoder:
        topic, by_channel = self.topic.encode(), self.layout == "by_channel"
        return RawDecoder(self.stream, topic, DTYPES[self.dtype], self.width, by_channel)


class JsonInputConfig(ZmqInputConfig, frozen=True, kw_only=True, tag="json"):
    encoding: ClassVar[Literal["json", "msgpack"]] = "json"
    fields: tuple[str, ...] = ()
    seq_field: str | None = None
    time_field: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        clocks = [field for field in (self.seq_field, self.time_field) if field is not None]
        if clocks and not self.fields:
            raise ValueError("fields is needed with seq_field or time_field")
        _check_distinct("fields, seq_field and time_field", [*self.fields, *clocks])

    def decoder(self) -> Decoder:
        fields = self.fields, self.seq_field, self.time_field
        return RecordDecoder(self.stream, self.topic.encode(), self.encoding, *fields)


class MsgpackInputConfig(JsonInputConfig, frozen=True, kw_only=True, tag="msgpack"):
    encoding: ClassVar[Literal["json", "msgpack"]] = "msgpack"


class PynealInputConfig(ZmqInputConfig, frozen=True, kw_only=True, tag="pyneal"):
    endpoint: str = "tcp://127.0.0.1:5555"
    socket: Literal["pair"] = "pair"
    curve: bool = False

    def decoder(self) -> Decoder:
        return PynealDecoder(self.stream)


class LslInputConfig(InputConfig, frozen=True, kw_only=True, tag="lsl"):
    name: str | None = None
    type: str | None = None
    source_id: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.wanted:
            raise ValueError("give the LSL stream's name, type or source_id")

    @property
    def wanted(self) -> dict[str, str]:
        given = {"name": self.name, "type": self.type, "source_id": self.source_id}
        return {key: value for key, value in given.items() if value is not None}

    @property
    def label(self) -> str:
        return "lsl:" + ",".join(f"{key}={value}" for key, value in self.wanted.items())


class FindingInputConfig(InputConfig, frozen=True, kw_only=True):
    """It finds its streams itself. A `stream` goes in front of their names."""

    only: Annotated[tuple[str, ...], Meta(min_length=1)] | None = None

    def __post_init__(self) -> None:
        check_stream_name(self.stream)
        if len(self.stream.encode()) > MAX_NAME_BYTES // 2:
            raise ValueError(
                f"stream is up to {MAX_NAME_BYTES // 2} bytes here, since it is a prefix"
            )

    @property
    def streams(self) -> list[str]:
        return []

    @property
    def owner(self) -> None:
        return None

    @property
    def prefix(self) -> str:
        return "" if self.stream == DEFAULT_STREAM else f"{self.stream}."

    def stream_name(self, source: str, kind: str) -> str:
        room = MAX_NAME_BYTES - len(f"{self.prefix}.{kind}".encode())
        short = (as_run_label(source) or "").encode()[-room:].decode(errors="ignore")
        return f"{self.prefix}{short}.{kind}"

    def wants(self, name: str) -> bool:
        """Auxiliary inputs carry stimuli and switches, so they have to be asked for."""
        if self.only is None:
            return not name.endswith(".aux")
        own = name.removeprefix(self.prefix)
        return any(fnmatchcase(each, pattern) for pattern in self.only for each in (name, own))


class SpikeGlxInputConfig(FindingInputConfig, frozen=True, kw_only=True, tag="spikeglx"):
    address: str = "127.0.0.1:4142"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.host_and_port[0]:
            raise ValueError(f"address must look like HOST or HOST:PORT, got {self.address!r}")

    @property
    def host_and_port(self) -> tuple[str, int]:
        return split_address(self.address) or split_address(f"{self.address}:4142") or ("", 0)

    @property
    def label(self) -> str:
        return f"spikeglx:{self.address}"


class FolderInputConfig(FindingInputConfig, frozen=True, kw_only=True, tag="folder"):
    path: Annotated[str, Meta(min_length=1)]
    outage_seconds: Positive = 10.0  # a rig may be off, but a share should always be there
    catch_up_seconds: Annotated[float, Meta(ge=0, le=1e12)] = 3600.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if "\0" in self.path:
            raise ValueError("path must not hold a NUL")

    @property
    def label(self) -> str:
        return f"folder:{self.path}"


FORMATS: dict[str, type[InputConfig]] = {
    "array": ArrayInputConfig,
    "open-ephys": OpenEphysInputConfig,
    "falcon": FalconInputConfig,
    "raw": RawInputConfig,
    "json": JsonInputConfig,
    "msgpack": MsgpackInputConfig,
    "pyneal": PynealInputConfig,
    "lsl": LslInputConfig,
    "spikeglx": SpikeGlxInputConfig,
    "folder": FolderInputConfig,
}


class StreamConfig(MonitorSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    features: Features = field(default_factory=Features)
    record_shape: Annotated[tuple[Count, ...], Meta(min_length=1)] | None = None
    rate_hz: Positive | None = None
    channel_names: Annotated[tuple[str, ...], Meta(min_length=1)] | None = None
    positions: Annotated[Positions, Meta(min_length=1)] | None = None
    stale_seconds: Positive = 30.0
    max_lag_seconds: Positive | None = None
    keep_windows: bool = False
    channel_health: bool = True
    floors: Floors = field(default_factory=Floors)
    fresh_runs: bool = False
    keep_states: bool | None = None
    expected_states: Annotated[str, Meta(min_length=1)] | None = None
    state_wait_seconds: Annotated[float, Meta(ge=0, le=1e12)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rate_hz is not None:
            self.features.samples_per_record(self.rate_hz)
        shape, names = self.record_shape, self.channel_names
        if shape and names and len(names) != math.prod(shape):
            raise ValueError(f"channel_names has {len(names)} names for {math.prod(shape)} values")
        if self.positions is not None:
            # Without NaN, since a config must equal itself when it is read again.
            force_setattr(self, "positions", as_positions(self.positions))
            width = math.prod(shape) if shape else len(names or self.positions)
            if len(self.positions) != width:
                raise ValueError(f"positions has {len(self.positions)} entries for {width} values")
        if "\0" in (self.expected_states or ""):
            raise ValueError("expected_states must not hold a NUL")

    @property
    def keeps_states(self) -> bool:
        return not self.fresh_runs if self.keep_states is None else self.keep_states

    def state_wait(self, record_seconds: float | None) -> float:
        """The most seconds for which a notification or an alert waits for an alarm's state."""
        if self.state_wait_seconds is not None:
            return self.state_wait_seconds
        return max(_STATE_WAIT_SECONDS, (_STATE_WAIT_RECORDS + self.step) * (record_seconds or 0))


class Limits(Table, frozen=True, kw_only=True):
    streams: Count = 32
    unlisted_streams: bool = True
    message_bytes: Bytes = 64 << 20
    width: Count = 2_000_000
    queue_bytes: Bytes = 256 << 20
    memory_bytes: Bytes | None = None
    cores: Count | None = None
    worker_seconds: Positive = 600.0


class Retention(Table, frozen=True, kw_only=True):
    alarms: Count = 100_000
    days: Positive = 365.0
    windows: Count = 100
    extracts: Annotated[int, Meta(ge=0, lt=2**31)] = 1000


class Logging(Table, frozen=True, kw_only=True):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


class Security(Table, frozen=True, kw_only=True):
    key: str
    clients: Annotated[tuple[str, ...], Meta(min_length=1)]


Topic = Literal["alarm", "fault", TroubleKind]
Service = Literal["webhook", "slack", "discord", "teams", "google-chat", "ntfy"]


class NotifyConfig(Table, frozen=True, kw_only=True):
    """The `url` is a secret, so no message may hold it."""

    url: str
    name: str | None = None
    events: tuple[Topic, ...] = get_args(Topic)
    streams: tuple[str, ...] | None = None
    seen: tuple[Seen, ...] | None = None
    min_effect: Annotated[float, Meta(ge=0, le=1)] = 0.0
    min_fold: Annotated[float, Meta(ge=1, le=1e12)] = 1.0
    new_states_only: bool = False
    max_per_minute: Positive = 10.0
    service: Service | None = None
    timeout_seconds: Annotated[float, Meta(gt=0, le=600)] = 30.0
    all_clear_seconds: Annotated[float, Meta(ge=0, le=86_400)] = 60.0

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9+]*://[^\s]+", self.url):
            raise ValueError("url must look like http://HOST/PATH, or be one of Apprise's")
        if self.service and not self.is_http:
            raise ValueError("service needs an http or https url")

    @property
    def scheme(self) -> str:
        return self.url.partition(":")[0].lower()

    @property
    def is_http(self) -> bool:
        return self.scheme in ("http", "https")


class Config(Table, frozen=True, kw_only=True):
    inputs: tuple[InputConfig, ...] = (ArrayInputConfig(),)
    publish: str = "tcp://127.0.0.1:5571"
    http: str = "127.0.0.1:9570"
    http_hosts: tuple[str, ...] = ()
    http_url: str | None = None
    http_token: Annotated[str, Meta(min_length=16, pattern="^[!-~]*$")] | None = None
    notify: tuple[NotifyConfig, ...] = ()
    state_dir: str | None = None
    snapshot_seconds: Positive = 30.0
    defaults: StreamConfig = field(default_factory=StreamConfig)
    kinds: dict[str, StreamConfig] = {}
    streams: dict[str, StreamConfig] = {}
    limits: Limits = Limits()
    retention: Retention = Retention()
    log: Logging = Logging()
    security: Security | None = None

    def __post_init__(self) -> None:
        _check_endpoint("publish", self.publish)
        if split_address(self.http) is None:
            raise ValueError(f"http must look like HOST:PORT, got {self.http!r}")
        if self.http_url and not re.fullmatch(
            rf"https?://{_AUTHORITY}(/[\w./~%-]*)?", self.http_url
        ):
            raise ValueError(f"http_url must look like https://HOST/PATH, got {self.http_url!r}")

    @property
    def page_url(self) -> str:
        """Where people find the status page. It ends in a slash."""
        host, port = split_address(self.http) or ("", 0)
        address = f"{socket.gethostname()}:{port}" if host in ("*", "0.0.0.0", "::") else self.http
        return (self.http_url or f"http://{address}").rstrip("/") + "/"

    @property
    def proxy_names(self) -> list[str]:
        hosts = [*self.http_hosts, urlsplit(self.http_url or "").netloc]
        return [host_name(host) for host in hosts if is_authority(host)]

    @property
    def why_reachable(self) -> str | None:
        """How other machines can reach `http`, if the config shows that they can."""
        if not is_loopback(self.http):
            return "http is not loopback"
        if not all(map(is_own_name, self.proxy_names)):
            return "http_hosts or http_url names a proxy"
        return None

    @property
    def notify_names(self) -> list[str]:
        return [each.name or f"{each.scheme} {i}" for i, each in enumerate(self.notify, 1)]

    @property
    def listed_streams(self) -> list[str]:
        """The streams that exist from the start: those with a table, or else the inputs' own."""
        named_by_inputs = (name for source in self.inputs for name in source.streams)
        return list(self.streams or dict.fromkeys(named_by_inputs))

    def stream(self, name: str) -> StreamConfig:
        return self.streams.get(name) or self.kinds.get(kind_of(name), self.defaults)
