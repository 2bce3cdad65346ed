"""`streamcpd check-config`: validate a config file."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    file: Annotated[Path, Argument(help="A TOML config file.")],
    quiet: Annotated[bool, Option("--quiet", help="Leave out the settings.")] = False,
) -> None:
    """Check a config file, and print the settings that it puts in force."""
    import msgspec

    from streamcpd.daemon.network.security import exposure_warnings, load_keyring
    from streamcpd.daemon.notify.senders import make_senders
    from streamcpd.daemon.settings.checking import check_expected_states, config_warnings
    from streamcpd.daemon.settings.loading import load_config
    from streamcpd.features.settings import as_plain

    config = load_config(file)
    check_expected_states(config)
    load_keyring(config.security)
    make_senders(config)
    shown = msgspec.to_builtins(config, enc_hook=as_plain)
    shown["http_token"] = config.http_token and "(hidden)"
    for target, each in zip(shown["notify"], config.notify, strict=True):
        target["url"] = f"{each.scheme}://(hidden)"
    if not quiet:
        print(msgspec.json.format(msgspec.json.encode(shown)).decode())
    for warning in (*exposure_warnings(config), *config_warnings(config)):
        print(f"warning: {warning}", file=sys.stderr)
    is_default = msgspec.to_builtins(load_config(None), enc_hook=as_plain) == shown
    remark = "; it changes no setting, so the defaults apply" if is_default else ""
    print(f"{file} is valid{remark}", file=sys.stderr)
