"""Checks the files that `expected_states` names, so that a wrong one is told at once."""

from pathlib import Path

from streamcpd.daemon.settings.schema import Config
from streamcpd.errors import InputError
from streamcpd.states.memory import unpack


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
