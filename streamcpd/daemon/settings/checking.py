"""What the types of a config cannot check: the files that it names, and unlikely settings."""

import difflib
from collections.abc import Iterator
from pathlib import Path

from streamcpd.daemon.settings.schema import Config, NotifyConfig, is_authority
from streamcpd.errors import InputError
from streamcpd.states.stored import unpack


def check_expected_states(config: Config) -> None:
    """Raises InputError."""
    tables = config.defaults, *config.kinds.values(), *config.streams.values()
    for path in sorted({each.expected_states for each in tables if each.expected_states}):
        try:
            if Path(path).exists() and not Path(path).is_file():
                raise ValueError("it is not a file")
            unpack(Path(path).read_bytes())
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"expected_states: cannot use {path}: {cause}") from None


def config_warnings(config: Config) -> Iterator[str]:
    """Yield a warning for each setting that is valid, and yet can hardly be what was meant."""
    for host in config.http_hosts:
        if not is_authority(host):
            yield f"http_hosts: {host!r} has no effect; give a bare name, such as lab.example"
    if config.why_reachable and config.http_token is None:
        yield f"{config.why_reachable}, so every write, such as a mute, fails without http_token"
    for name, target in zip(config.notify_names, config.notify, strict=True):
        for key in "events", "streams", "seen":
            if getattr(target, key) == ():
                yield f"notify {name!r}: {key} is empty, which lets none pass; leave it out for all"
        for problem in _unknown_streams(config, target):
            yield f"notify {name!r}: {problem}"


def _unknown_streams(config: Config, target: NotifyConfig) -> Iterator[str]:
    listed = {name.lower(): name for name in config.listed_streams}
    for stream in set(target.streams or ()) - set(config.listed_streams):
        close = difflib.get_close_matches(stream.lower(), listed, n=1, cutoff=0.8)
        if set(stream) & set("*?"):
            yield f"streams takes whole names, and {stream!r} is not read as a pattern"
        elif stream.lower() in listed or not config.limits.unlisted_streams:
            hint = f"; did you mean {listed[close[0]]!r}?" if close else ""
            yield f"the config has no stream {stream!r}{hint}"
