"""`streamcpd keygen`: make a CURVE key pair."""

from pathlib import Path
from typing import Annotated

from typer import Argument


def command(
    name: Annotated[Path, Argument(help="Writes NAME.key and NAME.key_secret.")],
) -> None:
    """Make a key pair for the daemon or for a client, to encrypt the ZeroMQ sockets."""
    from streamcpd.wire.sockets import create_key_files

    public, secret = create_key_files(name)
    print(f"public key: {public}  (hand this to the other side)")
    print(f"secret key: {secret}  (keep this on its own machine)")
