"""`streamcpd check-config`: validate a config file."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument


def command(file: Annotated[Path, Argument(help="A TOML config file.")]) -> None:
    """Check a config file, and print the settings that it puts in force."""
    import msgspec

    from streamcpd.daemon.network.security import exposure_warnings, load_keyring
    from streamcpd.daemon.settings.loading import load_config

    config = load_config(file)
    load_keyring(config.security)
    print(msgspec.json.format(msgspec.json.encode(config)).decode())
    for warning in exposure_warnings(config):
        print(f"warning: {warning}", file=sys.stderr)
    print(f"{file} is valid", file=sys.stderr)
