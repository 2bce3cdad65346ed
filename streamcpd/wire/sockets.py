"""ZeroMQ sockets that suit a long-lived connection, and the CURVE key files that protect them."""

import os
import secrets
from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from streamcpd.errors import InputError


def new_socket(context: zmq.Context, kind: int, endpoint: str) -> zmq.Socket:
    """Make a socket for `endpoint` that never holds up an exit, and notices a lost host."""
    socket: zmq.Socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = "[" in endpoint
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 30
    socket.tcp_keepalive_intvl = 10
    socket.tcp_keepalive_cnt = 3
    return socket


def watch_events(socket: zmq.Socket, events: int) -> zmq.Socket:
    """Return a socket that hears these `events` of another.

    Its queue has no limit, because a full one would stop all the sockets of the context.
    """
    address = f"inproc://events-{secrets.token_hex(8)}"
    socket.monitor(address, events)
    listener: zmq.Socket = socket.context.socket(zmq.PAIR)
    listener.rcvhwm = 0
    listener.connect(address)
    return listener


KeyFile = str | os.PathLike[str]
_KEY_CHARACTERS = 40


def create_key_files(stem: Path) -> tuple[Path, Path]:
    """Write a new pair to `stem`.key and `stem`.key_secret, overwriting neither."""
    public_file, secret_file = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for file in (public_file, secret_file):
        if file.exists():
            raise InputError(f"{file} exists already; choose another name, or remove it")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    certificate = f'curve\n    public-key = "{public}"\n'
    try:
        # Made by hand because pyzmq's writer leaves the secret readable by everyone.
        with open(secret_file, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as out:
            out.write(f'{certificate}    secret-key = "{secret}"\n')
        public_file.write_text(certificate)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
    return public_file, secret_file


def read_public_key(file: KeyFile) -> bytes:
    """Return the public key in a key `file`."""
    return _read(file)[0]


def read_key_pair(file: KeyFile) -> tuple[bytes, bytes]:
    """Return the public and the secret key in a .key_secret `file`."""
    public, secret = _read(file)
    if secret is None:
        raise InputError(f"{file} holds no secret key; name the .key_secret file")
    return public, secret


def _read(file: KeyFile) -> tuple[bytes, bytes | None]:
    not_a_key = InputError(f"{file} is not a key file; `streamcpd keygen` makes one")
    try:
        keys = load_certificate(file)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror or 'no such file'}") from None
    except (ValueError, IndexError):
        raise not_a_key from None
    for key in filter(None, keys):
        if len(key) != _KEY_CHARACTERS or not set(key) <= set(z85.Z85CHARS):
            raise not_a_key
    return keys
